"""A simulated detector: the true positions, with the errors that real detectors make."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array

PERSISTENCE = 0.45  # s for which a miss, an error or a false alarm lingers, on average


@dataclass(frozen=True)
class DetectorErrors:
    """Each is as the setting `world.` of the same name."""

    miss_rate: float = 0.0
    false_alarms: float = 0.0
    position_error: float = 0.0


class NoisyDetector:
    """Misses come in runs, errors drift, and false alarms linger. Frames must come in order."""

    def __init__(self, errors: DetectorErrors, area: Array, seed: int) -> None:
        self._errors, self._area, self._seed = errors, area, seed
        self._time = -math.inf
        self._people: dict[float, tuple[bool, Array]] = {}  # by id: missed, and by how much off
        self._ghosts = np.empty((0, 2))

    def detect(self, time: float, ids: Array, positions: Array) -> Array:
        """What it reports, (m, 2), of the people at (n, 2) places."""
        errors = self._errors
        random = np.random.default_rng([self._seed, round(1e3 * time) % 2**32, 1])
        kept, self._time = math.exp(-abs(time - self._time) / PERSISTENCE), time
        missed = random.random(len(ids)) < errors.miss_rate
        offsets = random.normal(0, errors.position_error, positions.shape)
        for row, person in enumerate(ids):
            if before := self._people.get(person):
                missed[row] = before[0] if random.random() < kept else missed[row]
                offsets[row] = kept * before[1] + math.sqrt(1 - kept**2) * offsets[row]
        self._people = dict(zip(ids, zip(missed, offsets, strict=True), strict=True))
        count = random.poisson((1 - kept) * errors.false_alarms)
        fresh = random.uniform(self._area[:2], self._area[2:], (count, 2))
        self._ghosts = np.r_[self._ghosts[random.random(len(self._ghosts)) < kept], fresh]
        return np.r_[(positions + offsets)[~missed], self._ghosts]
