"""The controller: it follows the route while all is well, and stops whenever it is not."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.follower import PathFollower, Situation
from dkoop_ros.control.mpc.mpc import Mpc
from dkoop_ros.control.obstacles import Obstacles
from dkoop_ros.control.planner import UNLIMITED, PlannerType, Solution
from dkoop_ros.control.routing.costmap import INFLATION, WIDE_BERTH, sees
from dkoop_ros.control.routing.mission import Goal, Mission
from dkoop_ros.control.safety.scan_monitor import ScanMonitor
from dkoop_ros.control.safety.scans import Scans
from dkoop_ros.control.safety.smoother import VelocitySmoother, limited
from dkoop_ros.control.safety.stopping import Stopping
from dkoop_ros.control.safety.visibility import VisibilityLimit
from dkoop_ros.control.state.lag import Lag
from dkoop_ros.control.state.localization import Localization
from dkoop_ros.control.state.odometer import STILL, Odometer
from dkoop_ros.control.state.stall import StallCheck
from dkoop_ros.control.status import FAULTS, UNDER_WAY, Status
from dkoop_ros.control.unicycle import Plan, State, Twist
from dkoop_ros.errors import InputError
from dkoop_ros.fusion.static_layer import StaticLayer
from dkoop_ros.geometry.frames import Frames, MissingTransformError, StaleTransformError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import MAX_COORDINATE, Settings

FROZEN = "the odometry repeats one pose and twist under new stamps"
STALLED = "the odometry shows none of the commanded motion: the wheels are held, or it is frozen"


@dataclass(frozen=True)
class Command:
    v: float
    omega: float
    status: Status
    solution: Solution | None = None
    cause: str = ""  # of a status about an input


@dataclass(frozen=True)
class _Decision:
    status: Status
    solution: Solution | None = None  # None makes the robot brake
    cause: str = ""
    visibility: VisibilityLimit | None = None


class Controller:
    """Every method takes the time; the controller has no clock of its own.

    It works in the frame of the odometry, where a localizer's corrections move the obstacles and
    the goal, and never the robot.
    """

    def __init__(
        self, settings: Settings, frames: Frames | None = None, planner: PlannerType = Mpc
    ) -> None:
        self._settings, self.frames = settings, frames or Frames(settings)
        self._follower = PathFollower(settings, planner(settings))
        self.mission: Mission | None = None
        reaches = (settings.clearance + room for room in (INFLATION, WIDE_BERTH))
        self.static_layer = StaticLayer(self.frames, *reaches)
        self.limits = UNLIMITED  # the user's
        self.map_refusal = ""  # why the newest map or keep-out mask could not be read
        self.reset()

    def reset(self) -> None:
        """Forget all but the goal, the map and the limits, as when time jumps back."""
        self._localization = Localization(self._settings, self.frames)
        self._obstacles = Obstacles(self._settings, self.frames, self.static_layer)
        self._smoother = VelocitySmoother(self._settings, self.odometer)
        self.scan_monitor = ScanMonitor(self._settings, self.frames, self.static_layer)
        self._stall = StallCheck()
        self._last: Solution | None = None
        self._last_time = -np.inf
        self._moved = np.inf  # when the robot last moved, or had no plan to

    @property
    def odometer(self) -> Odometer:
        return self._localization.odometer

    @property
    def lag(self) -> Lag:
        return self._smoother.lag

    @property
    def forecast(self) -> Forecast | None:
        """The newest, as it was received."""
        return self._obstacles.received

    @property
    def obstacles(self) -> Forecast | None:
        """The forecast that was last driven on, in the odometry's frame."""
        return self._obstacles.placed

    def set_goal(
        self, points: Array, frame_id: str = "", stamp: float = 0.0, heading: float | None = None
    ) -> None:
        """Drive to one point, or along several, given as (n, 2). No points cancel."""
        last, self.mission = self.mission, None  # a goal that is refused still ends the one before
        if not (np.abs(points) < MAX_COORDINATE).all():
            raise InputError("the goal or path is NaN or out of range")
        if len(points):
            self.mission = Mission(Goal(points, frame_id, stamp, heading), self._settings)
        if not (last and self.mission and self.mission.take_over(last)):
            self._stall = StallCheck()

    def set_map(self, grid: Grid) -> None:
        self.static_layer.set_map(grid)

    def cancel(self) -> None:
        self.mission = None

    def update_odometry(
        self, now: float, state: State, stamp: float, frame_id: str, child_frame_id: str = ""
    ) -> None:
        """Take the odometry. Raises InputError if it cannot be used."""
        undo = self._localization.add(now, state, stamp, frame_id, child_frame_id)
        self._stall.observe(self.odometer.state)
        if undo:
            self.scan_monitor.seen_ground.clear()
        if undo and self.mission:
            self.mission.relocate(now)
            if self.odometer.settled:
                self.mission.jumps.add(undo)

    def set_forecast(self, now: float, forecast: Forecast) -> None:
        """Take a forecast. Raises InputError if it cannot be used."""
        self._obstacles.add(now, forecast)

    def command(self, now: float, period: float | None = None) -> Command:
        """The command for the next period: always finite, and within the robot's limits.

        A `period` is for commands that keep step with the scans, and not with `control.period`.
        """
        control, allowed = self._settings.control, self.limits.on(self._settings.robot)
        period = period or control.period
        smoother, state = self._smoother, self._smoother.update(now)
        if not self._last or abs(state.v) > STILL.v or abs(state.omega) > STILL.omega:
            self._moved = now
        try:
            decision = self._decide(now, state)
        except MissingTransformError as error:
            decision = _Decision(Status.WRONG_FRAME, cause=str(error))
        except StaleTransformError as error:
            decision = _Decision(Status.STALE_TRANSFORM, cause=str(error))
        status, solution, cause = decision.status, decision.solution, decision.cause
        if self.mission and status in FAULTS:
            self.mission.pause()

        plan = solution.plan if solution else None
        wanted = limited(plan.twist(period, control.times), allowed) if plan else None
        if wanted and decision.visibility:
            wanted, obstructed = decision.visibility.checked(wanted, allowed, period)
            if obstructed and status in UNDER_WAY:
                status = Status.OBSTRUCTED
            if not wanted.v:
                plan = None  # so that no creeping undoes the stop
        if wanted and self._stall.stalled:
            wanted, cause = self._stall.allows(now, wanted), STALLED
            status, plan = status if status is Status.BLOCKED else Status.STALLED, wanted and plan
        v, omega = smoother.smooth(now, state, wanted, period, allowed)
        v = smoother.outside_deadband(v, plan, allowed)
        self._stall.note_command(Twist(v, omega), period)
        self.odometer.note_command(Twist(v, omega), period)

        if status in (Status.BAD_SCAN, Status.STALE_SCAN, Status.DRIVING_WITHOUT_SCAN):
            cause = self.scan_monitor.trouble(now)
        self._last, self._last_time = solution, now
        return Command(v, omega, status, solution, cause)

    def _decide(self, now: float, state: State) -> _Decision:
        """Each reason to stop, in turn; then the goal; and then the way there."""
        mission, control = self.mission, self._settings.control
        if not mission:
            return _Decision(Status.IDLE)
        if mission.arrived and not control.step_aside:
            return _Decision(Status.ARRIVED)
        if self.map_refusal:
            return _Decision(Status.BAD_MAP, cause=self.map_refusal)
        if self.odometer.frozen(now):
            return _Decision(Status.FROZEN_ODOMETRY, cause=FROZEN)
        if now > self.odometer.overdue:
            return _Decision(Status.STALE_ODOMETRY)
        scan_fault = self.scan_monitor.fault(now)
        if not (forecast := self._obstacles.fresh(now)):
            return _Decision(scan_fault or Status.STALE_FORECAST)
        self._localization.place(mission, forecast.frame_id)
        mission.robot = self.limits.on(self._settings.robot)
        if jump := self._localization.unexplained_jump(now, mission):
            return _Decision(Status.ODOMETRY_JUMPED, cause=jump)

        turn = mission.check_goal(now, state, self._smoother.at_rest(now))
        if mission.arrived and not control.step_aside:
            return _Decision(Status.ARRIVED)
        if mission.reached and not mission.arrived and not turn:
            return _Decision(Status.DRIVING)  # it brakes

        situation = self._situation(now, state, mission)
        watched = sees(situation.forecast.seen, state.position[None])[0]
        if not watched and (scan_fault or not situation.visibility):
            return _Decision(scan_fault or Status.UNSEEN_GROUND)
        if turn:
            status, solution = self._follower.turn_at_goal(situation, mission, turn)
        else:
            status, solution = self._follower.follow(situation, mission)
        if status is Status.DRIVING and scan_fault:
            status = Status.DRIVING_WITHOUT_SCAN
        elif status is Status.DRIVING and self._settings.uavs and not watched:
            status = Status.DRIVING_BY_SCAN
        return _Decision(status, solution, visibility=situation.visibility)

    def _situation(self, now: float, state: State, mission: Mission) -> Situation:
        scans = self.scan_monitor.scans(now)
        scan = scans.newest if scans else None
        forecast, walls = self._obstacles.place(now, state, mission.goal, self.odometer, scan)
        return Situation(
            now=now,
            lag=self.lag,
            turn_rate=self._smoother.turn_rate,
            state=state,
            standing=now - self._moved,
            forecast=forecast,
            walls=walls,
            visibility=self._visibility(scans, forecast, state) if scans else None,
            limits=self.limits,
            last=self._last_plan(now),
        )

    def _visibility(self, scans: Scans, forecast: Forecast, state: State) -> VisibilityLimit:
        stopping = Stopping(self._settings, self.lag.doubt)
        return VisibilityLimit(scans, forecast.seen, self.scan_monitor.seen_ground, state, stopping)

    def _last_plan(self, now: float) -> Plan | None:
        """That of the period before, shifted to the present."""
        if not self._last:
            return None
        times = self._settings.control.times
        return self._last.plan.at(times + now - self._last_time, times)
