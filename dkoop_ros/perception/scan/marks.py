"""The walls that a scan has shown, remembered while they are hidden or behind the robot."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.pieces import ROW, cell_keys, enclose, firsts_of
from dkoop_ros.perception.scan.scan import PlacedScan

CELL = 0.1  # m: one point is kept in each
MEMORY, REACH = 30.0, 16.0  # s and m beyond which a point is forgotten, as odometry drifts
BEHIND, BESIDE = 0.15, 0.05  # m that beams must pass beyond a point, and on each side, to clear it
# A point's evidence rises by 1 with each return, up to a limit, and falls with a beam through it.
SHOWN, MOST_EVIDENCE = 2.0, 8.0
THROUGH, THROUGH_TO_NOTHING = 4.0, 1.0  # a wall gives no return at a glancing angle either
TILES = (1.6, 0.8, 0.4)  # m along the side of a piece: the largest that is thin enough
THICKEST, SKIN = 0.16, 0.03  # m across such a piece's points, and m around them
WIDEST_GAP = 0.35  # m between them along it: a wider one may be a doorway
_AROUND = (np.array([[-ROW], [0], [ROW]]) + [-1, 0, 1]).ravel()


@dataclass(frozen=True)
class _Points(Rows):
    key: Array  # (n,): ascending
    position: Array  # (n, 2)
    evidence: Array
    surface: Array  # whether it has been part of a long surface, and not just of a rod
    last: Array  # s: the time of its latest return

    @classmethod
    def of(cls, stamp: float, positions: Array, surface: Array) -> "_Points":
        """A long surface is shown at once, and a lone return only if it comes again."""
        evidence = np.where(surface, SHOWN, 1.0)
        return cls(
            cell_keys(positions, CELL), positions, evidence, surface, np.full(len(positions), stamp)
        )


class Walls:
    """In the odometry's frame."""

    def __init__(self) -> None:
        self._points = _Points.of(0.0, np.empty((0, 2)), np.empty(0, dtype=bool))

    def touch(self, positions: Array) -> Array:
        """Whether each of (m, 2) positions is in or beside a cell of a long surface."""
        keys = self._points.key[self._points.surface]
        if not len(keys):
            return np.zeros(len(positions), dtype=bool)
        wanted = cell_keys(positions, CELL)[:, None] + _AROUND
        return np.asarray((keys.take(keys.searchsorted(wanted), mode="clip") == wanted).any(axis=1))

    def clear(self, scan: PlacedScan) -> None:
        """Forget what this scan sees through, and what is old or far."""
        points = self._points
        distance, clear = scan.sight(points.position, BESIDE)
        against = np.where(clear < scan.range_max, THROUGH, THROUGH_TO_NOTHING)
        points.evidence[:] -= against * (distance + BEHIND < clear)
        recent = scan.stamp - points.last < MEMORY
        self._points = points[(points.evidence > 0) & recent & (distance < REACH)]

    def add(self, stamp: float, positions: Array, surface: Array) -> None:
        """(m, 2) returns, and whether each is part of a long surface."""
        both = _Points.of(stamp, positions, surface) + self._points
        both = both[both.key.argsort(kind="stable")]  # in each cell, the new ones come first
        firsts = firsts_of(both.key)
        if len(firsts):
            new = both.last == stamp
            gain, before = (np.maximum.reduceat(both.evidence * n, firsts) for n in (new, ~new))
            self._points = both[firsts]
            self._points.evidence[:] = np.minimum(before + gain, MOST_EVIDENCE)
            self._points.surface[:] = np.logical_or.reduceat(both.surface, firsts)

    def shapes(self) -> Octagons:
        positions = self._points.position[self._points.evidence >= SHOWN]
        return enclose(positions, TILES, THICKEST, WIDEST_GAP, SKIN)
