"""The motion lifting: a row is one coordinate of one blob's recent motion.

The observables are the last stride and the last N − 1 second differences, in one set of columns
for walking blobs and another for standing ones. The target is the next second difference, so a
model of zeros means constant velocity.
"""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.blobs import CUT
from dkoop_ros.perception.tracks import Tracks
from dkoop_ros.settings import Settings

WALKING = 0.2  # m/s
JOLT = 0.03  # m: a typical second difference. Rows far above it are mix-ups, and weigh less.
STRIDE_SCALES = (0.5, 0.1)  # bring a standing and a walking stride to about that size


def is_walking(strides: Array, step: float) -> Array:
    return np.linalg.norm(strides[:, 0] + strides[:, 1], axis=-1) > 2 * step * WALKING


def observables(window: int) -> Array:
    """For standing, then walking: the map from N strides, newest first, to the N observables."""
    maps = np.stack(2 * [np.eye(window, k=-1) - np.eye(window)])
    maps[:, 0, 0] = STRIDE_SCALES
    return maps


def transitions(model: Array) -> Array:
    """The operator: for standing, then walking, the matrix that moves N strides one step on."""
    window = model.size // 2
    matrices = np.stack(2 * [np.eye(window, k=-1)])
    matrices[:, 0] = (model.reshape(2, 1, window) @ observables(window))[:, 0]
    matrices[:, 0, 0] += 1
    return matrices


class MotionLifting:
    """Follows one UAV's whole blobs, and sums their rows into its Gram matrix and drive."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._step = settings.learner, settings.forecast.step
        window = settings.learner.window
        self._tracks, self._observables = Tracks(self._step, window), observables(window)
        self._sums = np.zeros((2, window + 1, window + 1))  # observables, then the target
        self._stamp = -np.inf

    def lift(self, stamp: float, blobs: Array, seen: Array) -> tuple[Array, Array]:
        """Γ_i, of about unit diagonal, and the drive y_iᵀ X_i on the same scale."""
        window, tracks = self._settings.window, self._tracks
        tracks.update(stamp, blobs[blobs[:, CUT] == 0], seen)
        strides = tracks.strides(window + 1)
        strides = strides[(tracks.last == stamp) & (tracks.age > 2.9 * self._step)]
        jolts = strides[:, :-1] - strides[:, 1:]
        walking = is_walking(strides[:, 1:], self._step)
        rows = self._observables[walking.astype(int)] @ strides[:, 1:]
        rows = np.concatenate([rows, jolts[:, :1]], axis=1)
        weight = 1 / (JOLT**2 + (jolts**2).mean(axis=(1, 2)))

        steps, self._stamp = min((stamp - self._stamp) / self._step, 1.0), stamp
        self._sums *= self._settings.forgetting**steps
        products = rows @ rows.transpose(0, 2, 1)
        self._sums += np.einsum(
            "gt,tij->gij", np.stack([~walking, walking]) * weight * steps, products
        )

        gram, drive = np.zeros((2 * window, 2 * window)), np.zeros((1, 2 * window))
        for gait, sums in enumerate(self._sums):
            part = slice(gait * window, (gait + 1) * window)
            scaled = sums / (np.trace(sums[:-1, :-1]) / window + 3)  # a few rows count for little
            gram[part, part], drive[0, part] = scaled[:-1, :-1], scaled[-1, :-1]
        return gram, drive
