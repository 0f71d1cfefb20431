"""How a stream of detections errs, learned on line from the tracker's own results."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.fusion.tracking.kalman import IDENTITY

FIRST_ERROR, ERRORS = 0.1, (0.03, 0.6)  # m: the deviation at the start, and its range
FIRST_SAMPLES = 6.0  # innovations that the first deviation is worth
STEP = 2.0  # an innovation is only in part the sensor's error, so learning takes a longer step
LONGEST_STEP = 0.7  # share of the noise that one frame may take away
OUTLIER = 9.0  # squared Mahalanobis distance beyond which an innovation counts for no more
ELONGATION = 3.0  # most by which the error's deviations may differ between directions
SHORTEST_PERIOD, LONGEST_PERIOD = 0.03, 4.0  # s
MEMORY = 30.0  # s


@dataclass(frozen=True)
class Viewpoint:
    """What is known of a kind of sensor beforehand."""

    column: int  # in the tracks' `visible` and `detected`
    drifts: bool  # whether its error lingers from frame to frame
    miss_run: float  # s that a run of misses lasts, on average
    hiding: float  # by which two people in one blob lower the chance that each is detected
    shift: float  # m by which a blob may be out, if it holds two people or only part of one
    first_motion: float  # the `motion` of a track that it begins


# A UAV's grid, and the robot's scan.
ABOVE = Viewpoint(0, drifts=True, miss_run=0.6, hiding=0.7, shift=0.2, first_motion=1.0)
ABOARD = Viewpoint(1, drifts=False, miss_run=0.12, hiding=0.0, shift=0.12, first_motion=0.1)
VIEWPOINTS = (ABOVE, ABOARD)


@dataclass
class Rate:
    """Events for each chance of one. The values given are those of the prior."""

    events: float
    chances: float
    low: float
    high: float
    kept: float = 1.0  # share of the past that the next count keeps

    @property
    def value(self) -> float:
        return min(max(self.events / self.chances, self.low), self.high)

    def count(self, events: float, chances: float) -> None:
        if chances > 0.5:
            self.events = self.kept * self.events + events
            self.chances = self.kept * self.chances + chances


class SensorModel:
    def __init__(self, viewpoint: Viewpoint = ABOVE) -> None:
        self.viewpoint, self._stamp = viewpoint, -math.inf
        self.noise = FIRST_ERROR**2 * IDENTITY  # covariance of a detection's error, m²
        self.misses = Rate(0.1, 5.0, 0.02, 0.6)  # of someone detected in the frame before
        self.unexplained = Rate(1.0, 1e3, 1e-4, 0.1)  # new or false detections a frame, per m²
        self._innovations, self._period, self._kept = 0.0, viewpoint.miss_run, 1.0

    def advance(self, stamp: float) -> None:
        """To its next frame."""
        seconds = min(max(stamp - self._stamp, 0.0), LONGEST_PERIOD)
        self._stamp = max(stamp, self._stamp)
        self._period, self._kept = max(seconds, SHORTEST_PERIOD), math.exp(-seconds / MEMORY)
        self.misses.kept = self.unexplained.kept = self._kept

    def detection_probability(self, visible: Array) -> Array:
        """In this frame, given the probability of a detection in the last. Misses come in runs."""
        found_again = 1 - math.exp(-self._period / self.viewpoint.miss_run)
        return visible * (1 - self.misses.value) + (1 - visible) * found_again

    def learn_noise(self, innovations: Array, covariances: Array, weights: Array) -> None:
        """Stretch the noise until the (n, 2) innovations are as large as their covariances say."""
        total = weights.sum()
        self._innovations = self._kept * self._innovations + total
        if total < 1e-3:
            return
        white = _whitened(innovations, covariances)
        weights = weights * OUTLIER / np.maximum((white * white).sum(axis=0), OUTLIER)
        step = min(STEP * total / (self._innovations + FIRST_SAMPLES), LONGEST_STEP)
        stretch = (1 - step) * IDENTITY + step / total * (weights * white) @ white.T
        root = np.linalg.cholesky(self.noise)
        self.noise = _bounded(root @ stretch @ root.T)


def _whitened(vectors: Array, covariances: Array) -> Array:
    """L⁻¹ v for (n, 2) vectors, as (2, n), where L is the Cholesky factor of each's covariance."""
    (x, y), (xx, xy, _, yy) = vectors.T, covariances.reshape(-1, 4).T
    slope = xy / xx
    return np.asarray(np.array([x, y - slope * x]) / np.sqrt([xx, yy - slope * xy]))


def _bounded(covariance: Array) -> Array:
    """With the same axes, and with deviations within ERRORS and ELONGATION."""
    (xx, xy), (_, yy) = covariance.tolist()
    # Half the variances' difference, at twice the axis's angle.
    stretch = complex((xx - yy) / 2, xy)
    longest, shortest = (xx + yy) / 2 + abs(stretch), (xx + yy) / 2 - abs(stretch)
    variances = longest, max(shortest, longest / ELONGATION**2)
    longest, shortest = (min(max(v, ERRORS[0] ** 2), ERRORS[1] ** 2) for v in variances)
    mean = (longest + shortest) / 2
    stretch = (longest - shortest) / 2 * stretch / (abs(stretch) or 1)
    return np.array([[mean + stretch.real, stretch.imag], [stretch.imag, mean - stretch.real]])
