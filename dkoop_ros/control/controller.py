"""The controller: the MPC while all is well, and a safe stop whenever it is not."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.facets import Facets
from dkoop_ros.control.lag import Lag
from dkoop_ros.control.lookout import Lookout
from dkoop_ros.control.mission import Goal, Mission
from dkoop_ros.control.mpc import Mpc
from dkoop_ros.control.odometer import CLOCK_SKEW, Odometer
from dkoop_ros.control.planner import (
    UNLIMITED,
    PlannerType,
    Reference,
    Situation,
    Solution,
    SpeedLimits,
)
from dkoop_ros.control.route import LEAD, Route
from dkoop_ros.control.sight import Sight
from dkoop_ros.control.status import FAULTS, UNDER_WAY, Status
from dkoop_ros.control.stopping import Stopping
from dkoop_ros.control.terrain import sees
from dkoop_ros.control.unicycle import Plan, State, Twist, drive
from dkoop_ros.errors import InputError
from dkoop_ros.forecast.polytopes import MOVABLE, Forecast, Kind, Polytopes
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames, MissingTransformError, StaleTransformError
from dkoop_ros.geometry.static_map import StaticMap
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.sensing.odometry import Odometry, TfPoses
from dkoop_ros.settings import DEFAULT_ROBOT, MAX_COORDINATE, RobotSettings, Settings

BLOCKED_AFTER = 10.0  # seconds without headway
BRIEF, PATIENCE = 1.0, 1.0  # s of waiting that count for nothing, and that then halve the heed
INFLUENCE = 5.5  # m: the most by which the MPC inflates a polytope and sweeps it over a step
THREAT = 0.03  # slack that a standing robot would take from passers-by, at which it makes way
TRAILING = 0.4  # m/s by which a slow base may trail the commands
SPIN_TIME, SLOWEST_SPIN = 0.4, 0.3  # s in which a turn on the spot would end, and its least rad/s
UNDER_LIMIT = 0.95  # of a speed limit: the reference's speed. A plan that strains at one weaves.
LEAST_LEAD = 0.03  # m. A slow robot weaves if the reference starts as far ahead as a quick one's.
QUICK_STOP, BRAKING = 1.0, 0.7  # s; a longer stop is begun ahead, at this share of the deceleration
BEHIND, SHORT_WAY = np.pi / 3, 1.0  # rad off the route, and m that are not worth turning round for
CREEP_TIME = 1.0  # s of the plan that decide whether a speed below the base's least is rounded up


@dataclass(frozen=True)
class Command:
    v: float
    omega: float
    status: Status
    solution: Solution | None = None
    cause: str = ""  # of a status about frames, the odometry or the scan


class Controller:
    """Every method takes the time; the controller has no clock of its own.

    It works in the frame of the odometry, where a localizer's corrections move the obstacles and
    the goal, and never the robot.
    """

    def __init__(
        self, settings: Settings, frames: Frames | None = None, planner: PlannerType = Mpc
    ) -> None:
        self._settings, self._planner = settings, planner(settings)
        self._frames = frames or Frames(settings)
        self._plan_times, self._stopping = settings.control.times, Stopping(settings)
        self.mission: Mission | None = None
        self.map = StaticMap(self._frames)
        self.limits = UNLIMITED  # the user's
        self.reset()

    def reset(self) -> None:
        """Forget all but the goal, the map and the limits, as when time jumps back."""
        self.forecast: Forecast | None = None
        self._obstacles: Forecast | None = None  # the same in the odometry's frame, less the robot
        self._forecast_overdue = -np.inf
        self.lookout = Lookout(self._settings, self._frames)
        self.odometer, self._lag = Odometer(self._settings), Lag(self._settings)
        self._tf, self._child_frame_id, self._jump = TfPoses(self._frames), "", ""
        self._last, self._last_time = Command(0.0, 0.0, Status.IDLE), -np.inf

    def go(
        self, points: Array, frame_id: str = "", stamp: float = 0.0, heading: float | None = None
    ) -> None:
        """Drive to one point, or along several, given as (n, 2). No points cancel."""
        last, self.mission = self.mission, None  # a goal that is refused still ends the one before
        if not (np.abs(points) < MAX_COORDINATE).all():
            raise InputError("the goal or path is NaN or out of range")
        if len(points):
            self.mission = Mission(Goal(points, frame_id, stamp, heading), self._settings)
            if last:
                self.mission.take_over(last)

    def cancel(self) -> None:
        self.mission = None

    @property
    def obstacles(self) -> Forecast | None:
        """The forecast that was last driven on, in the odometry's frame."""
        return self._obstacles

    def locate(
        self, now: float, state: State, stamp: float, frame_id: str, child_frame_id: str = ""
    ) -> None:
        """Take the odometry. If tf joins its two frames, the pose comes from there."""
        pose = self._tf.correct(Odometry(stamp, frame_id, child_frame_id, state.pose)).pose
        state = replace(state, x=float(pose.shift[0]), y=float(pose.shift[1]), theta=pose.yaw)
        undo, self._child_frame_id = self.odometer.add(now, state, stamp, frame_id), child_frame_id
        if undo and self.mission:
            self.mission.relocate(now)
            if self.odometer.settled:
                self.mission.jumps.add(undo)

    def expect(self, now: float, forecast: Forecast) -> None:
        delay = now - forecast.stamp
        if delay < -CLOCK_SKEW:
            raise InputError(f"the forecast's stamp is {-delay:.1f} s in the future")
        if delay > self._settings.max_delay:
            raise InputError(
                f"the forecast came {delay:.1f} s after its stamp, "
                "which is over half of control.max_forecast_age"
            )
        self.forecast, self._obstacles = forecast, None
        self._forecast_overdue = now + forecast.period + self._settings.control.grace

    def command(self, now: float, period: float | None = None) -> Command:
        """The command for the next period: always finite, and within the robot's limits.

        A `period` is for commands that keep step with the scans, and not with `control.period`.
        """
        control, robot = self._settings.control, self._settings.robot
        allowed = self.limits.on(robot)
        odometer, period, cause = self.odometer, period or control.period, ""
        try:
            status, solution = self._decide(now)
        except MissingTransformError as error:
            status, solution, cause = Status.WRONG_FRAME, None, str(error)
        except StaleTransformError as error:
            status, solution, cause = Status.STALE_TRANSFORM, None, str(error)
        if self.mission and status in FAULTS:
            self.mission.pause()
        before = self._speed(now)
        v = omega = 0.0
        held = False  # by its sight, at a standstill
        if solution:
            plan, times = solution.plan, self._plan_times
            v = float(np.interp(period, times, plan.speed))
            omega = float(np.interp(period, times, plan.heading) - plan.heading[0]) / period
            v, omega = _within(allowed, Twist(v, omega), 0.0)
        if solution and (sight := self._sight(now)):
            (v, omega), obstructed = sight.checked(Twist(v, omega), robot.min_speed)
            held = not v
            status = Status.OBSTRUCTED if obstructed and status in UNDER_WAY else status
        if not solution and abs(self._last.v) < abs(before):
            before = self._last.v  # braking never raises the command
        legal = drive(State(0, 0, 0, before), v, omega, period, robot)
        age = np.inf if odometer.twist_is_wrong else now - odometer.stamp
        v, omega = self._lag.command(odometer.state.twist, age, before, legal.twist, bool(solution))
        v, omega = _within(allowed, Twist(v, omega), legal.v)
        if status is Status.ODOMETRY_JUMPED:
            cause = self._jump
        elif status in (Status.BAD_SCAN, Status.DRIVING_WITHOUT_SCAN):
            cause = self.lookout.trouble(now)
        self._last, self._last_time = Command(v, omega, status, solution, cause), now
        return replace(self._last, v=self._obeyed(v, None if held else solution))

    def _decide(self, now: float) -> tuple[Status, Solution | None]:
        mission, odometry, forecast = self.mission, self.odometer, self.forecast
        control, robot = self._settings.control, self._settings.robot
        if not mission or (mission.arrived and not control.step_aside):
            return Status.ARRIVED if mission else Status.IDLE, None
        if now > odometry.overdue:
            return Status.STALE_ODOMETRY, None
        scan_fault = self.lookout.fault(now)
        if not forecast or now > min(
            self._forecast_overdue, forecast.stamp + control.max_forecast_age
        ):
            return scan_fault or Status.STALE_FORECAST, None
        self._place(mission, forecast)

        state, mission.robot = self._state(now), self.limits.on(robot)
        self._jump = mission.jumps.unexplained(now, state.pose, self._to_grounds(mission))
        if self._jump:
            return Status.ODOMETRY_JUMPED, None
        mission.begin(now)
        mission.reached |= mission.at_end(state.position)
        if mission.reached and not mission.arrived:
            if turn := mission.turn_to_go(state):
                return Status.DRIVING, self._spin(state, turn)
            mission.arrived = True
        if mission.arrived and not control.step_aside:
            return Status.ARRIVED, None
        if not self._obstacles or self._obstacles.frame_id != odometry.frame_id:
            self._obstacles = self._without_robot(self._as_odometry_has_it(forecast), now, state)
        forecast, sight = self._obstacles, self._sight(now)
        watched = sees(forecast.seen, state.position[None])[0]
        if not watched and not sight:
            return scan_fault or Status.UNSEEN_GROUND, None

        route = mission.route(now, state.position, forecast, sight.reaches if sight else None)
        reach = robot.top_speed * self._plan_times[-1] + robot.radius + control.margin + INFLUENCE
        obstacles = forecast.near(state.position, reach).at(now + self._plan_times[1:])
        if sight:  # it may enter unobserved space, and see for itself
            obstacles = obstacles.only(*MOVABLE, Kind.WALL)
        limits = self.limits & sight.limits() if sight else self.limits
        limits &= self._braking_limits(mission.remaining(state.position))
        status, solution = self._steer(now, state, mission, route, obstacles, limits)
        if status is Status.DRIVING and scan_fault:
            status = Status.DRIVING_WITHOUT_SCAN
        elif status is Status.DRIVING and self._settings.uavs and not watched:
            status = Status.DRIVING_BY_SCAN
        return status, solution

    def _sight(self, now: float) -> Sight | None:
        if not (scan := self.lookout.scan(now)):
            return None
        above = self._obstacles.seen if self._obstacles else octagons.NONE
        return Sight(scan, above, self._state(now), self._stopping)

    def _state(self, now: float) -> State:
        """The newest odometry, carried on to the present."""
        state, seconds = self.odometer.state, max(now - self.odometer.stamp, 0.0)
        state = drive(state, state.v, state.omega, seconds, self._settings.robot)
        return replace(state, v=self._speed(now))

    def _place(self, mission: Mission, forecast: Forecast) -> None:
        """Bring the goal into the odometry's frame. Raises if it, or the forecast, cannot be."""
        frames, here, stamp = self._frames, self.odometer.frame_id, self.odometer.stamp
        frames.transform(here, forecast.frame_id, stamp)
        here, own = here or forecast.frame_id, mission.frame_id or forecast.frame_id
        if own not in (here, forecast.frame_id) and (ground := frames.ground(own, stamp)) != own:
            mission.pin(ground, frames.transform(ground, own, mission.stamp or stamp))
            own = ground
        mission.place(frames.transform(here, own, stamp))

    def _to_grounds(self, mission: Mission) -> list[Transform]:
        """To the goal's frame; and to `odom`, if the odometry is a localizer's, in `map`."""
        frames, here, stamp = self._frames, self.odometer.frame_id, self.odometer.stamp
        ground, to_goal = frames.ground(self._child_frame_id, stamp), mission.placed.inverse
        if frames.newest(here, ground, stamp) is None or ground == self._child_frame_id:
            return [to_goal, to_goal]
        return [to_goal, frames.transform(ground, here, stamp)]

    def _as_odometry_has_it(self, forecast: Forecast) -> Forecast:
        """With the walls of the map."""
        here, steps = self.odometer.frame_id, len(forecast.polytopes.centre)
        forecast = forecast.moved(
            self._frames.transform(here, forecast.frame_id, forecast.stamp), here
        )
        if not len(walls := self.map.walls(here, self.odometer.stamp)):
            return forecast
        parts = [forecast.polytopes, Polytopes.fixed(Kind.WALL, walls, steps)]
        return replace(forecast, polytopes=Polytopes.joined(parts))

    def _spin(self, state: State, turn: float) -> Solution:
        """Stop, and turn on the spot."""
        slowest = min(SLOWEST_SPIN, abs(turn) / self._settings.control.period)
        rate = min(max(abs(turn) / SPIN_TIME, slowest), self._settings.robot.max_turn_rate)
        times = self._plan_times
        plan = Plan(state.theta + np.copysign(rate, turn) * times, np.zeros(len(times)))
        return Solution(plan, np.tile(state.position, (len(times), 1)), slack=0.0)

    def _obeyed(self, v: float, solution: Solution | None) -> float:
        """A speed that the base would ignore becomes its least, if the plan goes far enough."""
        robot = self.limits.on(self._settings.robot)
        if abs(v) >= robot.min_speed:
            return v
        if not solution:
            return 0.0
        travel = CREEP_TIME * solution.plan.speed[self._plan_times <= CREEP_TIME].mean()
        if travel * v <= 0 or abs(travel) < robot.min_speed * self._settings.control.period:
            return 0.0
        return float(np.clip(np.copysign(robot.min_speed, v), -robot.max_reverse, robot.max_speed))

    def _steer(
        self,
        now: float,
        state: State,
        mission: Mission,
        route: Route | None,
        obstacles: Polytopes,
        limits: SpeedLimits,
    ) -> tuple[Status, Solution | None]:
        """With no way on as yet, or at its goal, the robot moves only to make way."""
        if mission.arrived:
            status = Status.ARRIVED
        elif mission.no_way:
            status = Status.UNREACHABLE
        else:
            status = Status.BLOCKED if mission.stalled(now) > BLOCKED_AFTER else Status.DRIVING
        standing = not route or mission.at_end(state.position)
        if standing and not self._threatened(state, obstacles):
            return status, None
        turn = self._turn_first(mission.robot, state, route) if route else 0.0
        if turn and not self._threatened(state, obstacles):
            return status, self._spin(state, turn)
        travelling = route is not None and not mission.arrived
        waited = max(mission.stalled(now) - BRIEF, 0.0) if travelling else 0.0
        patience = 1 / (1 + waited / PATIENCE)
        reference, last = self._reference(route, state, travelling, limits), self._shifted_plan(now)
        solution = self._planner.plan(
            Situation(state, reference, obstacles, patience, last, limits)
        )
        return status if solution else Status.SOLVER_FAILED, solution

    def _braking_limits(self, to_go: float) -> SpeedLimits:
        """A robot that brakes slowly must be able to stop within its plan, and at its goal."""
        robot, a = self._settings.robot, self._settings.robot.max_acceleration
        stoppable = a * max(self._plan_times[-1], QUICK_STOP)
        forward = min(stoppable, max(np.sqrt(2 * BRAKING * a * to_go), QUICK_STOP * a))
        return SpeedLimits(forward, stoppable) if forward < robot.top_speed else UNLIMITED

    def _turn_first(self, robot: RobotSettings, state: State, route: Route) -> float:
        """Radians to turn on the spot, if the robot is so slow that no plan would see the gain."""
        if robot.max_turn_rate * self._plan_times[-1] > np.pi or route.remaining < SHORT_WAY:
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
        self, route: Route | None, state: State, travelling: bool, limits: SpeedLimits
    ) -> Reference:
        """At top speed along the route. Without one, the robot should stay where it is."""
        top_speed = self.limits.on(self._settings.robot).max_speed
        lead = max(LEAD * min(top_speed / DEFAULT_ROBOT.max_speed, 1) ** 2, LEAST_LEAD)
        distances = top_speed * self._plan_times[1:] + (lead - LEAD)
        if limits.forward < top_speed:
            distances = UNDER_LIMIT * limits.forward * self._plan_times[1:] - LEAD
        if not route:
            return Reference(np.zeros((len(distances), 2)), final=False)
        final = travelling and route.ends_within(distances[-2])
        return Reference(route.reference(distances) - state.position, final)

    def _speed(self, now: float) -> float:
        """What the commands should have led to, kept within TRAILING of what the odometry shows."""
        robot, odometry, speed = self._settings.robot, self.odometer, self._lag.expected.v
        if now <= odometry.overdue:
            speed = min(max(speed, odometry.state.v - TRAILING), odometry.state.v + TRAILING)
        return min(max(speed, -robot.max_reverse), robot.max_speed)

    def _without_robot(self, forecast: Forecast, now: float, state: State) -> Forecast:
        """If the robot shows in the grids, the blob under its centre is no obstacle."""
        robot, polytopes = self._settings.robot, forecast.polytopes
        if not robot.visible:
            return forecast
        then = state.position - state.v * as_xy(np.exp(1j * state.theta)) * (now - forecast.stamp)
        apart = length(polytopes.centre[0] - then)
        others = (apart > robot.radius) | (polytopes.kind > Kind.STANDING)
        return replace(forecast, polytopes=polytopes[others])

    def _shifted_plan(self, now: float) -> Plan | None:
        if not self._last.solution:
            return None
        plan, times = self._last.solution.plan, self._plan_times
        later = times + now - self._last_time
        return Plan(np.interp(later, times, plan.heading), np.interp(later, times, plan.speed))


def _within(robot: RobotSettings, twist: Twist, braking: float) -> Twist:
    """Clipped to its limits. The speed may be that from which it is still `braking` to them."""
    v = min(max(twist.v, min(-robot.max_reverse, braking)), max(robot.max_speed, braking))
    return Twist(v, min(max(twist.omega, -robot.max_turn_rate), robot.max_turn_rate))
