"""What the last few scans said of a position: that it was free, or that something stood there."""

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.scan.scan import HALF_BODY, PlacedScan

KEPT, KEPT_APART = 8, 0.28  # scans, and the s between them. The newer half says what was free.
STEPPED = 2  # in the time of the newest so many, a walker has not yet left their position
SAME, SAME_ANGLE = 0.08, 0.015  # m, plus rad, within which two returns are of one position


class ScanHistory:
    def __init__(self) -> None:
        self._scans: deque[PlacedScan] = deque(maxlen=KEPT)
        self._returns = cKDTree(np.empty((0, 2)))

    def leads_to(self, scan: PlacedScan) -> bool:
        """Whether neither the time nor the frame has started over."""
        return all(old.stamp < scan.stamp and old.frame_id == scan.frame_id for old in self._scans)

    def add(self, scan: PlacedScan) -> None:
        if self._scans and scan.stamp - self._scans[-1].stamp < KEPT_APART:
            return
        self._scans.append(scan)
        if older := [each.returns for each in self._scans][:-STEPPED]:
            self._returns = cKDTree(np.concatenate(older), balanced_tree=False)

    def free(self, points: Array) -> Array:
        """How surely a scan lately saw past each of (m, 2) points, from 0 to 1."""
        lately = list(self._scans)[-KEPT // 2 :]
        return np.max(
            [np.zeros(len(points)), *(scan.free(points, HALF_BODY) for scan in lately)], axis=0
        )

    def occupied(self, points: Array, origin: Array) -> Array:
        """Whether there was a return at each a while ago. They are now seen from `origin`."""
        apart, _ = self._returns.query(points, distance_upper_bound=1.0)
        return np.asarray(apart < SAME + SAME_ANGLE * length(points - origin))
