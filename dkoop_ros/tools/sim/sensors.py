"""What the stack sees in place of the true positions."""

import math
from typing import Protocol

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.sighting import Sighting

SLOWEST_DETECTOR = 1.0  # s between frames; a longer gap is frames with nobody in them


class Sensor(Protocol):
    name: str
    begins: float  # the time of its first frame

    def sighting(self, time: float) -> Sighting:
        """The newest one at this time on the scene's clock, and never a later one."""


class Detections:
    """A detector's recorded output, of which the frame nearest to each period is taken.

    `times` is (n,) and `places` (n, 2). A frame with no rows shows empty ground.
    """

    def __init__(self, name: str, times: Array, positions: Array, period: float) -> None:
        order = np.argsort(times, kind="stable")
        self.name, self.begins, self._period = name, float(times.min()), period
        self._frames, firsts = np.unique(times[order], return_index=True)
        self._positions = np.split(positions[order], firsts[1:])
        gap = float(np.median(np.diff(self._frames))) if len(self._frames) > 1 else period
        self._reach = (gap if gap <= SLOWEST_DETECTOR else period) / 2 + 1e-6

    def sighting(self, time: float) -> Sighting:
        count = math.floor((time + self._reach) / self._period)
        while (sighting := self._near(count * self._period)).stamp > time + 1e-6:
            count -= 1
        return sighting

    def _near(self, time: float) -> Sighting:
        first, last = self._frames.searchsorted([time - self._reach, time + self._reach])
        if first == last:
            return Sighting(time)
        nearest = first + np.abs(self._frames[first:last] - time + 1e-7).argmin()
        return Sighting(float(self._frames[nearest]), self._positions[nearest])
