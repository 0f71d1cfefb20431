"""How each source errs, learned on line from the tracker's own results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.fusion.tracking.kalman import IDENTITY
from dkoop_ros.perception.observation import Observation

FIRST_ERROR, ERRORS = 0.1, (0.03, 0.6)  # m: the deviation at the start, and its range
FIRST_SAMPLES = 6.0  # innovations that the first deviation is worth
STEP = 2.0  # an innovation is only in part the sensor's error, so learning takes a longer step
LONGEST_STEP = 0.7  # share of the noise that one frame may take away
OUTLIER = 9.0  # squared Mahalanobis distance beyond which an innovation counts for no more
MISS_RATES, CLUTTER = (0.02, 0.6), (1e-4, 0.1)  # their ranges; the second is per m² and frame
MEMORY = 30.0  # s over which a source's habits are learned


@dataclass
class SensorModels(Rows):
    """A row for each source; or one model, with no such axis."""

    name: Array
    noise: Array  # (n, 2, 2): the covariance of a detection's error, m²
    innovations: Array  # that this rests on
    misses: Array  # of someone who was detected in the frame before
    chances: Array  # of such a miss
    unexplained: Array  # detections that were new or false
    area: Array  # m² in which those came

    @classmethod
    def first(cls) -> "SensorModels":
        """Few misses and little clutter, on the strength of little."""
        return cls(*map(np.array, ("", FIRST_ERROR**2 * IDENTITY, 0.0, 0.1, 5.0, 1.0, 1e3)))

    def row(self, name: str) -> "SensorModels":
        """One model, as a table of one row."""
        named = replace(self, name=np.array(name))
        return SensorModels(*(np.array([each]) for each in vars(named).values()))


class Sensors:
    """A source's number is its row."""

    def __init__(self) -> None:
        self.usual = SensorModels.first()  # with which a source off the robot starts
        self.models = self.usual.row("")[np.arange(0)]
        self._numbers: dict[str, int] = {}  # of those that have been heard
        self._above: list[int] = []
        self.stamps = self._periods = np.empty(0)  # of each one's last frame, and the gap before
        self._kept = np.empty(0)  # the share of its past that each model keeps in a frame

    @property
    def miss_rate(self) -> Array:
        return _within(self.models.misses / self.models.chances, *MISS_RATES)

    @property
    def clutter(self) -> Array:
        """New or false detections in a frame, per m²."""
        return _within(self.models.unexplained / self.models.area, *CLUTTER)

    def advance(self, observations: Sequence[Observation], stamp: float) -> Array:
        """To their next frame. Returns their numbers."""
        numbers = np.array([self._number(each) for each in observations])
        self._periods[numbers] = _within(stamp - self.stamps[numbers], 0.03, 4.0)
        self.stamps[numbers] = np.maximum(self.stamps[numbers], stamp)
        self._kept = np.exp(-self._periods / MEMORY)
        untried = numbers[self.models.innovations[numbers] < 1]
        if len(untried) and not observations[0].sensor.aboard:
            self.pool()
            self.models.noise[untried] = self.usual.noise
        return numbers

    def pool(self) -> None:
        """Let the usual model be the mean of the sources off the robot that have shown anything."""
        if tried := [number for number in self._above if self.models.innovations[number] >= 1]:
            _, *own = vars(self.models[np.array(tried)]).values()
            self.usual = SensorModels(self.usual.name, *(np.asarray(a.mean(axis=0)) for a in own))

    def worst_clutter(self, observations: Sequence[Observation]) -> float:
        numbers = [self._number(each) for each in observations]
        return float(self.clutter[numbers].max())

    def outranks(self, one: Array, other: Array) -> Array:
        """For pairs of sources: whether the first has under half the misses and the clutter."""
        rates = np.array([self.miss_rate, self.clutter])
        return np.asarray((2 * rates[:, one] < rates[:, other]).all(axis=0))

    def p_detection(self, numbers: Array, visible: Array, miss_run: float) -> Array:
        """In this frame, given the probability of a detection in the last. Misses come in runs."""
        found_again = 1 - np.exp(-self._periods / miss_run)
        return visible * (1 - self.miss_rate[numbers]) + (1 - visible) * found_again[numbers]

    def count(
        self, sources: Array, misses: Array, chances: Array, unexplained: Array, areas: list[float]
    ) -> None:
        """What one frame of each of these sources has shown. Each argument has a row for each."""
        models, frames = self.models, np.array([misses, chances, unexplained, areas]).T.tolist()
        for k, (missed, tries, strays, area) in zip(sources.tolist(), frames, strict=True):
            kept = self._kept[k]
            if tries > 0.5:
                models.misses[k] = kept * models.misses[k] + missed
                models.chances[k] = kept * models.chances[k] + tries
            if area > 0.5:
                models.unexplained[k] = kept * models.unexplained[k] + strays
                models.area[k] = kept * models.area[k] + area

    def learn_noise(self, numbers: Array, innovations: Array, s: Array, weights: Array) -> None:
        """Stretch each noise until its (p, 2) innovations are as large as their covariances say."""
        models, (x, y) = self.models, _whitened(innovations, s)
        robust = weights * OUTLIER / np.maximum(x * x + y * y, OUTLIER)
        sums = [
            np.bincount(numbers, w)
            for w in (weights, robust * x * x, robust * x * y, robust * y * y)
        ]
        for k, (total, xx, xy, yy) in enumerate(np.array(sums).T.tolist()):  # scalars are quicker
            if total > 1e-3:
                models.innovations[k] = count = self._kept[k] * models.innovations[k] + total
                step = min(STEP * total / (count + FIRST_SAMPLES), LONGEST_STEP)
                gain = step / total
                models.noise[k] = _stretched(
                    models.noise[k], 1 - step + gain * xx, gain * xy, 1 - step + gain * yy
                )
                if k in self._above:
                    models.noise[k] += step * (self._fleet_noise() - models.noise[k])

    def _fleet_noise(self) -> Array:
        """The mean of the sources off the robot, towards which each of them is drawn.

        By itself, one that watches only a corner would put everyone's turn down to its own error.
        """
        weights = self.models.innovations[self._above]
        return np.asarray(self.models.noise[self._above].T @ weights / weights.sum())

    def _number(self, observation: Observation) -> int:
        """One that is heard for the first time may have a saved model."""
        name, aboard = observation.source, observation.sensor.aboard
        if name not in self._numbers:
            if name not in self.models.name:
                self.models += (SensorModels.first() if aboard else self.usual).row(name)
            missing = len(self.models) - len(self.stamps)
            self.stamps = np.append(self.stamps, np.full(missing, -np.inf))
            self._periods = np.append(self._periods, np.zeros(missing))
            self._numbers[name] = int((self.models.name == name).argmax())
            self._above += [] if aboard else [self._numbers[name]]
        return self._numbers[name]


