"""The motion lifting's operator: how it is fitted, and what it forecasts.

A track's deviation at time t is how far it will be from where the flow's particles take it: on
ground that is not known, straight on. Row k of Z maps ψ to the deviation at TIMES[k].

A UAV sees nobody for long, and those whom it sees longest are the slow ones. So only one WINDOW is
ever measured. The rest of a deviation is that which Z forecasts from the window's end, which
comes to the same as taking powers of the Koopman operator ψ(t + WINDOW) = K ψ(t).
"""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows, find, length
from dkoop_ros.fusion.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.prediction.flow import STEP
from dkoop_ros.prediction.observables import WIDTH, Observed
from dkoop_ros.settings import LearnerSettings

WINDOW = 1.2  # s: short enough to stay in one view
TIMES = WINDOW * np.array([1 / 3, 1, 2, 3, 4])
_ONE_WINDOW = 1  # its place among those
SHAPE = (len(TIMES), WIDTH)  # of Z
USUAL_ERROR = 0.15  # m/s. A window that is further out weighs less: least absolute deviations.
# Γ_i is scaled to about this diagonal, against 1 for each neighbour. A lower one pools the data
# more closely, but takes more rounds than a poor network gives.
DIAGONAL = 20.0
PRIOR = 0.15  # added to that, beside learner.ridge, so that a few windows make no wild model
LITTLE = 40.0  # a Gram matrix with no larger a diagonal than this counts for little
_PRIOR = PRIOR * np.eye(WIDTH)


@dataclass(frozen=True)
class Windows(Rows):
    """What n tracks did over one WINDOW."""

    psi: Array  # (n, WIDTH, 2), at its start
    later_psi: Array  # at its end
    deviation: Array  # (n, TIMES, 2), if they go on from its end as the particles do

    @classmethod
    def between(cls, start: Observed, end: Observed, which: Array, tracker: Tracker) -> "Windows":
        """Of the tracks in the mask `which` at the start that are still there."""
        then, now = start.sample, end.sample
        before, after = find(np.where(which, then.number, -1), now.number)
        measured = np.minimum(TIMES, min(WINDOW, now.time - then.time))  # s of each of TIMES
        states = tracker.states(now.rows[after, None], then.time + measured)
        path = states[..., POSITION] + (TIMES - measured)[:, None] * states[..., VELOCITY]
        first = tracker.states(now.rows[after, None], np.array([then.time]))  # as corrected since
        straight_on = first[..., POSITION] + TIMES[:, None] * first[..., VELOCITY]
        bends = end.particles.mean(TIMES - measured)[after] - start.particles.mean(TIMES)[before]
        return cls(start.psi[before], end.psi[after], path - straight_on + bends)

    @property
    def change(self) -> Array:
        """Their mean velocity over the window, less the particles'."""
        return self.deviation[:, _ONE_WINDOW] / WINDOW


class OperatorFit:
    """One learner's sums of outer products. A row is one coordinate of one window."""

    def __init__(self, settings: LearnerSettings) -> None:
        self._forgetting = settings.forgetting ** round(WINDOW / STEP)  # which is for one step
        self._ridge = settings.ridge
        self._solution: Array | None = None
        self.gram, self.transition = np.zeros((WIDTH, WIDTH)), np.zeros((WIDTH, WIDTH))
        self.deviation = np.zeros(SHAPE)

    def add(self, windows: Windows, z: Array) -> None:
        error = length(windows.change - z[_ONE_WINDOW] @ windows.psi / WINDOW)
        weights = 1 / np.hypot(error, USUAL_ERROR)
        weighted, kept = _rows(weights[:, None, None] * windows.psi), self._forgetting
        self.gram = kept * self.gram + _rows(windows.psi).T @ weighted  # Σ w ψ ψᵀ
        self.transition = kept * self.transition + _rows(windows.later_psi).T @ weighted  # Σ w ψ⁺ψᵀ
        self.deviation = kept * self.deviation + _rows(windows.deviation).T @ weighted  # Σ w d ψᵀ
        self._solution = None

    def system(self, z: Array) -> tuple[Array, Array]:
        """Γ_i and the drive B_i, given the model so far."""
        drive = self.deviation.copy()
        drive[2:] += z[1:-1] @ self.transition  # TIMES[k] is a window past TIMES[k − 1]
        scale = DIAGONAL / (self.gram.trace() / WIDTH + LITTLE)
        return scale * self.gram + _PRIOR, scale * drive

    @property
    def solution(self) -> Array:
        """Z from these sums alone. Each row rests on the one before, so each takes a pass."""
        if self._solution is None:
            z: Array = np.zeros(SHAPE)
            gain = np.linalg.inv(self.system(z)[0] + self._ridge * np.eye(WIDTH))
            for _ in TIMES:
                z = self.system(z)[1] @ gain
            self._solution = z
        return self._solution


def interpolation(times: Array) -> Array:
    """The matrix that takes deviations at TIMES to mean deviating velocities at other times."""
    return np.column_stack([np.interp(times, TIMES, row) for row in np.eye(len(TIMES))]) / TIMES


def _rows(vectors: Array) -> Array:
    """(n, k, 2) as (2n, k)."""
    return vectors.swapaxes(1, 2).reshape(-1, vectors.shape[1])
