"""How late a UAV's pictures truly are, and how far out, learned against the robot's scan."""

import math

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.fusion.tracking.sensors import MEMORY

DELAYS = np.arange(0.0, 0.85, 0.05)  # s before its stamp at which a picture may have been taken
MATCH = 0.4  # m: deviation of the kernel by which a detection counts as a track's
PRIOR_MATCHES = 8.0  # matches that "on time, and in place" is worth
DELAY_PENALTY = 2.0  # matches by which a delay of one second must fit better than none


class Alignment:
    """Each delay is scored by how near the detections are to where the scan then had people.

    It does not go by the tracker's associations, as those fail just when a UAV is far out.
    """

    def __init__(self) -> None:
        self._matches = np.zeros(len(DELAYS))
        self._errors = np.zeros(len(DELAYS), dtype=complex)  # their sum, by the same weights
        self._stamp = -math.inf

    @property
    def delay(self) -> float:
        """Seconds by which a stamp is later than its picture."""
        return float(DELAYS[self._best])

    @property
    def offset(self) -> Array:
        """From where someone is to where the UAV shows them, (2,)."""
        return as_xy(self._offsets[self._best])

    def learn(self, stamp: float, positions: Array, scanned: Array) -> None:
        """From the (m, 2) positions in one frame, and where the scan had people at each delay."""
        if not len(scanned) or not len(positions):
            return
        then = as_complex(scanned)  # (tracks, delays)
        error = as_complex(positions)[:, None, None] - then
        apart = np.abs(error - self._offsets)
        error = np.take_along_axis(error, apart.argmin(axis=0)[None], 0)[0]
        weight = np.exp(-0.5 * np.minimum(apart.min(axis=0) / MATCH, 10) ** 2)
        kept, self._stamp = math.exp(-abs(stamp - self._stamp) / MEMORY), stamp
        self._matches = kept * self._matches + weight.sum(axis=0)
        self._errors = kept * self._errors + (weight * error).sum(axis=0)

    def move(self, shift: Array) -> None:
        """From now on, the UAV shows everyone this much further from where the scan has them."""
        self._errors = self._errors + self._matches * as_complex(shift)

    @property
    def _best(self) -> int:
        return int((self._matches - DELAY_PENALTY * DELAYS).argmax())

    @property
    def _offsets(self) -> Array:
        return self._errors / (self._matches + PRIOR_MATCHES)
