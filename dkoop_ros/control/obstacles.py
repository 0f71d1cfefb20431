"""What the robot must avoid: the newest forecast and the static layer, in the odometry's frame."""

import math
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.state.odometer import CLOCK_SKEW, Odometer
from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.fusion.static_layer import StaticLayer
from dkoop_ros.geometry.distance_field import NO_WALLS, DistanceField
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind
from dkoop_ros.settings import PERSON_RADIUS, Settings

AT_GOAL, FAR_OFF = 1.0, 3.0  # m from the goal, and from the robot
UNLIKELY = 0.03  # probability that what has never moved is a person, among many such things
BESIDE = 1.5  # m from the robot, beyond which so unlikely a person does not count


class Obstacles:
    def __init__(self, settings: Settings, frames: Frames, static_layer: StaticLayer) -> None:
        self._settings, self._frames, self._static_layer = settings, frames, static_layer
        self.received: Forecast | None = None
        self.placed: Forecast | None = None  # the same, once `place` has been called
        self._walls, self._overdue = NO_WALLS, -math.inf

    def add(self, now: float, forecast: Forecast) -> None:
        """Raises InputError for a forecast that is from the future, or too late."""
        control, delay = self._settings.control, now - forecast.stamp
        if delay < -CLOCK_SKEW:
            raise InputError(f"the forecast's stamp is {-delay:.1f} s in the future")
        if delay > self._settings.max_delay:
            raise InputError(
                f"the forecast came {delay:.1f} s after its stamp, "
                "which is over half of control.max_forecast_age"
            )
        self.received, self.placed = forecast, None
        next_due = now + forecast.period + control.grace
        self._overdue = min(next_due, forecast.stamp + control.max_forecast_age)

    def fresh(self, now: float) -> Forecast | None:
        """The forecast as it was received, unless it is stale."""
        return self.received if now <= self._overdue else None

    def place(
        self, now: float, state: State, goal: Array, odometer: Odometer, scan: PlacedScan | None
    ) -> tuple[Forecast, DistanceField]:
        """In the odometry's frame: the forecast with no walls and no robot, and all the walls."""
        assert self.received
        forecast, frame_id = self.received, odometer.frame_id
        if not self.placed or self.placed.frame_id != frame_id:
            transform = self._frames.transform(frame_id, forecast.frame_id, forecast.stamp)
            forecast = forecast.moved(transform, frame_id)
            walls = self._with_goal_open(forecast.polytopes.octagons(0, Kind.WALL), state, goal)
            self._static_layer.set_walls(walls, frame_id)
            if scan:
                self._static_layer.align(replace(scan, stamp=odometer.stamp))
            self._walls = self._static_layer.field(frame_id, odometer.stamp)
            forecast = forecast.only(*MOVABLE, Kind.FENCE, Kind.SEEN)
            self.placed = _weighed(self._without_robot(forecast, now, state), state.position)
        return self.placed, self._walls

    def _with_goal_open(self, walls: Octagons, state: State, goal: Array) -> Octagons:
        """A small mark at a far goal may be someone who has since left. The robot goes to look."""
        if not self._settings.scan.enabled or length(goal - state.position) < FAR_OFF + AT_GOAL:
            return walls
        small = walls.reach.max(axis=1) < PERSON_RADIUS
        return walls.only(~small | (length(walls.centre - goal) > AT_GOAL))

    def _without_robot(self, forecast: Forecast, now: float, state: State) -> Forecast:
        """If the robot shows in the grids, what lies under it is no obstacle."""
        robot, polytopes = self._settings.robot, forecast.polytopes
        if not robot.visible:
            return forecast
        velocity = state.v * as_xy(np.exp(1j * state.theta))
        then = Transform(state.theta, state.position - velocity * (now - forecast.stamp))
        outside = robot.body.distance(then.inverse.apply(polytopes.centre[0])) > 0
        others = outside | (polytopes.kind > Kind.STANDING)
        return replace(forecast, polytopes=polytopes[others])


def _weighed(forecast: Forecast, robot: Array) -> Forecast:
    """What has never moved may be someone: likely so alone or in a crowd, but not in clutter.

    The static layer has its shape either way.
    """
    polytopes = forecast.polytopes
    if not (unmoved := polytopes.unmoved).any():
        return forecast
    movers = np.count_nonzero(polytopes.present[0] & (polytopes.kind <= Kind.STANDING) & ~unmoved)
    likely = min(((movers + 1) / np.count_nonzero(unmoved)) ** 2, 1)
    probability = np.where(unmoved, max(likely, UNLIKELY), 1) * polytopes.probability
    clutter = unmoved & (likely < UNLIKELY) & (length(polytopes.centre[0] - robot) > BESIDE)
    return replace(forecast, polytopes=replace(polytopes, probability=probability)[~clutter])
