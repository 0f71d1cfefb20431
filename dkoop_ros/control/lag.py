"""A base that follows its commands late: how late, and which commands make up for it."""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.settings import Settings

FRESH = 0.03  # s: older odometry does not show the end of the last command
FORGETTING = 0.995  # for each command
PRIOR = np.array([0.02, 0.3])  # (m/s)² and (rad/s)² of commanded changes, followed at once
LONGEST = 0.25  # s: the largest time constant that is made up for
DEAF = 0.9  # with this much of each change left over, the odometry's twist is not believed


class Lag:
    """A first-order model of v and ω. Velocities are pairs of those two.

    The odometry sets only its time constant. The commands lead by the model's own state, so a
    delay in the odometry cannot make them oscillate.
    """

    def __init__(self, settings: Settings) -> None:
        robot = settings.robot
        self._low = np.array([-robot.max_reverse, -robot.max_turn_rate])
        self._high = np.array([robot.max_speed, robot.max_turn_rate])
        self._most = np.exp(-settings.control.period / LONGEST)
        self.expected, self._command = np.zeros(2), np.zeros(2)
        self._measured: Array | None = None
        self._asked, self._left = np.zeros(2), np.zeros(2)  # sums, for least squares

    @property
    def leftover(self) -> Array:
        """The share of a commanded change that is still to come after one period."""
        share = self._left / (self._asked + PRIOR)
        share = share.clip(0, self._most) * (share < DEAF)
        return np.minimum(share, share[1])  # a limit on acceleration would pass for a lag of v

    def observe(self, measured: Array, age: float) -> None:
        """Once a period, before `command`."""
        before, self._measured = self._measured, measured if age < FRESH else None
        if before is not None and self._measured is not None:
            asked = self._command - before
            self._asked = FORGETTING * self._asked + asked**2
            self._left = FORGETTING * self._left + asked * (self._command - measured)

    def command(self, speed: float, wanted: Array, lead: bool) -> Array:
        """What to send, for a base at this speed to have the wanted velocity after a period."""
        present, leftover, command = np.array([speed, self.expected[1]]), self.leftover, wanted
        if lead:
            command = (wanted + leftover / (1 - leftover) * (wanted - present)).clip(
                self._low, self._high
            )
            if command[0] * wanted[0] <= 0:  # slowing down never asks for reverse
                command[0] = 0.0
        self._command, self.expected = command, command + leftover * (present - command)
        return command
