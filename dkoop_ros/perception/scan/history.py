"""What the last few scans said of a place: that it was free, or that something stood there."""

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.scan.scan import PlacedScan

KEPT, KEPT_APART = 8, 0.28  # scans, and the s between them
LATELY = 4  # the newest so many of them say what was free
BEHIND, BESIDE = 0.2, 0.1  # m by which one must have seen past a place, and on each side of it
STEPPED = 2  # in the time of the newest so many, a walker has not yet left their place
SAME, SAME_ANGLE = 0.08, 0.015  # m, plus rad, within which two returns are of one place


class ScanHistory:
    def __init__(self) -> None:
        self._scans: deque[PlacedScan] = deque(maxlen=KEPT)
        self._returns = cKDTree(np.empty((0, 2)))

    def add(self, scan: PlacedScan) -> None:
        if self._scans and scan.stamp - self._scans[-1].stamp < KEPT_APART:
            return
        self._scans.append(scan)
        if older := [each.returns for each in self._scans][:-STEPPED]:
            self._returns = cKDTree(np.concatenate(older), balanced_tree=False)

    def free(self, positions: Array) -> tuple[Array, Array]:
        """Whether a scan lately saw past each of (m, 2) positions: to a return; and at all.

        The second is weak proof. Dark walls give no return either, nor any at a glancing angle.
        """
        proven, likely = np.zeros((2, len(positions)), dtype=bool)
        for scan in list(self._scans)[-LATELY:]:
            distance, clear = scan.sight(positions, BESIDE)
            past = distance + BEHIND < clear
            proven |= past & (clear < scan.range_max)
            likely |= past
        return proven, likely

    def occupied(self, positions: Array, origin: Array) -> Array:
        """Whether there was a return at each a while ago. They are now seen from `origin`."""
        apart, _ = self._returns.query(positions, distance_upper_bound=1.0)
        return np.asarray(apart < SAME + SAME_ANGLE * length(positions - origin))
