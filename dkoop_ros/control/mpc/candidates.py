"""Candidate trajectories. The best ones decide on which side the QP passes each obstacle."""

import itertools
import math

import numpy as np

from dkoop_ros.arrays import Array, as_complex, wrap
from dkoop_ros.control.mpc.steering import Steering
from dkoop_ros.control.planner import UNLIMITED, SpeedLimits
from dkoop_ros.control.unicycle import Plan, State, unit
from dkoop_ros.settings import Settings

BEARINGS = np.radians([0, 15, -15, 30, -30, 50, -50, 75, -75, 100, -100, 135, -135, 180])
SPEEDS = (1.0, 0.6, 0.3, 0.0, -1.0)  # of the speed limit
DURATIONS = (0.25, 0.55, 1.0)  # of the horizon
AIM = 3  # bearings are from the reference at the horizon over this
PACES = (1.0, 0.7, 0.45, 0.25, -0.5)  # of the reference's speed; the last is in reverse
LOOK_AHEADS = (0.1, 0.3, 0.55)  # m beyond the end of the next step
ENDING = 0.5  # m/s that the reference is taken to have at least, as it stands at its end
CATCHING_UP = 0.5  # s in which one that trails its pace would make that up


class Candidates:
    """Most hold a bearing and a speed for a while, and then make for the reference.

    The last few keep to the reference's own line by pure pursuit, as a way among walls needs.
    """

    LAST, DIRECT, BRAKING = range(3)  # the last plan; one that makes for it at once; and a stop

    def __init__(self, settings: Settings) -> None:
        self._settings, robot, horizon = settings, settings.robot, settings.control.horizon
        self._pace, self._look_ahead = np.transpose([*itertools.product(PACES, LOOK_AHEADS)])
        rows = [(0, 0, 1), (0, 0, 0), (0, 0, 1), *itertools.product(BEARINGS, SPEEDS, DURATIONS)]
        self._pursuers = slice(len(rows), None)
        self._bearing, share, duration = np.transpose(rows + len(self._pace) * [(0, 0, 0)])
        self._held_speed = share * np.where(share < 0, robot.max_reverse, robot.max_speed)
        self._holding = np.arange(horizon)[:, None] < duration * horizon

    def roll_out(
        self,
        state: State,
        reference: Array,
        last: Plan | None,
        limits: SpeedLimits = UNLIMITED,
        among_walls: bool = False,
        steering: Steering | None = None,
    ) -> Plan:
        """As plans that the robot can follow. The (H, 2) reference is relative to it."""
        reference, top = as_complex(reference), self._settings.robot.max_speed
        robot, step = limits.on(self._settings.robot), self._settings.control.step
        most_change, braking = robot.max_acceleration * step, top / robot.max_acceleration
        offset = np.angle(reference[len(reference) // AIM]) - state.theta
        count = len(self._bearing) if among_walls else self._pursuers.start
        bearing = state.theta + wrap(self._bearing[:count] + offset)
        bearing[self.LAST] = bearing[self.BRAKING] = state.theta
        held_speed, heading = self._held_speed[:count].copy(), np.empty((len(reference) + 1, count))
        speed, steering = np.full(heading.shape, state.v), steering or Steering(self._settings)
        rate, command = np.full(count, steering.rate), np.full(count, steering.command)
        heading[0], facing = state.theta, np.full(count, np.exp(1j * state.theta))
        position, half_step = np.zeros(count, dtype=complex), facing * (state.v * step / 2)
        pursuit = _Pursuit(reference, self._pace, self._look_ahead, step) if among_walls else None
        own, changes, (mean, whole) = self._pursuers, steering.changes.tolist(), steering.shares
        if last is not None:
            unwound = last.heading - np.round((last.heading[0] - state.theta) / math.tau) * math.tau
        for h, holding in enumerate(self._holding[:, :count]):
            if last is not None:
                bearing[self.LAST], held_speed[self.LAST] = unwound[h + 1], last.speed[h + 1]
            to_go = (reference[h] - position) * facing.conj()  # ahead, and to the left
            error = np.where(holding, bearing - heading[h], np.arctan2(to_go.imag, to_go.real))
            # Making for the reference: proportional to the distance, up to the top speed.
            gain = top / np.maximum(np.abs(to_go), braking)
            wanted = np.where(holding, held_speed, gain * to_go.real)
            if pursuit:
                now = position[own], facing[own], speed[h, own]
                error[own], wanted[own] = pursuit.steer(h, *now)
            turning = steering.towards(error, rate, robot)
            turning[self.LAST] = steering.exactly(error[self.LAST], rate[self.LAST], robot)
            command += _limit(turning - command, changes[h])
            gap = command - rate
            heading[h + 1] = heading[h] + step * (rate + mean * gap)
            rate += whole * gap
            wanted = np.minimum(np.maximum(wanted, -robot.max_reverse), robot.max_speed)
            speed[h + 1] = speed[h] + _limit(wanted - speed[h], most_change)
            facing = unit(heading[h + 1])
            position += half_step  # the trapezoidal rule
            half_step = facing * (speed[h + 1] * (step / 2))
            position += half_step
        return Plan(heading.T.copy(), speed.T.copy())


class _Pursuit:
    """Of the line through the reference's points, by several robots. Points are complex here."""

    def __init__(self, reference: Array, pace: Array, look_ahead: Array, step: float) -> None:
        self._line, self._look_ahead, self._step = np.append(0, reference), look_ahead, step
        self._along = np.append(0, np.abs(np.diff(self._line)).cumsum())
        self._pace, self._direction, self._done = np.abs(pace), np.sign(pace), np.zeros(len(pace))

    def steer(self, h: int, position: Array, facing: Array, speed: Array) -> tuple[Array, Array]:
        """For step h: the radians that each should turn, and its speed."""
        travel = self._step * speed * self._direction
        aim = np.interp(self._done + np.abs(travel) + self._look_ahead, self._along, self._line)
        error = np.angle((aim - position) * (self._direction * facing).conj())
        aligned = np.maximum(np.cos(error), 0)
        self._done += travel * aligned
        trailing = self._along[h + 1] - self._done
        usual = (self._along[min(h + 2, len(self._along) - 1)] - self._along[h + 1]) / self._step
        wanted = self._pace * np.minimum(trailing / CATCHING_UP, max(usual, ENDING))
        return error * (trailing > 0), self._direction * np.maximum(wanted, 0) * aligned**4


def _limit(values: Array, most: Array | float) -> Array:
    return np.minimum(np.maximum(values, -most), most)  # several times faster than np.clip
