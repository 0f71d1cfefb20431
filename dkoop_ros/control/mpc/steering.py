"""How the turn rate follows its commands over the steps of a plan."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import turn_rate_for
from dkoop_ros.settings import RobotSettings, Settings


@dataclass(frozen=True)
class Steering:
    """The limits are on the commands, which a base that lags follows only in part within a step."""

    settings: Settings
    rate: float = 0.0  # rad/s of the base now
    command: float = 0.0  # rad/s that it was last told
    time_constant: float = 0.0

    @property
    def changes(self) -> Array:
        """The most by which each step's command may differ from the one before, in rad/s.

        The last that was sent is only half a step and half a period before the first.
        """
        control = self.settings.control
        seconds = np.full(control.horizon, control.step)
        seconds[0] = (control.step + control.period) / 2
        return self.settings.robot.max_turn_acceleration * seconds

    @cached_property
    def shares(self) -> tuple[float, float]:
        """Of a commanded change, those that the base makes in the mean over a step, and in all."""
        lag = self.time_constant / self.settings.control.step
        whole = -math.expm1(-1 / lag) if lag else 1.0
        return 1 - lag * whole, whole

    @property
    def inverse(self) -> tuple[Array, Array]:
        """The commands are the first times each step's mean turn rate, plus the second."""
        matrix, from_rate = _inverse(*self.shares, self.settings.control.horizon)
        return matrix, self.rate * from_rate

    def towards(self, turn: Array, rate: Array, robot: RobotSettings) -> Array:
        """The commands that turn by these radians soonest, from these rates, and no further."""
        left = turn - self.time_constant * rate  # the rest comes by itself
        return np.copysign(turn_rate_for(np.abs(left), self.settings.control.step, robot), left)

    def exactly(self, turn: float, rate: float, robot: RobotSettings) -> float:
        """The command that turns by just so much in one step, within the limit."""
        command = rate + (turn / self.settings.control.step - rate) / self.shares[0]
        return min(max(command, -robot.max_turn_rate), robot.max_turn_rate)


@lru_cache(maxsize=32)
def _inverse(mean: float, whole: float, horizon: int) -> tuple[Array, Array]:
    rate, rows = np.eye(horizon + 1)[-1], []
    for wanted in np.eye(horizon, horizon + 1):
        rows.append(command := rate + (wanted - rate) / mean)
        rate = rate + whole * (command - rate)
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]
