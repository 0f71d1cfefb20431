"""From the twist that is wanted to the one that is sent: limits, the base's lag, its deadband."""

import math

from dkoop_ros.control.state.lag import Lag
from dkoop_ros.control.state.odometer import Odometer
from dkoop_ros.control.unicycle import Plan, State, Twist, drive
from dkoop_ros.settings import RobotSettings, Settings

TRAILING = 0.4  # m/s by which a slow base may trail the commands
CREEP_TIME = 1.0  # s of the plan that decide whether a speed in the deadband is rounded up


class VelocitySmoother:
    def __init__(self, settings: Settings, odometer: Odometer) -> None:
        self._robot, self._control, self._odometer = settings.robot, settings.control, odometer
        self._lag, self._last_v = Lag(settings), 0.0

    def speed(self, now: float) -> float:
        """What the commands should have led to, kept within TRAILING of what the odometry shows."""
        speed, measured = self._lag.expected.v, self._odometer.state.v
        if now <= self._odometer.overdue:
            speed = _clip(speed, measured - TRAILING, measured + TRAILING)
        return _clip(speed, -self._robot.max_reverse, self._robot.max_speed)

    def smooth(
        self, now: float, wanted: Twist | None, period: float, allowed: RobotSettings
    ) -> Twist:
        """The twist to send, once a period. With none wanted, the robot brakes."""
        odometer, speed = self._odometer, self.speed(now)
        if wanted is None and abs(self._last_v) < abs(speed):
            speed = self._last_v  # braking never raises the command
        v, omega = wanted or Twist(0.0, 0.0)
        reachable = drive(State(0, 0, 0, speed), v, omega, period, self._robot).twist
        age = math.inf if odometer.twist_is_wrong else now - odometer.stamp
        led = self._lag.command(odometer.state.twist, age, speed, reachable, wanted is not None)
        twist = limited(led, allowed, braking_from=reachable.v)
        self._last_v = twist.v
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
