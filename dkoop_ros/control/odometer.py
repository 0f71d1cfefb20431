"""The robot's state from its odometry, with the twist checked against the poses."""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.settings import MAX_COORDINATE, Settings

CLOCK_SKEW = 1.0  # s by which a stamp may be off the controller's clock
LEAP = 0.15  # m beyond the robot's reach, at which a pose has jumped
SPAN, SPANS = 0.19, 3  # s over which a velocity is measured, and how many of those are compared
DISAGREEMENT = np.array([0.2, 0.5])  # m/s and rad/s


class Odometer:
    """The newest odometry. A twist that the poses belie gives way to one measured from them."""

    def __init__(self, settings: Settings) -> None:
        self._robot, self._grace = settings.robot, settings.control.grace
        self.state, self.stamp, self.frame_id = State(0.0, 0.0, 0.0), -math.inf, ""
        self.overdue = -math.inf  # the time after which it is stale
        self.twist_is_wrong = False
        self._span: list[tuple[float, State]] = []  # as it was reported
        self._measured = np.zeros(2)
        self._differences: deque[Array] = deque(maxlen=SPANS)

    def add(self, now: float, state: State, stamp: float, frame_id: str) -> bool:
        """Returns whether the pose has jumped. Raises InputError for one that cannot be used."""
        if not all(abs(value) < MAX_COORDINATE for value in vars(state).values()):
            raise InputError("the odometry is NaN or out of range")
        if abs(now - stamp) > CLOCK_SKEW:
            raise InputError(f"the odometry's stamp is {now - stamp:.1f} s off this node's clock")
        robot, gap = self._robot, max(stamp - self.stamp, 0.0)
        fastest = 2 * np.array([max(robot.max_speed, robot.max_reverse), robot.max_turn_rate])
        jumped = abs(state.position - self.state.position) > LEAP + fastest[0] * gap
        if jumped or gap > CLOCK_SKEW or frame_id != self.frame_id:
            self._span = []
        twist = np.clip([state.v, state.omega], -fastest, fastest)
        self._compare(stamp, replace(state, v=twist[0], omega=twist[1]))
        v, omega = (self._measured if self.twist_is_wrong else twist).tolist()
        self.state, self.stamp, self.frame_id = replace(state, v=v, omega=omega), stamp, frame_id
        self.overdue = now + min(gap if math.isfinite(gap) else 0.1, 0.2) + self._grace
        return bool(jumped)

    def _compare(self, stamp: float, state: State) -> None:
        span = self._span
        if span and span[-1][0] == stamp:  # the clock stands still
            return
        span.append((stamp, state))
        first, seconds = span[0][1], stamp - span[0][0]
        if not 0 <= seconds < SPAN:
            self._span = span[-1:]
        if seconds < SPAN:
            return
        turn = math.remainder(state.theta - first.theta, math.tau)
        travel = (state.position - first.position) / cmath.exp(1j * (first.theta + turn / 2))
        self._measured = np.array([travel.real, turn]) / seconds
        reported = np.mean([(each.v, each.omega) for _, each in span], axis=0)
        self._differences.append(self._measured - reported)
        if len(self._differences) < SPANS:
            return
        lasting = np.maximum(np.min(self._differences, 0), -np.max(self._differences, 0))
        if (lasting > DISAGREEMENT).any():
            self.twist_is_wrong = True
        elif abs(reported[0]) > DISAGREEMENT[0] > np.abs(self._differences)[:, 0].max():
            self.twist_is_wrong = False  # at rest, even an empty twist agrees
