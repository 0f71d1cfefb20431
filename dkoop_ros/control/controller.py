"""The controller: the MPC while all is well, and a safe stop whenever it is not."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.facets import Facets
from dkoop_ros.control.lag import Lag
from dkoop_ros.control.mission import Mission
from dkoop_ros.control.mpc import Mpc, Reference, Solution
from dkoop_ros.control.route import Route, Terrain
from dkoop_ros.control.unicycle import Plan, State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.forecast.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import MAX_COORDINATE, Settings

BLOCKED_AFTER = 10.0  # seconds without headway
PATIENCE = 1.0  # seconds of waiting that halve the room left for uncertainty
THREAT = 0.03  # slack that a standing robot would take from passers-by, at which it makes way
LAG = 0.4  # m/s by which a slow base may trail the commands
CLOCK_SKEW = 1.0  # seconds by which a stamp may be off the controller's clock


class Status(Enum):
    IDLE = "idle"
    DRIVING = "driving"
    ARRIVED = "arrived"
    BLOCKED = "blocked"
    UNREACHABLE = "unreachable"
    UNSEEN_GROUND = "unseen_ground"
    STALE_FORECAST = "stale_forecast"
    STALE_ODOMETRY = "stale_odometry"
    WRONG_FRAME = "wrong_frame"
    SOLVER_FAILED = "solver_failed"


@dataclass(frozen=True)
class Command:
    v: float
    omega: float
    status: Status
    solution: Solution | None = None


@dataclass(frozen=True)
class _Odometry:
    state: State
    stamp: float
    frame_id: str
    overdue: float


class Controller:
    """Every method takes the time; the controller has no clock of its own."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._mpc = settings, Mpc(settings)
        self._plan_times = np.r_[0, self._mpc.times]
        self.mission: Mission | None = None
        self.reset()

    def reset(self) -> None:
        """Forget all but the goal, as when time jumps back."""
        self.forecast: Forecast | None = None
        self._others: tuple[Forecast, Forecast] | None = (
            None  # a forecast, and it without the robot
        )
        self._forecast_overdue = -np.inf
        self._odometry: _Odometry | None = None
        self._last, self._last_time = Command(0.0, 0.0, Status.IDLE), -np.inf
        self._lag = Lag(self._settings)

    @property
    def frames(self) -> dict[str, str]:
        """The frame id of each input that names one. Nothing is transformed, so all must agree."""
        inputs = {"odometry": self._odometry, "forecast": self.forecast, "goal": self.mission}
        return {name: given.frame_id for name, given in inputs.items() if given and given.frame_id}

    def go(self, points: Array, frame_id: str = "") -> None:
        """Drive to one point, or along several, given as rows of x and y. No rows cancel."""
        self.mission = None  # a goal that is refused still ends the one before
        if not (np.abs(points) < MAX_COORDINATE).all():
            raise InputError("the goal or path is NaN or out of range")
        if len(points):
            self.mission = Mission(points @ [1, 1j], frame_id, self._settings)

    def locate(self, now: float, state: State, stamp: float, frame_id: str) -> None:
        if not all(abs(value) < MAX_COORDINATE for value in vars(state).values()):
            raise InputError("the odometry is NaN or out of range")
        if abs(now - stamp) > CLOCK_SKEW:
            raise InputError(f"the odometry's stamp is {now - stamp:.1f} s off this node's clock")
        gap = min(max(stamp - self._odometry.stamp, 0.0), 0.5) if self._odometry else 0.1
        overdue = now + min(gap, 0.2) + self._settings.control.grace
        self._odometry = _Odometry(state, stamp, frame_id, overdue)

    def expect(self, now: float, forecast: Forecast) -> None:
        if forecast.stamp > now + CLOCK_SKEW:
            raise InputError(f"the forecast's stamp is {forecast.stamp - now:.1f} s in the future")
        self.forecast = forecast
        self._forecast_overdue = now + forecast.period + self._settings.control.grace

    def command(self, now: float) -> Command:
        """The command for the next period: always finite, and within the robot's limits."""
        control, robot = self._settings.control, self._settings.robot
        if odometry := self._odometry:
            twist = np.array([odometry.state.v, odometry.state.omega])
            self._lag.observe(twist, now - odometry.stamp)
        status, solution = self._decide(now)
        before = self._speed(now)
        v = omega = 0.0
        if solution:
            plan, times = solution.plan, self._plan_times
            v = float(np.interp(control.period, times, plan.speed))
            omega = float(np.interp(control.period, times, plan.heading) - plan.heading[0])
        if not solution and abs(self._last.v) < abs(before):
            before = self._last.v  # braking never raises the command
        legal = drive(State(0, 0, 0, before), v, omega / control.period, control.period, robot)
        v, omega = self._lag.command(
            before, np.array([legal.v, legal.omega]), bool(solution)
        ).tolist()
        self._last, self._last_time = Command(v, omega, status, solution), now
        return self._last

    def _decide(self, now: float) -> tuple[Status, Solution | None]:
        mission, odometry, forecast = self.mission, self._odometry, self.forecast
        control, robot = self._settings.control, self._settings.robot
        if not mission or (mission.arrived and not control.step_aside):
            return Status.ARRIVED if mission else Status.IDLE, None
        if not odometry or now > odometry.overdue:
            return Status.STALE_ODOMETRY, None
        if not forecast or now > min(
            self._forecast_overdue, forecast.stamp + control.max_forecast_age
        ):
            return Status.STALE_FORECAST, None
        if len(set(self.frames.values())) > 1:
            return Status.WRONG_FRAME, None

        state = odometry.state
        state = drive(state, state.v, state.omega, max(now - odometry.stamp, 0.0), robot)
        state = replace(state, v=self._speed(now))
        mission.arrived |= mission.at_end(state.position)
        if mission.arrived and not control.step_aside:
            return Status.ARRIVED, None
        seen = forecast.polytopes.octagons(0, Kind.SEEN)
        if not Terrain(seen, seen[:0], 0.0).sees(np.array([state.position]))[0]:
            return Status.UNSEEN_GROUND, None

        forecast = self._without_robot(forecast, now, state)
        route = mission.route(now, state.position, forecast)
        obstacles = forecast.at(now + self._mpc.times)
        return self._steer(now, state, mission, route, obstacles[obstacles.kind != Kind.SEEN])

    def _steer(
        self, now: float, state: State, mission: Mission, route: Route | None, obstacles: Polytopes
    ) -> tuple[Status, Solution | None]:
        """With no way on, or at its goal, the robot moves only to make way."""
        if mission.arrived:
            status = Status.ARRIVED
        elif not route:
            status = Status.UNREACHABLE
        else:
            status = Status.BLOCKED if mission.stalled(now) > BLOCKED_AFTER else Status.DRIVING
        standing = not route or mission.at_end(state.position)
        if standing and not self._threatened(state, obstacles):
            return status, None
        travelling = route is not None and not mission.arrived
        waited = max(mission.stalled(now) - 1.0, 0.0) if travelling else 0.0
        patience = 1 / (1 + waited / PATIENCE)
        facets = Facets.around(obstacles, state.position, self._settings, patience)
        reference = self._reference(route, state, travelling)
        solution = self._mpc.solve(state, reference, facets, self._shifted_plan(now))
        return status if solution else Status.SOLVER_FAILED, solution

    def _threatened(self, state: State, obstacles: Polytopes) -> bool:
        """Whether someone would come too near if the robot stood where it is."""
        facets = Facets.around(obstacles.only(Kind.MOVING), state.position, self._settings, 1.0)
        here = np.zeros((1, len(self._mpc.times)), dtype=complex)
        return bool(facets.slack(here).max(initial=0) > THREAT)

    def _reference(self, route: Route | None, state: State, travelling: bool) -> Reference:
        """At top speed along the route. Without one, the robot should stay where it is."""
        distances = self._settings.robot.max_speed * self._mpc.times
        if not route:
            return Reference(np.zeros(len(distances), dtype=complex), final=False)
        final = travelling and route.ends_within(distances[-2])
        return Reference(route.reference(distances) - state.position, final)

    def _speed(self, now: float) -> float:
        """What the commands should have led to, kept within LAG of what the odometry shows."""
        robot, odometry, speed = self._settings.robot, self._odometry, float(self._lag.expected[0])
        if odometry and now <= odometry.overdue:
            speed = min(max(speed, odometry.state.v - LAG), odometry.state.v + LAG)
        return min(max(speed, -robot.max_reverse), robot.max_speed)

    def _without_robot(self, forecast: Forecast, now: float, state: State) -> Forecast:
        """If the robot shows in the grids, the blob under its centre is no obstacle."""
        robot, polytopes = self._settings.robot, forecast.polytopes
        if not robot.visible:
            return forecast
        if not self._others or self._others[0] is not forecast:
            then = state.position - state.v * np.exp(1j * state.theta) * (now - forecast.stamp)
            apart = np.linalg.norm(polytopes.centre[0] - (then.real, then.imag), axis=1)
            others = (apart > robot.radius) | (polytopes.kind > Kind.STANDING)
            self._others = forecast, replace(forecast, polytopes=polytopes[others])
        return self._others[1]

    def _shifted_plan(self, now: float) -> Plan | None:
        if not self._last.solution:
            return None
        plan, times = self._last.solution.plan, self._plan_times
        later = times + now - self._last_time
        return Plan(np.interp(later, times, plan.heading), np.interp(later, times, plan.speed))
