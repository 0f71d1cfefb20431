"""Following the route: whether to stand, turn on the spot or plan, and along which reference."""

import math
from dataclasses import replace

import numpy as np

from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.planner import (
    UNLIMITED,
    Planner,
    PlanRequest,
    Reference,
    Solution,
    SpeedLimits,
)
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.mission import Mission
from dkoop_ros.control.routing.route import LEAD, Route
from dkoop_ros.control.safety.visibility import VisibilityLimit
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import Plan, State
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind, Polytopes
from dkoop_ros.settings import DEFAULT_ROBOT, RobotSettings, Settings

BLOCKED_AFTER = 10.0  # s without progress
PATIENCE = 1.0  # s without progress, from which the padding falls in inverse proportion
INFLUENCE = 5.5  # m: the most by which the MPC inflates a polytope and sweeps it over a step
THREAT = 0.03  # slack that a standing robot would take from passers-by, at which it steps aside
SPIN_TIME, SLOWEST_SPIN = 0.4, 0.3  # s in which a turn on the spot would end, and its least rad/s
UNDER_LIMIT = 0.95  # of a speed limit: the reference's speed. A plan that strains at one weaves.
LEAST_LEAD = 0.03  # m. A slow robot weaves if the reference starts as far ahead as a quick one's.
QUICK_STOP, BRAKING = 1.0, 0.7  # s; a longer stop is begun ahead, at this share of the deceleration
BEHIND, SHORT_WAY = np.pi / 3, 1.0  # rad off the route, and m that are not worth turning round for


class PathFollower:
    def __init__(self, settings: Settings, planner: Planner) -> None:
        self._settings, self._planner, self._times = settings, planner, settings.control.times

    def follow(
        self,
        now: float,
        state: State,
        mission: Mission,
        forecast: Forecast,
        walls: DistanceField,
        visibility: VisibilityLimit | None,
        limits: SpeedLimits,
        last: Plan | None,
    ) -> tuple[Status, Solution | None]:
        """With no route as yet, or at its goal, the robot moves only to step aside."""
        in_sight = visibility.reaches if visibility else None
        costmap = Costmap(walls, forecast, self._settings.clearance, in_sight)
        route = mission.route(now, state.position, costmap)
        obstacles = self._within_reach(now, state, forecast)
        if visibility:  # it may enter unobserved space, and see for itself
            obstacles = obstacles.only(*MOVABLE)
            limits &= visibility.limits()
        limits &= self._braking_limits(mission.remaining(state.position))

        status = _status(now, mission)
        standing = not route or mission.at_end(state.position)
        if standing and not self._threatened(state, obstacles):
            return status, None
        turn = self._turn_first(mission.robot, state, route) if route else 0.0
        if turn and not self._threatened(state, obstacles):
            return status, self.spin(state, turn)

        travelling = route is not None and not mission.arrived
        padding = PATIENCE / max(mission.stalled(now), PATIENCE) if travelling else 1.0
        cruise = min(limits.forward, visibility.past_shadows() if visibility else math.inf)
        if cruise < limits.forward and Kind.MOVING not in obstacles.kind:
            limits = replace(limits, forward=cruise)  # among people, it may speed up to dodge
        reference = self._reference(route, state, mission.robot.max_speed, cruise, travelling)
        request = PlanRequest(state, reference, obstacles, padding, last, limits, walls)
        solution = self._planner.plan(request)
        return status if solution else Status.SOLVER_FAILED, solution

    def spin(self, state: State, turn: float) -> Solution:
        """Stop, and turn on the spot by so many radians."""
        slowest = min(SLOWEST_SPIN, abs(turn) / self._settings.control.period)
        rate = min(max(abs(turn) / SPIN_TIME, slowest), self._settings.robot.max_turn_rate)
        times = self._times
        plan = Plan(state.theta + np.copysign(rate, turn) * times, np.zeros(len(times)))
        return Solution(plan, np.tile(state.position, (len(times), 1)), slack=0.0)

    def _within_reach(self, now: float, state: State, forecast: Forecast) -> Polytopes:
        """The obstacles that a plan can meet, at its steps."""
        robot, control = self._settings.robot, self._settings.control
        reach = robot.top_speed * self._times[-1] + robot.radius + control.margin + INFLUENCE
        return forecast.near(state.position, reach).at(now + self._times[1:])

    def _braking_limits(self, to_go: float) -> SpeedLimits:
        """A robot that brakes slowly must be able to stop within its plan, and at its goal."""
        robot, a = self._settings.robot, self._settings.robot.max_acceleration
        within_plan = a * max(self._times[-1], QUICK_STOP)
        at_goal = max(np.sqrt(2 * BRAKING * a * to_go), QUICK_STOP * a)
        forward = min(within_plan, at_goal)
        return SpeedLimits(forward, within_plan) if forward < robot.top_speed else UNLIMITED

    def _turn_first(self, robot: RobotSettings, state: State, route: Route) -> float:
        """Radians to turn on the spot, if the robot is so slow that no plan would see the gain."""
        if robot.max_turn_rate * self._times[-1] > np.pi or route.remaining < SHORT_WAY:
            return 0.0
        dx, dy = route.reference(np.zeros(1))[0] - state.position
        turn = math.remainder(math.atan2(dy, dx) - state.theta, math.tau)
        return turn if abs(turn) > BEHIND else 0.0

    def _threatened(self, state: State, obstacles: Polytopes) -> bool:
        """Whether someone would come too near if the robot stood where it is."""
        facets = Facets.around(obstacles.only(Kind.MOVING), state.position, self._settings, 1.0)
        here = np.zeros((1, self._settings.control.horizon, 2))
        return bool(facets.slack(here).max(initial=0) > THREAT)

    def _reference(
        self,
        route: Route | None,
        state: State,
        top_speed: float,
        cruise: float,
        travelling: bool,
    ) -> Reference:
        """Along the route, at the lower speed. Without one, the robot should stay where it is."""
        times = self._times[1:]
        if not route:
            return Reference(np.zeros((len(times), 2)), final=False)
        if cruise < top_speed:
            distances = UNDER_LIMIT * cruise * times - LEAD
        else:
            lead = max(LEAD * min(top_speed / DEFAULT_ROBOT.max_speed, 1) ** 2, LEAST_LEAD)
            distances = top_speed * times + (lead - LEAD)
        final = travelling and route.ends_within(distances[-2])
        return Reference(route.reference(distances) - state.position, final)


def _status(now: float, mission: Mission) -> Status:
    if mission.arrived:
        return Status.ARRIVED
    if mission.no_way:
        return Status.UNREACHABLE
    return Status.BLOCKED if mission.stalled(now) > BLOCKED_AFTER else Status.DRIVING
