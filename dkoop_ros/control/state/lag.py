"""A base that follows its commands late: how late, and which commands make up for it."""

import math

from dkoop_ros.control.unicycle import Twist
from dkoop_ros.settings import Settings

FRESH = 0.03  # s: older odometry does not show the end of the last command
FORGETTING = 0.995  # for each command
PRIOR = Twist(0.02, 0.3)  # (m/s)² and (rad/s)² of commanded changes, followed at once
LONGEST = 0.25  # s: the largest time constant that is made up for
MOST_LEFTOVER = 0.9  # with this much of each change left over, the odometry's twist is not believed


class Lag:
    """A first-order model of v and of ω.

    The odometry sets only its time constant. The commands lead by the model's own state, so a
    delay in the odometry cannot make them oscillate.
    """

    def __init__(self, settings: Settings) -> None:
        robot = settings.robot
        self._most = math.exp(-settings.control.period / LONGEST)
        self._v = _Response(PRIOR.v, -robot.max_reverse, robot.max_speed)
        self._omega = _Response(PRIOR.omega, -robot.max_turn_rate, robot.max_turn_rate)

    @property
    def expected(self) -> Twist:
        """What the last command will have led to."""
        return Twist(self._v.expected, self._omega.expected)

    @property
    def leftover(self) -> Twist:
        """The share of a commanded change that is still to come after one period."""
        omega = min(self._omega.leftover, self._most)
        return Twist(min(self._v.leftover, omega), omega)  # a limit on dv/dt would pass for a lag

    def command(
        self, measured: Twist, age: float, speed: float, wanted: Twist, lead: bool
    ) -> Twist:
        """What to send, for a base at this speed to have the wanted twist after a period.

        Call it once a period, with the odometry's twist and its age in seconds.
        """
        self._v.observe(measured.v if age < FRESH else None)
        self._omega.observe(measured.omega if age < FRESH else None)
        leftover, (v, omega) = self.leftover, wanted
        if lead:
            v = self._v.leading(speed, v, leftover.v)
            v = v if v * wanted.v > 0 else 0.0  # slowing down never asks for reverse
            omega = self._omega.leading(self._omega.expected, omega, leftover.omega)
        self._v.send(v, speed, leftover.v)
        self._omega.send(omega, self._omega.expected, leftover.omega)
        return Twist(v, omega)


class _Response:
    """Of one of the two, by least squares."""

    def __init__(self, prior: float, low: float, high: float) -> None:
        self._prior, self._low, self._high = prior, low, high
        self.expected = self._sent = self._asked = self._left = 0.0
        self._measured: float | None = None

    @property
    def leftover(self) -> float:
        share = self._left / (self._asked + self._prior)
        return share if 0 < share < MOST_LEFTOVER else 0.0

    def observe(self, measured: float | None) -> None:
        before, self._measured = self._measured, measured
        if before is not None and measured is not None:
            asked = self._sent - before
            self._asked = FORGETTING * self._asked + asked**2
            self._left = FORGETTING * self._left + asked * (self._sent - measured)

    def leading(self, present: float, wanted: float, leftover: float) -> float:
        return min(
            max(wanted + leftover / (1 - leftover) * (wanted - present), self._low), self._high
        )

    def send(self, command: float, present: float, leftover: float) -> None:
        self._sent, self.expected = command, command + leftover * (present - command)
