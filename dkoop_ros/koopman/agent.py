"""One agent's side of the consensus, over a network that may lose or delay anything."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.koopman import rules

SAME_FRAME = 0.02  # seconds: stamps this close belong to one frame
SILENCE = 2.5  # seconds without a word, after which a neighbour is left out
LARGEST = 1e9  # no sound estimate comes near this


@dataclass(frozen=True)
class Estimate:
    """Z_i after some rounds on one frame, and the two running maxima that set the step size."""

    sender: int
    stamp: float
    round: int
    norm: float
    degree: float
    z: Array


def check_block(z: Array, shape: tuple[int, ...], sender: int) -> None:
    """Refuse a block Z_i that would poison the model."""
    if z.shape != shape:
        raise InputError(f"UAV {sender} sent a block of shape {z.shape}, not {shape}")
    if not np.vdot(z, z) < LARGEST**2:
        raise InputError(f"UAV {sender} sent a block with NaN or huge values")


class Agent:
    """Runs a fixed number of rounds on each frame, warm-started from the frame before.

    While every message arrives, the rounds are in lock step and equal the batch learner's.
    When the caller loses patience, the agent finishes on each neighbour's latest word.
    """

    def __init__(
        self, index: int, neighbours: Sequence[int], shape: tuple[int, int], rule: str, rounds: int
    ) -> None:
        self.index, self._rule, self._rounds = index, rule, rounds
        self.z: Array = np.zeros(shape)
        self._inbox: dict[int, deque[Estimate]] = {j: deque(maxlen=3) for j in neighbours}
        self._last_heard: dict[int, float] = {}
        self._stamp, self.round = -np.inf, rounds
        self._gram, self._drive = np.zeros((shape[1], shape[1])), self.z
        self._gains: dict[int, Array] = {}
        self._norm = self._degree = 0.0

    @property
    def busy(self) -> bool:
        return self.round < self._rounds

    @property
    def alpha(self) -> float:
        """Safe for this agent at once, and common to all after as many rounds as hops."""
        return rules.safe_step(self._norm, self._degree)

    @property
    def heard(self) -> list[int]:
        """The neighbours whose word counts at present."""
        return [j for j, inbox in self._inbox.items() if inbox]

    @property
    def residual(self) -> float:
        """The norm of this agent's block of B − Z G."""
        others = [self._inbox[j][-1].z for j in self.heard]
        moved = rules.gradient_step(self.z, others, self._gram, self._drive, 1.0)
        return float(np.linalg.norm(moved - self.z))

    def begin(self, stamp: float, gram: Array, drive: Array) -> Estimate:
        """Start on a new frame's data. Returns the estimate to send."""
        for j, inbox in self._inbox.items():
            self._last_heard[j] = min(self._last_heard.get(j, stamp), stamp)
            if stamp - self._last_heard[j] > SILENCE:
                inbox.clear()
        self._stamp, self.round = stamp, 0
        if not np.array_equal(gram, self._gram):  # most frames bring no new window
            self._gram, self._gains = gram.copy(), {}
        self._drive = drive
        if self._rule == "gradient":  # block-Jacobi has no step size to agree on
            self._norm, self._degree = float(np.linalg.eigvalsh(gram)[-1]), len(self._inbox)
        return self._estimate()

    def receive(self, estimate: Estimate) -> None:
        if estimate.sender not in self._inbox:
            raise InputError(f"UAV {estimate.sender} is no neighbour of UAV {self.index}")
        check_block(estimate.z, self.z.shape, estimate.sender)
        if not (0 <= estimate.norm < LARGEST and 0 <= estimate.degree < LARGEST):
            raise InputError(f"UAV {estimate.sender} sent an impossible step-size bound")
        self._inbox[estimate.sender].append(estimate)
        self._last_heard.pop(estimate.sender, None)  # the next frame dates it

    def advance(self, wait: bool = True) -> list[Estimate]:
        """Run the rounds that can be run, or all that are left. Returns the estimates to send."""
        sent = []
        while self.busy and (not wait or all(map(self._ready, self._inbox))):
            self._step()
            sent.append(self._estimate())
        return sent if wait else sent[-1:]

    def _ready(self, neighbour: int) -> bool:
        inbox = self._inbox[neighbour]
        if not inbox:
            return self._stamp - self._last_heard[neighbour] > SILENCE
        if self._on_this_frame(inbox[-1]):
            return inbox[-1].round >= self.round
        return inbox[-1].stamp > self._stamp

    def _on_this_frame(self, estimate: Estimate) -> bool:
        return abs(estimate.stamp - self._stamp) < SAME_FRAME

    def _step(self) -> None:
        others = []
        for inbox in filter(None, self._inbox.values()):
            word = inbox[-1]
            if word.round != self.round:  # a neighbour may be a round ahead
                word = next(
                    (e for e in inbox if e.round == self.round and self._on_this_frame(e)), word
                )
            others.append(word.z)
            if self._on_this_frame(word):  # an older frame's maximum would circulate for ever
                self._norm = max(self._norm, word.norm)
                self._degree = max(self._degree, word.degree)
        if self._rule == "gradient":
            self.z = rules.gradient_step(self.z, others, self._gram, self._drive, self.alpha)
        else:
            if len(others) not in self._gains:
                self._gains[len(others)] = rules.jacobi_gain(self._gram, len(others))
            self.z = rules.jacobi_step(others, self._gains[len(others)], self._drive)
        self.round += 1

    def _estimate(self) -> Estimate:
        return Estimate(self.index, self._stamp, self.round, self._norm, self._degree, self.z)
