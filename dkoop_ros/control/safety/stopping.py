"""The stopping distance, and the last resort: to stop short of every return of the scan.

This knows nothing of tracks, forecasts or plans, so no fault of theirs can reach it.
"""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.control.unicycle import State, Twist, arc
from dkoop_ros.settings import Settings

LAG = 0.15  # s from the end of a control period until the base brakes, beyond what is known
STEP = 0.05  # m that any part of the body moves between two poses that are checked
CLEARANCE = 0.04  # m that the robot stops short of a return
NEARING = 1e-3  # m by which a return must come nearer, to be in the way


@dataclass(frozen=True)
class Sweep:
    """The poses through which a twist takes the robot until it has stopped, in its own frame."""

    times: Array  # (n,): at which it would be there, if it did not brake
    position: Array  # (n,), complex
    facing: Array  # (n,), complex
    reaction: float  # s until it brakes
    braking: float  # s that this takes

    def share_before(self, barred: Array) -> float:
        """The share of the twist that stops short of the first pose that is barred."""
        if not barred.any():
            return math.inf
        time = float(self.times[max(int(barred.argmax()) - 1, 0)])
        return 2 * time / (self.reaction + math.sqrt(self.reaction**2 + 2 * self.braking * time))


class Stopping:
    """For a base that may be `doubt` seconds later than is known, or LAG at the least."""

    def __init__(self, settings: Settings, doubt: float = 0.0) -> None:
        self._robot, self.body = settings.robot, settings.robot.body
        self._reaction = reaction = settings.control.period + max(LAG, doubt)
        a, top = self._robot.max_acceleration, self._robot.top_speed
        self.distances = STEP * np.arange(math.ceil((top * reaction + top**2 / (2 * a)) / STEP) + 2)
        # The speed that stops in each distance, from d = v t + v² / 2a; and how long that takes.
        self._speeds = np.sqrt((a * reaction) ** 2 + 2 * a * self.distances) - a * reaction
        self.seconds = reaction + self._speeds / a

    def speed_before(self, barred: Array) -> float:
        """The speed that stops short of the first of the `distances` that is barred."""
        return float(self._speeds[max(int(barred.argmax()) - 1, 0)]) if barred.any() else math.inf

    def sweep(self, twist: Twist) -> Sweep:
        (v, omega), robot = twist, self._robot
        turning = 0.0 if self.body.is_disc else abs(omega) / robot.max_turn_acceleration
        braking = max(abs(v) / robot.max_acceleration, turning)
        fastest = float(np.abs(v + 1j * omega * self.body.corners).max())
        count = math.ceil(fastest * (self._reaction + braking / 2) / STEP) + 1
        times = STEP / fastest * np.arange(count) if fastest > 1e-6 else np.zeros(1)
        return Sweep(times, *arc(v * times, omega * times), self._reaction, braking)

    def safe_share(self, returns: Array, state: State, twist: Twist) -> float:
        """The most of this twist at which the body touches none of the (n, 2) returns.

        A return that is too near already does not hold back a robot that leaves it.
        """
        sweep, near = self.sweep(twist), as_complex(state.pose.inverse.apply(returns))
        near = near[np.abs(near) < np.abs(sweep.position).max() + self.body.radius + CLEARANCE]
        apart = near - sweep.position[:, None]
        pose, point = (np.abs(apart) < self.body.radius + CLEARANCE).nonzero()
        gap = self.body.distance(as_xy(apart[pose, point] * sweep.facing[pose].conj()))
        in_the_way = gap < np.minimum(self.body.distance(as_xy(near))[point] - NEARING, CLEARANCE)
        return sweep.share_before(np.bincount(pose, in_the_way, len(apart)) > 0)
