"""Following the route: whether to stand, turn on the spot or plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.planner import UNLIMITED, Planner, PlanRequest, Solution, SpeedLimits
from dkoop_ros.control.reference import BRAKING, reference_along
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.mission import Mission
from dkoop_ros.control.routing.route import Route
from dkoop_ros.control.safety.visibility import CREEP, VisibilityLimit
from dkoop_ros.control.state.lag import Lag
from dkoop_ros.control.status import Status
from dkoop_ros.control.turning import Turning
from dkoop_ros.control.unicycle import Plan, State
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings

PATIENCE = 1.0  # s without progress, from which the padding falls in inverse proportion
INFLUENCE = 5.5  # m: the most by which the MPC inflates a polytope and sweeps it over a step
THREAT = 0.03  # slack that a standing robot would take from passers-by, at which it steps aside
QUICK_STOP = 1.0  # s: a longer stop is begun ahead
BEHIND, SHORT_WAY = np.pi / 3, 1.0  # rad off the route, and m that are not worth turning round for
ALIGNED = 0.25  # rad off the route, at which a turn on the spot has done its work


@dataclass(frozen=True)
class Situation:
    """What the controller knows in one period, in the odometry's frame."""

    now: float
    lag: Lag
    turn_rate: float  # the last that was commanded
    state: State  # in which a command of now finds the base
    standing: float  # s for which the robot has been under way, and has not moved
    forecast: Forecast
    walls: DistanceField
    visibility: VisibilityLimit | None
    limits: SpeedLimits
    last: Plan | None


class PathFollower:
    def __init__(self, settings: Settings, planner: Planner) -> None:
        self._settings, self._planner, self._times = settings, planner, settings.control.times
        self._making_room = False  # whether it has begun a turn that no plan could make

    def follow(self, at: Situation, mission: Mission) -> tuple[Status, Solution | None]:
        """With no route as yet, or at its goal, the robot moves only to step aside."""
        now, state, visibility = at.now, at.state, at.visibility
        in_sight = visibility.reaches if visibility else None
        costmap = Costmap.of(self._settings, at.walls, at.forecast, in_sight)
        route, obstacles = mission.route(now, state.position, costmap), self._within_reach(at)
        limits = at.limits & self._braking_limits(mission.remaining(state.position), at.lag.doubt)
        if visibility:
            limits &= visibility.limits()

        status = _status(mission)
        standing = not route or mission.at_end(state.position)
        if standing and not self._threatened(state, obstacles):
            return status, None
        turn = self._turn_first(at, limits, mission, route) if route else None
        if turn and not self._threatened(state, obstacles):
            return status, turn

        travelling = route is not None and not mission.arrived
        padding = _padding(now, mission) if travelling else 1.0
        people_about = Kind.MOVING in at.forecast.polytopes.kind
        cruise = min(
            limits.forward, visibility.past_shadows(people_about) if visibility else math.inf
        )
        if cruise < limits.forward and Kind.MOVING not in obstacles.kind:
            limits = replace(limits, forward=cruise)  # among people, it may speed up to dodge
        reference = reference_along(route, state, costmap, mission.robot, cruise, self._settings)
        reference = replace(reference, final=reference.final and travelling)
        request = PlanRequest(
            state,
            reference,
            obstacles,
            padding,
            at.last,
            limits,
            at.walls,
            at.lag.time_constant,
            at.turn_rate,
        )
        solution = self._planner.plan(request)
        return status if solution else Status.SOLVER_FAILED, solution

    def turn_at_goal(
        self, at: Situation, mission: Mission, turn: float
    ) -> tuple[Status, Solution | None]:
        """With no room there, it drives out to turn and comes back, but only once."""
        turning = self._turning(at, mission)
        may_leave = not mission.has_returned and turning.fits(turn)
        solution = turning.plan(turn, turn + math.pi if may_leave else None)  # to return forwards
        status = _status(mission)
        return Status.OBSTRUCTED if not solution and status is Status.DRIVING else status, solution

    def _turning(self, at: Situation, mission: Mission) -> Turning:
        polytopes = at.forecast.polytopes.only(*MOVABLE, *([] if at.visibility else [Kind.FENCE]))
        reach = polytopes.likely_body(_padding(at.now, mission))[0]
        shapes = Octagons(polytopes.centre[0], polytopes.angle, reach)
        return Turning(self._settings, at.state, at.walls, shapes, at.visibility)

    def _turn_first(
        self, at: Situation, limits: SpeedLimits, mission: Mission, route: Route
    ) -> Solution | None:
        """A turn towards the route that no plan would find, as its gain lies beyond the horizon.

        That is so for a robot that turns slowly, and for one that must first make room to turn.
        """
        robot, state = mission.robot, at.state
        slow = robot.max_turn_rate * self._times[-1] <= np.pi
        if robot.body.is_disc and not slow:
            return None
        dx, dy = route.reference(np.zeros(1))[0] - state.position
        turn = math.remainder(math.atan2(dy, dx) - state.theta, math.tau)
        if abs(turn) < ALIGNED:
            self._making_room = False
            return None
        turning, near = self._turning(at, mission), route.remaining < SHORT_WAY
        if not robot.body.is_disc and not self._making_room and abs(state.v) < CREEP:
            must_turn = abs(turn) > BEHIND and not (near and limits.reverse and robot.max_reverse)
            self._making_room = at.standing > PATIENCE or must_turn and not turning.has_room(turn)
        if self._making_room or slow and abs(turn) > BEHIND and not near:
            return turning.plan(turn, leaving=turn)
        return None

    def _within_reach(self, at: Situation) -> Polytopes:
        """The obstacles that a plan can meet, at its steps."""
        reach = self._settings.robot.top_speed * self._times[-1] + self._settings.clearance
        near = at.forecast.near(at.state.position, reach + INFLUENCE)
        obstacles = near.at(at.now + at.lag.dead_time + self._times[1:])
        # With a scan, it may enter unobserved space, and see for itself.
        return obstacles.only(*MOVABLE) if at.visibility else obstacles

    def _braking_limits(self, to_go: float, doubt: float) -> SpeedLimits:
        """A robot that brakes slowly, or late, must stop within its plan, and at its goal."""
        robot, a = self._settings.robot, self._settings.robot.max_acceleration
        within_plan = a * max(self._times[-1], QUICK_STOP)
        at_goal = max(np.sqrt(2 * BRAKING * a * to_go), QUICK_STOP * a)
        if doubt > self._settings.control.period:
            at_goal = min(at_goal, np.sqrt((a * doubt) ** 2 + 2 * a * to_go) - a * doubt)
        forward = min(within_plan, max(at_goal, robot.min_speed))
        return SpeedLimits(forward, within_plan) if forward < robot.top_speed else UNLIMITED

    def _threatened(self, state: State, obstacles: Polytopes) -> bool:
        """Whether someone would come too near if the robot stood where it is."""
        facets = Facets.around(obstacles.only(Kind.MOVING), state.position, self._settings, 1.0)
        here = np.zeros((1, self._settings.control.horizon, 2))
        facing = np.full(here.shape[:-1], np.exp(1j * state.theta))
        return bool(facets.body_slack(here, facing).max(initial=0) > THREAT)


def _padding(now: float, mission: Mission) -> float:
    return PATIENCE / max(mission.stalled(now), PATIENCE)


def _status(mission: Mission) -> Status:
    if mission.arrived:
        return Status.ARRIVED
    if mission.no_way:
        return Status.UNREACHABLE
    return Status.BLOCKED if mission.blocked else Status.DRIVING
