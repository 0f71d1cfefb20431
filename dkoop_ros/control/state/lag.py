"""A base that follows its commands late: how late, and which commands make up for it.

The base is taken to wait out a dead time, and then to follow with a first-order lag. Every pair of
the two is run on the commands that were sent, and scored against the odometry's twist.
"""

import math
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State, Twist, drive
from dkoop_ros.settings import Settings

DEAD_TIMES, TIME_CONSTANTS = np.linspace(0, 0.4, 9), np.linspace(0, 0.25, 11)  # s
MEMORY = 2.0  # s for which commands are kept
FORGETTING = 0.98  # for each measurement on which the models differ
DIFFERING = 0.03  # m/s by which they must, for a measurement to count
TURN_WEIGHT = 0.25  # of an error in ω squared, against one in v
GAINS = (0.7, 1.3)  # by which a base's twist may be out of scale, as when its wheels slip
MISFIT = 0.1  # share of the twist that the best model may leave unexplained, and be believed
PLAUSIBLE = (1.5, 0.003)  # times the best model's error, plus (m/s)²: any within it may be right
_SCALE, _DECAY = np.sqrt([1, TURN_WEIGHT]), -1 / np.maximum(TIME_CONSTANTS, 1e-9)
_DELAYS = DEAD_TIMES[:, None] + TIME_CONSTANTS


class Lag:
    """The odometry only chooses the model, so a delay in it cannot make the commands oscillate."""

    def __init__(self, settings: Settings) -> None:
        self._robot = settings.robot
        # When each command was sent, its v and ω, and the twist that each model had by then.
        self._times, self._commands = np.array([-math.inf]), np.zeros((1, 1, 2))
        self._starts = np.zeros((1, len(TIME_CONSTANTS), 2))
        self.expected = Twist(0.0, 0.0)  # what the last command leads to, after the dead time
        self.forget()

    def forget(self) -> None:
        """Until the base has been seen to respond, it may be as late as any."""
        self.dead_time = self.time_constant = 0.0
        self.doubt = float(DEAD_TIMES[-1])  # s by which it may be later than that
        self._stamp, self._column = -math.inf, 0
        self._signal = 0.0  # Σ measured²
        self._cross = self._own = np.zeros((*_DELAYS.shape, 2))  # Σ measured · model, and Σ model²

    def observe(self, stamp: float, measured: Twist) -> None:
        if stamp <= self._stamp:
            return
        self._stamp, twist = stamp, _SCALE * measured
        models = _SCALE * self._responses(stamp - DEAD_TIMES)
        if np.abs(models - models[0, 0]).max() < DIFFERING:
            return
        self._signal = signal = FORGETTING * self._signal + float(twist @ twist)
        self._cross = FORGETTING * self._cross + twist * models
        self._own = FORGETTING * self._own + models**2 + 1e-12
        gain = np.minimum(np.maximum(self._cross / self._own, GAINS[0]), GAINS[1])
        error = signal + (gain * (gain * self._own - 2 * self._cross)) @ (1, 1)
        row, column = divmod(int((error + 1e-4 * _DELAYS).argmin()), len(TIME_CONSTANTS))
        latest = _DELAYS[error <= PLAUSIBLE[0] * abs(error[row, column]) + PLAUSIBLE[1]].max()
        if not error[row, column] < MISFIT * signal:
            row, column, latest = 0, 0, DEAD_TIMES[-1]
        self.dead_time, self._column = float(DEAD_TIMES[row]), column
        self.time_constant = float(TIME_CONSTANTS[column])
        self.doubt = float(min(latest - _DELAYS[row, column], DEAD_TIMES[-1]))

    def leading(self, present: Twist, wanted: Twist, period: float) -> Twist:
        """What to send, for a base at the present twist to have the wanted one a period later."""
        lead = (leftover := self._leftover(period)) / (1 - leftover)
        v, omega = (new + lead * (new - old) for old, new in zip(present, wanted, strict=True))
        return Twist(v if v * wanted.v > 0 else 0.0, omega)  # slowing down never asks for reverse

    def send(self, now: float, command: Twist, present: Twist, period: float) -> None:
        start, leftover = self._responses(np.array([now])), self._leftover(period)
        kept = slice(max(int(self._times.searchsorted(now - MEMORY)) - 1, 0), None)
        self._times = np.concatenate([self._times[kept], [now]])
        self._commands = np.concatenate([self._commands[kept], [[command]]])
        self._starts = np.concatenate([self._starts[kept], start])
        pairs = zip(present, command, strict=True)
        self.expected = Twist(*(new + leftover * (old - new) for old, new in pairs))

    def after_dead_time(self, state: State, stamp: float, now: float) -> State:
        """From the odometry of some stamp: the state in which a command of now finds the base."""
        if not self.dead_time:
            return drive(state, state.v, state.omega, max(now - stamp, 0.0), self._robot)
        times = np.linspace(min(stamp, now) - self.dead_time, now, len(DEAD_TIMES))
        twists = self._responses(times)[:, self._column]
        later, step = replace(state, v=float(twists[0, 0])), float(times[1] - times[0])
        for v, omega in twists[1:].tolist():
            later = drive(later, v, omega, step, self._robot)
        v, omega = (state.twist + twists[-1] - twists[0]).tolist()
        return replace(later, v=v, omega=omega)

    def quiet(self, now: float) -> bool:
        """Whether every command that may be still on its way is a zero."""
        first = self._times.searchsorted(now - self.dead_time - self.doubt + 1e-6) - 1
        return not self._commands[max(first, 0) :].any()

    def _leftover(self, seconds: float) -> float:
        """The share of a commanded change that is still to come after so long."""
        return math.exp(-seconds / self.time_constant) if self.time_constant else 0.0

    def _responses(self, times: Array) -> Array:
        """With no dead time, each model's twist at these times: (times, time constants, 2)."""
        rows = np.maximum(self._times.searchsorted(times - 1e-6) - 1, 0)
        start, seconds = self._starts[rows], np.abs(times - self._times[rows])[:, None]
        change = np.expm1(seconds * _DECAY)[..., None] * (start - self._commands[rows])
        most = self._robot.max_acceleration * seconds
        change[..., 0] = np.minimum(np.maximum(change[..., 0], -most), most)
        return np.asarray(start + change)
