"""The motion lifting: a row is one coordinate of one track's recent motion.

The observables are the last displacement and the last N − 1 second differences, in one set of
columns for standing tracks and another for moving ones. The target is the next second difference,
so a model of zeros means constant velocity.
"""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.blobs import CUT
from dkoop_ros.perception.kalman import VELOCITY
from dkoop_ros.perception.tracker import Tracker
from dkoop_ros.settings import Settings

MOVING = 0.2  # m/s
SECOND_DIFFERENCE = 0.03  # m: a typical one. Rows far above it are mix-ups, and weigh less.
SCALES = np.array([0.5, 0.1])  # bring a standing and a moving displacement to about that size
DIAGONAL = 2.0  # of Γ_i, about: against 1 for each neighbour, it sets how soon the data tell
FEW_ROWS = 3.0  # a Gram matrix of no more rows than this counts for little
LARGEST_WEIGHT = 2.0  # in a model, so that no power of its operator can overflow


def displacements(tracker: Tracker, rows: Array, step: float, count: int) -> Array:
    """The filtered velocity times the step, now and at each step before: (n, count, 2).

    Before its first step was over, a track is taken to have moved as it did then.
    """
    settled = tracker.tracks.born[rows, None] + step
    times = np.maximum(tracker.time - step * np.arange(count), settled)
    return step * tracker.states(rows[:, None], times)[..., VELOCITY]


def is_moving(displacements: Array, step: float) -> Array:
    return np.linalg.norm(displacements[:, 0], axis=-1) > step * MOVING


def gains(model: Array, count: int) -> Array:
    """gains[h, moving] maps a track's last N displacements to its travel in h steps."""
    weights = np.clip(model, -LARGEST_WEIGHT, LARGEST_WEIGHT).reshape(2, -1)
    window = weights.shape[1]
    operator = np.zeros((2, window, window)) + np.eye(window, k=-1)
    operator[:, 0, 0] = 1 + weights[:, 0] * SCALES
    operator[:, 0, :-1] += weights[:, 1:]  # a second difference is a displacement less the last
    operator[:, 0, 1:] -= weights[:, 1:]
    ahead = operator[:, :1]  # the first rows of its powers
    while ahead.shape[1] < count:
        ahead, operator = np.concatenate([ahead, ahead @ operator], axis=1), operator @ operator
    return (ahead.cumsum(axis=1) - ahead)[:, :count].swapaxes(0, 1)


class MotionLifting:
    """Follows one UAV's whole blobs, and sums their rows into its Gram matrix and drive."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._step = settings.learner, settings.forecast.step
        window = settings.learner.window
        self._tracker = Tracker(window * self._step)
        self._sums = np.zeros((2, window + 1, window + 1))  # of the target, then the observables

    def lift(self, stamp: float, blobs: Array, seen: Array) -> tuple[Array, Array]:
        """Γ_i, with a diagonal of about DIAGONAL, and the drive y_iᵀ X_i on the same scale."""
        tracker, window = self._tracker, self._settings.window
        steps = min((stamp - tracker.time) / self._step, 1.0)
        tracker.update(stamp, blobs[blobs[:, CUT] == 0], seen)
        tracks = tracker.tracks
        (mature,) = ((tracks.last == stamp) & (stamp - tracks.born > 2.9 * self._step)).nonzero()
        moves = displacements(tracker, mature, self._step, window + 1)
        moving, changes = is_moving(moves[:, 1:], self._step), moves[:, :-1] - moves[:, 1:]
        last = SCALES[moving.astype(int), None, None] * moves[:, 1:2]
        rows = np.concatenate([changes[:, :1], last, changes[:, 1:]], axis=1)
        weights = steps / (SECOND_DIFFERENCE**2 + (changes**2).mean(axis=(1, 2)))
        self._sums *= self._settings.forgetting**steps
        self._sums += np.einsum("gn,nic,njc->gij", [~moving, moving] * weights, rows, rows)

        gram, drive = np.zeros((2 * window, 2 * window)), np.zeros((1, 2 * window))
        for index, sums in enumerate(self._sums):
            part = slice(index * window, (index + 1) * window)
            scaled = DIAGONAL * sums / (sums.diagonal()[1:].mean() + FEW_ROWS)
            gram[part, part], drive[0, part] = scaled[1:, 1:], scaled[0, 1:]
        return gram, drive
