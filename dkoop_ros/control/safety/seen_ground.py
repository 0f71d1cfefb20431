"""The ground that the scan has seen free on the way here, and that the body has stood on."""

import math
from collections import deque

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.safety.scans import Scans
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.transform import Transform

KEPT = 24  # scans
APART = 0.3  # of the body's radius, by which any part of it has moved from one to the next


class SeenGround:
    """A scanner does not see all round its robot, whose tail swings where it has looked before."""

    def __init__(self, body: Footprint) -> None:
        self._body, self._views = body, deque[tuple[Transform, Scans]](maxlen=KEPT)

    def add(self, pose: Transform, scans: Scans) -> None:
        if self._body.is_disc:  # which has no tail
            return
        if self._views:
            last, before = self._views[-1]
            turn = abs(math.remainder(pose.yaw - last.yaw, math.tau))
            if before.newest.frame_id != scans.newest.frame_id:
                self.clear()
            elif math.dist(pose.shift, last.shift) / self._body.radius + turn < APART:
                return
        self._views.append((pose, scans))

    def clear(self) -> None:
        self._views.clear()

    def contains(self, points: Array) -> Array:
        """For (n, 2) points."""
        unseen = np.full(len(points), True)
        for pose, scans in reversed(self._views):
            if not len(left := points[unseen]):
                break
            unseen[unseen] = ~scans.sees(left) & (self._body.distance(pose.inverse.apply(left)) > 0)
        return ~unseen
