"""Candidate trajectories. The best ones decide on which side the QP passes each obstacle."""

import itertools
import math

import numpy as np

from dkoop_ros.arrays import Array, as_complex, wrap
from dkoop_ros.control.planner import UNLIMITED, SpeedLimits
from dkoop_ros.control.unicycle import Plan, State, unit
from dkoop_ros.settings import Settings

SIDESLIP = 0.15  # of a candidate's speed: how far the QP may push its velocity sideways
BEARINGS = np.radians([0, 15, -15, 30, -30, 50, -50, 75, -75, 100, -100, 135, -135, 180])
SPEEDS = (1.0, 0.6, 0.3, 0.0, -1.0)  # of the speed limit
DURATIONS = (0.25, 0.55, 1.0)  # of the horizon
AIM = 3  # bearings are from the reference at the horizon over this


def speed_range(settings: Settings, limits: SpeedLimits = UNLIMITED) -> tuple[float, float]:
    """Limits along the heading that keep the speed legal, even at full sideslip."""
    share = 1 / np.hypot(1, SIDESLIP)
    reverse, forward = share * settings.robot.max_reverse, share * settings.robot.max_speed
    return -min(reverse, limits.reverse), min(forward, limits.forward)


class Candidates:
    """Each holds a bearing and a speed for a while, then makes for the reference."""

    LAST, DIRECT, BRAKING = range(3)  # the last plan; one that makes for it at once; and a stop

    def __init__(self, settings: Settings) -> None:
        self._settings, horizon = settings, settings.control.horizon
        self._slowest, self._fastest = speed_range(settings)
        rows = [(0, 0, 1), (0, 0, 0), (0, 0, 1), *itertools.product(BEARINGS, SPEEDS, DURATIONS)]
        self._bearing, held_speed, duration = np.transpose(rows)
        self._held_speed = held_speed * np.where(held_speed < 0, -self._slowest, self._fastest)
        self._holding = np.arange(horizon)[:, None] < duration * horizon

    def roll_out(
        self, state: State, reference: Array, last: Plan | None, limits: SpeedLimits = UNLIMITED
    ) -> Plan:
        """As plans that the robot can follow. The (H, 2) reference is relative to it."""
        reference = as_complex(reference)
        robot, step = limits.on(self._settings.robot), self._settings.control.step
        most_turn = 2 * np.arctan(robot.max_turn_rate * step / 2)
        slowest, fastest = speed_range(self._settings, limits)
        most_change = robot.max_acceleration * step
        braking, unlimited = self._fastest / robot.max_acceleration, limits == UNLIMITED
        offset = np.angle(reference[len(reference) // AIM]) - state.theta
        bearing, held_speed = state.theta + wrap(self._bearing + offset), self._held_speed.copy()
        bearing[self.LAST] = bearing[self.BRAKING] = state.theta
        heading = np.full((len(reference) + 1, len(held_speed)), state.theta)
        speed = np.full(heading.shape, state.v)
        facing = np.full(len(held_speed), np.exp(1j * state.theta))
        position = np.zeros(len(held_speed), dtype=complex)
        half_step = facing * (state.v * step / 2)
        if last is not None:
            unwound = last.heading - np.round((last.heading[0] - state.theta) / math.tau) * math.tau
        for h, holding in enumerate(self._holding):
            if last is not None:
                bearing[self.LAST], held_speed[self.LAST] = unwound[h + 1], last.speed[h + 1]
            to_go = (reference[h] - position) * facing.conj()  # ahead, and to the left
            turn = np.where(holding, bearing - heading[h], np.arctan2(to_go.imag, to_go.real))
            # Pursuit of the reference: proportional to the distance, up to the top speed.
            gain = self._fastest / np.maximum(np.abs(to_go), braking)
            wanted = np.maximum(np.where(holding, held_speed, gain * to_go.real), slowest)
            wanted = wanted if unlimited else np.minimum(wanted, fastest)
            heading[h + 1] = heading[h] + _limit(turn, most_turn)
            speed[h + 1] = speed[h] + _limit(wanted - speed[h], most_change)
            facing = unit(heading[h + 1])
            position += half_step  # the trapezoidal rule
            half_step = facing * (speed[h + 1] * (step / 2))
            position += half_step
        return Plan(heading.T.copy(), speed.T.copy())


def _limit(values: Array, most: float) -> Array:
    return np.minimum(np.maximum(values, -most), most)  # several times faster than np.clip
