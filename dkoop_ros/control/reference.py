"""Where along its route the robot should be at each step of a plan."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.control.planner import Reference
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.route import LEAD, SPACING, Route
from dkoop_ros.control.unicycle import State
from dkoop_ros.settings import DEFAULT_ROBOT, RobotSettings, Settings

UNDER_LIMIT = 0.95  # of a speed limit: the reference's speed. A plan that strains at one weaves.
LEAST_LEAD = 0.03  # m. A slow robot weaves if the reference starts as far ahead as a quick one's.
NARROW, WIDENING = 0.5, 3.0  # m/s where the robot has no room to spare, and more for each m of it
BRAKING = 0.7  # share of the deceleration at which it slows for a place that lies ahead


def reference_along(
    route: Route | None,
    state: State,
    costmap: Costmap,
    robot: RobotSettings,
    cruise: float,
    settings: Settings,
) -> Reference:
    """At the top speed or the `cruise`, and slower in narrow places. With no route, it stays."""
    times = settings.control.times[1:]
    if not route:
        return Reference(np.zeros((len(times), 2)), final=False)
    limited = cruise < robot.max_speed
    speed = UNDER_LIMIT * cruise if limited else robot.max_speed
    distances = speed * times
    if costmap.walls and speed > NARROW:
        along = np.arange(0, distances[-1] + 2 * SPACING, SPACING)
        speeds = _speeds(route.reference(along - LEAD), along, costmap, robot).clip(max=speed)
        speed, seconds = speeds[0], np.append(0, SPACING / speeds[1:]).cumsum()
        distances = np.interp(times, seconds, along)
    lead = 0 if limited else max(LEAD * min(speed / DEFAULT_ROBOT.max_speed, 1) ** 2, LEAST_LEAD)
    distances = distances + (lead - LEAD)
    points = route.reference(distances)
    if robot.body.middle:  # the route is for the middle of the body, but ends where the axle must
        ahead = as_complex(points - route.reference(distances - SPACING)) / SPACING
        share = np.clip(route.remaining - LEAD - distances, 0, 1)
        points = points - as_xy(1j * robot.body.middle * share * ahead)
    return Reference(points - state.position, route.ends_within(distances[-2]))


def _speeds(points: Array, along: Array, costmap: Costmap, robot: RobotSettings) -> Array:
    """At (n, 2) points, so many m along the route."""
    room = np.maximum(costmap.walls.distance(points) - costmap.radius, 0)
    slowing = 2 * BRAKING * robot.max_acceleration * along
    squared = np.minimum.accumulate(((NARROW + WIDENING * room) ** 2 + slowing)[::-1])[::-1]
    return np.asarray(np.sqrt(squared - slowing))
