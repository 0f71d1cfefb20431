"""ORCA (van den Berg, Guy, Lin and Manocha, 2011), by RVO2 through `pyrvo`."""

import math

import numpy as np
import pyrvo

from dkoop_ros.arrays import Array, length
from dkoop_ros.control.planner import PlanRequest, Solution
from dkoop_ros.control.unicycle import Twist, turn_rate_for
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.outlines import outline
from dkoop_ros.geometry.wall_grid import CELL
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.settings import Settings
from dkoop_ros.tools.studies.planners.common import Discs, holding

HORIZON, WALL_HORIZON = 1.3, 0.5  # s for which a velocity must be safe
MARGIN = 0.1  # m. More, or a share of the uncertainty, leaves no safe velocity too often.
NEIGHBOURS, SIGHT = 20, 12.0  # the most people that count, and the m within which they do
ESCAPE = 0.5  # s in which to get back out of a margin
TURN_TIME = 0.1  # s in which the heading would reach the velocity's
REVERSE_ANGLE = 2.5  # rad: for a velocity further behind than this, the robot backs
AIM = 2  # the step of the reference that the preferred velocity points at


class Orca:
    """People do not make way, so the robot must take all of each avoidance, not ORCA's half.

    That is ORCA's own problem, seen from a frame that moves at half the robot's velocity, with all
    of the robot's choices halved. Doubling the answer then gives the whole avoidance exactly.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def plan(self, request: PlanRequest) -> Solution:
        robot, state = self._settings.robot, request.state
        vx, vy = self.velocity(request)
        speed, turn = math.hypot(vx, vy), math.remainder(math.atan2(vy, vx) - state.theta, math.tau)
        if abs(turn) > REVERSE_ANGLE and robot.max_reverse:
            speed, turn = -speed, math.remainder(turn + math.pi, math.tau)
        rate = math.copysign(float(turn_rate_for(np.array(abs(turn)), TURN_TIME, robot)), turn)
        twist = Twist(speed * max(math.cos(turn), 0), rate if speed else 0.0)
        return holding(twist, self._settings.control.period, request, self._settings)

    def velocity(self, request: PlanRequest) -> Array:
        """The safe velocity that is nearest to the preferred one, for a robot that can slide."""
        robot, control, state = self._settings.robot, self._settings.control, request.state
        own = state.v * np.array([math.cos(state.theta), math.sin(state.theta)])
        people, world = Discs.of(request), pyrvo.RVOSimulator()
        world.set_time_step(ESCAPE)

        def add(position: Array, velocity: Array, radius: float, neighbours: int) -> None:
            how = SIGHT, neighbours, HORIZON, 2 * WALL_HORIZON, radius, robot.max_speed / 2
            world.add_agent(position.tolist(), *how, (velocity - own / 2).tolist())

        add(np.zeros(2), own, self._settings.clearance, NEIGHBOURS)
        velocities = (people.centre[1] - people.centre[0]) / control.step
        radii = people.radius + MARGIN * math.sqrt(request.padding)
        for first, velocity, radius in zip(people.centre[0], velocities, radii, strict=True):
            add(first - control.step * velocity, velocity, radius, 0)
        for corners in (request.obstacles.octagons(0, Kind.FENCE) + self._walls(request)).vertices:
            distinct = length(corners - np.roll(corners, 1, axis=0)) > 1e-3
            world.add_obstacle((corners[distinct] - state.position).tolist())
        world.process_obstacles()

        aim = request.reference.points[min(AIM, control.horizon - 1)]
        braking = robot.max_speed**2 / (2 * robot.max_acceleration)  # m
        preferred = aim * robot.max_speed / max(length(aim), braking)
        world.set_agent_pref_velocity(0, (preferred / 2).tolist())
        world.do_step()
        return 2 * np.array(world.get_agent_velocity(0).to_tuple())

    def _walls(self, request: PlanRequest) -> Octagons:
        """Polygons along the surfaces that the robot can reach within its horizon for walls."""
        reach = self._settings.clearance + 2 * WALL_HORIZON * self._settings.robot.max_speed
        along = CELL * np.arange(-round(reach / CELL), round(reach / CELL) + 1)
        points = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
        points += CELL * (np.round(request.state.position / CELL) + 0.5)
        distance = request.walls.distance(points)
        return outline(points[(distance < 0) & (distance > -CELL)], CELL / 2)