def _within(values: Array, low: float, high: float) -> Array:
    return np.minimum(np.maximum(values, low), high)  # several times faster than np.clip


def _whitened(vectors: Array, covariances: Array) -> tuple[Array, Array]:
    """L⁻¹ v for (n, 2) vectors, where L is the Cholesky factor of each one's covariance."""
    (x, y), (xx, xy, _, yy) = vectors.T, covariances.reshape(-1, 4).T
    slope = xy / xx
    return x / np.sqrt(xx), (y - slope * x) / np.sqrt(yy - slope * xy)


def _stretched(noise: Array, a: float, b: float, c: float) -> list[list[float]]:
    """L [[a, b], [b, c]] Lᵀ for the noise's own factor L, with deviations within ERRORS."""
    (xx, xy), (_, yy) = noise.tolist()
    slope = xy / xx
    rest = yy - slope * xy
    cross = b * math.sqrt(xx * rest)
    xx, xy, yy = a * xx, a * xy + cross, a * slope * xy + 2 * slope * cross + c * rest
    # Half the variances' difference, at twice the angle of the long axis.
    mean, stretch = (xx + yy) / 2, complex((xx - yy) / 2, xy)
    longest, shortest = (
        min(max(mean + k * abs(stretch), ERRORS[0] ** 2), ERRORS[1] ** 2) for k in (1, -1)
    )
    mean = (longest + shortest) / 2
    stretch *= (longest - shortest) / 2 / (abs(stretch) or 1)
    return [[mean + stretch.real, stretch.imag], [stretch.imag, mean - stretch.real]]
