"""The motion lifting: a row is one coordinate of one blob's recent motion.

The observables are the last stride and the last N − 1 second differences, in one set of columns
for walking blobs and another for standing ones. The target is the next second difference, so a
model of zeros means constant velocity.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.blobs import CUT
from dkoop_ros.perception.tracks import Tracks
from dkoop_ros.settings import Settings

WALKING = 0.2  # m/s
JOLT = 0.03  # m: a typical second difference. Rows far above it are mix-ups, and weigh less.
STRIDE_SCALES = (0.5, 0.1)  # bring a standing and a walking stride to about that size


def is_walking(strides: Sequence[complex], step: float) -> bool:
    return bool(abs(strides[0] + strides[1]) > 2 * step * WALKING)


def transitions(model: Array) -> Array:
    """The operator: for standing, then walking, the matrix that moves N strides one step on."""
    weights = model.reshape(2, -1)
    matrices = np.zeros((2, weights.shape[1], weights.shape[1])) + np.eye(weights.shape[1], k=-1)
    matrices[:, 0, 0] = 1 + weights[:, 0] * STRIDE_SCALES
    matrices[:, 0, :-1] += weights[:, 1:]  # a second difference is one stride less the one before
    matrices[:, 0, 1:] -= weights[:, 1:]
    return matrices


class MotionLifting:
    """Follows one UAV's whole blobs, and sums their rows into its Gram matrix and drive."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._step = settings.learner, settings.forecast.step
        window = settings.learner.window
        self._tracks = Tracks(self._step, window + 1)
        self._sums = np.zeros(
            (2, window + 1, window + 1)
        )  # for each gait: the target, then the observables
        self._stamp = -np.inf

    def lift(self, stamp: float, blobs: Array, seen: Array) -> tuple[Array, Array]:
        """Γ_i, of about unit diagonal, and the drive y_iᵀ X_i on the same scale."""
        self._tracks.update(stamp, blobs[blobs[:, CUT] == 0], seen)
        steps, self._stamp = min((stamp - self._stamp) / self._step, 1.0), stamp
        self._sums *= self._settings.forgetting**steps
        rows: tuple[list[list[complex]], ...] = [], []
        for track in self._tracks:
            if track.last == stamp and stamp - track.born > 2.9 * self._step:
                target, *jolts = (a - b for a, b in itertools.pairwise(track.strides))
                size = sum(abs(jolt) ** 2 for jolt in (target, *jolts)) / (2 * len(jolts) + 2)
                weight, gait = (
                    math.sqrt(steps / (JOLT**2 + size)),
                    is_walking(track.strides[1:], self._step),
                )
                stride = STRIDE_SCALES[gait] * track.strides[1]
                rows[gait].append([weight * value for value in (target, stride, *jolts)])

        window = self._settings.window
        gram, drive = np.zeros((2 * window, 2 * window)), np.zeros((1, 2 * window))
        for index, (sums, new) in enumerate(zip(self._sums, rows, strict=True)):
            if new:
                matrix = np.array(new)
                sums += (matrix.conj().T @ matrix).real  # the rows of x and of y, together
            part = slice(index * window, (index + 1) * window)
            scaled = sums / (
                sum(sums.diagonal()[1:].tolist()) / window + 3
            )  # a few rows count for little
            gram[part, part], drive[0, part] = scaled[1:, 1:], scaled[0, 1:]
        return gram, drive
