"""The progress checker: for how long the robot has got nowhere."""

import math
from collections import deque

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.settings import DEFAULT_ROBOT, RobotSettings

MOVEMENT_RADIUS = 1.0  # m that the robot must get from where it was, to have made progress
LENIENCY = 1.5  # times the extra seconds that a slow robot needs for that, which are not counted
BLOCKED_AFTER = 10.0  # s without progress. From then on, only new ground is progress.
PACING, REMEMBERED = 4, 200  # till then, ground with fewer than so many of the last so many steps
ESCAPE = 2 * MOVEMENT_RADIUS  # from where it was blocked, as a swing to one side is no way out


class ProgressChecker:
    def __init__(self) -> None:
        self._since = math.inf  # the time of the last progress
        self._steps = deque[Array](maxlen=REMEMBERED)  # each MOVEMENT_RADIUS from the one before
        self._blocked_at: Array | None = None  # the mean position while it was blocked
        self._samples = 0  # in that mean

    @property
    def blocked(self) -> bool:
        return self._blocked_at is not None

    def update(self, now: float, position: Array, robot: RobotSettings, laps: bool) -> None:
        self._step(now, position, laps)
        if self.stalled(now, robot) > BLOCKED_AFTER:
            if self._blocked_at is None:
                self._blocked_at, self._samples = position, 0
            self._samples += 1
            self._blocked_at = self._blocked_at + (position - self._blocked_at) / self._samples
        elif self._blocked_at is not None and math.dist(position, self._blocked_at) > ESCAPE:
            self._blocked_at = None

    def _step(self, now: float, position: Array, laps: bool) -> None:
        """Pacing to and fro is no progress, but for `laps` that a given path may ask for."""
        if not self._steps or now < self._since:
            self._since, self._blocked_at = now, None
            if self._steps:
                self._steps.pop()
            self._steps.append(position)
        elif math.dist(position, self._steps[-1]) > MOVEMENT_RADIUS:
            visits = np.count_nonzero(length(np.array(self._steps) - position) < MOVEMENT_RADIUS)
            if laps or visits < (PACING if now - self._since < BLOCKED_AFTER else 1):
                self._since = now
            self._steps.append(position)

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
