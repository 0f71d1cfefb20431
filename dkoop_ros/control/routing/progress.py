"""The progress checker: for how long the robot has got nowhere."""

import math

from dkoop_ros.arrays import Array
from dkoop_ros.settings import DEFAULT_ROBOT, RobotSettings

MOVEMENT_RADIUS = 1.0  # m that the robot must get from where it was, to have made progress
LENIENCY = 1.5  # times the extra seconds that a slow robot needs for that, which are not counted


class ProgressChecker:
    def __init__(self) -> None:
        self._since = math.inf  # the time of the last progress
        self._position: Array | None = None

    def update(self, now: float, position: Array) -> None:
        last = self._position
        if last is None or now < self._since or math.dist(position, last) > MOVEMENT_RADIUS:
            self._since, self._position = now, position

    def pause(self) -> None:
        """The robot stands for a fault, which is not held against it."""
        self._since = math.inf

    def stalled(self, now: float, robot: RobotSettings) -> float:
        """Seconds without progress, less those that so slow a robot needs for it."""
        turning = _turning_time(robot) - _turning_time(DEFAULT_ROBOT)
        driving = _driving_time(robot) - _driving_time(DEFAULT_ROBOT)
        allowance = LENIENCY * (max(turning, 0.0) + max(driving, 0.0))
        return max(now - self._since - allowance, 0.0)


def _turning_time(robot: RobotSettings) -> float:
    """Seconds in which it can turn round."""
    return math.pi / robot.max_turn_rate


def _driving_time(robot: RobotSettings) -> float:
    """Seconds in which it can make progress from a standstill."""
    speed = min(robot.max_speed, math.sqrt(2 * robot.max_acceleration * MOVEMENT_RADIUS))
    return MOVEMENT_RADIUS / speed + speed / robot.max_acceleration / 2
