"""The stopping distance, and the last resort: to stop short of every return of the scan.

This knows nothing of tracks, forecasts or plans, so no fault of theirs can reach it.
"""

import math

import numpy as np

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.unicycle import State, Twist
from dkoop_ros.settings import Settings

LAG = 0.15  # s from the end of a control period until the base brakes
STEP = 0.05  # m between the points of a way that are checked
CLEARANCE = 0.04  # m that the robot stops short of a return
NEARING = 1e-3  # m by which a return must come nearer, to be in the way
TIGHTEST = 0.05  # m: radius of the tightest arc that is told from a turn on the spot


class Stopping:
    """Looks along an arc at `distances`, as far as the robot may need to stop."""

    def __init__(self, settings: Settings) -> None:
        robot, reaction = settings.robot, settings.control.period + LAG
        a, top = robot.max_acceleration, robot.top_speed
        self.reach = robot.radius + CLEARANCE
        self.distances = STEP * np.arange(math.ceil((top * reaction + top**2 / (2 * a)) / STEP) + 2)
        # The speed that stops in each distance, from d = v t + v² / 2a; and how long that takes.
        self._speeds = np.sqrt((a * reaction) ** 2 + 2 * a * self.distances) - a * reaction
        self.seconds = reaction + self._speeds / a

    def safe_speed(self, returns: Array, state: State, twist: Twist) -> float:
        """The highest on this twist's arc that touches none of the (n, 2) returns.

        A return that is too near already does not hold back a robot that leaves it.
        """
        way, _ = self.arc(state, twist)
        near = returns[length(returns - state.position) < self.distances[-1] + self.reach]
        apart = length(way[:, None] - near)
        return self.speed_before(((apart < self.reach) & (apart < apart[0] - NEARING)).any(axis=1))

    def arc(self, state: State, twist: Twist) -> tuple[Array, Array]:
        """The robot's position and its direction of travel at each distance: both (n, 2)."""
        curvature = twist.omega / max(abs(twist.v), TIGHTEST * abs(twist.omega), 1e-9)
        direction = math.copysign(1, twist.v) * np.exp(1j * state.theta)
        turn = curvature * self.distances
        chord = self.distances * np.sinc(turn / math.tau) * np.exp(0.5j * turn)
        return state.position + as_xy(direction * chord), as_xy(direction * np.exp(1j * turn))

    def speed_before(self, barred: Array) -> float:
        """The speed that stops short of the first distance that is barred."""
        return float(self._speeds[max(int(barred.argmax()) - 1, 0)]) if barred.any() else math.inf
