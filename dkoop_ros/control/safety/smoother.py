"""From the twist that is wanted to the one that is sent: limits, the base's lag, its deadband."""

import math
from dataclasses import replace

from dkoop_ros.control.state.lag import Lag
from dkoop_ros.control.state.odometer import STILL, Odometer
from dkoop_ros.control.unicycle import Plan, State, Twist
from dkoop_ros.settings import RobotSettings, Settings

TRAILING = 0.4  # m/s by which a slow base may trail the commands
CREEP_TIME = 1.0  # s of the plan that decide whether a speed in the deadband is rounded up


class VelocitySmoother:
    def __init__(self, settings: Settings, odometer: Odometer) -> None:
        self._robot, self._control, self._odometer = settings.robot, settings.control, odometer
        self.lag, self._last, self._twist_was_wrong = Lag(settings), Twist(0.0, 0.0), False

    def update(self, now: float) -> State:
        """Once a period: learn from the odometry, and say how the next command will find the base.

        Its twist is what the commands should have led to, within TRAILING of the odometry's speed.
        """
        odometer, lag = self._odometer, self.lag
        if odometer.twist_is_wrong != self._twist_was_wrong:
            self._twist_was_wrong = odometer.twist_is_wrong
            lag.forget()
        state, (v, omega) = odometer.state, lag.expected
        if now <= odometer.overdue:
            lag.observe(odometer.twist_stamp, state.twist)
            state = lag.after_dead_time(state, odometer.stamp, now)
            v = _clip(v, state.v - TRAILING, state.v + TRAILING)
        v = _clip(v, -self._robot.max_reverse, self._robot.max_speed)
        return replace(state, v=v, omega=omega)

    def at_rest(self, now: float) -> bool:
        """Whether the base stands, and nothing that was sent will move it."""
        v, omega = self._odometer.state.twist
        return abs(v) < STILL.v and abs(omega) < STILL.omega and self.lag.quiet(now)

    @property
    def turn_rate(self) -> float:
        """The last that was sent."""
        return self._last.omega

    def smooth(
        self,
        now: float,
        present: State,
        wanted: Twist | None,
        period: float,
        allowed: RobotSettings,
    ) -> Twist:
        """The twist to send. With none wanted, the robot brakes along the arc that it is on."""
        robot, last, speed, turn_rate = self._robot, self._last, present.v, self.lag.expected.omega
        change, turn = robot.max_acceleration * period, robot.max_turn_acceleration * period
        if wanted is None:
            speed = min(speed, last.v, key=abs)  # braking never raises the command
            kept = 1 - change / max(abs(speed), change)
            twist = reachable = Twist(kept * speed, kept * last.omega)
        else:
            reachable = Twist(_clip(wanted.v, speed - change, speed + change), wanted.omega)
            twist = self.lag.leading(Twist(speed, turn_rate), reachable, period)
        v, omega = limited(twist, allowed, braking_from=reachable.v)
        self._last = twist = Twist(
            v + 0.0, _clip(omega, last.omega - turn, last.omega + turn) + 0.0
        )
        self.lag.send(now, twist, Twist(speed, turn_rate), period)
        return twist

    def outside_deadband(self, v: float, plan: Plan | None, allowed: RobotSettings) -> float:
        """A speed that the base would ignore becomes its least, if the plan goes far enough."""
        least = allowed.min_speed
        if abs(v) >= least:
            return v
        if plan is None:
            return 0.0
        travel = CREEP_TIME * plan.speed[self._control.times <= CREEP_TIME].mean()
        if travel * v <= 0 or abs(travel) < least * self._control.period:
            return 0.0
        return _clip(math.copysign(least, v), -allowed.max_reverse, allowed.max_speed)


def limited(twist: Twist, robot: RobotSettings, braking_from: float = 0.0) -> Twist:
    """Within the robot's limits, or the speed from which it is still braking to them."""
    v = _clip(twist.v, min(-robot.max_reverse, braking_from), max(robot.max_speed, braking_from))
    return Twist(v, _clip(twist.omega, -robot.max_turn_rate, robot.max_turn_rate))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
