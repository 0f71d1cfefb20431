"""The walls that a scan has shown, remembered while they are hidden or behind the robot."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows, as_complex, as_xy
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons, normals
from dkoop_ros.sensing.scan import PlacedScan

CELL = 0.1  # m: one point is kept in each
MEMORY, REACH = 30.0, 16.0  # s and m beyond which a point is forgotten, as odometry drifts
BEHIND, BESIDE = 0.15, 0.05  # m that beams must pass beyond a point, and on each side, to clear it
# A point's evidence rises by 1 with each return, up to a limit, and falls with a beam through it.
SHOWN, MOST_EVIDENCE = 2.0, 8.0
THROUGH, THROUGH_TO_NOTHING = 4.0, 1.0  # a wall gives no return at a glancing angle either
TILES = (16, 8, 4)  # cells along the side of a piece: the largest that is thin enough
THICKEST, SKIN = 0.16, 0.03  # m across such a piece's points, and m around them
WIDEST_GAP = 0.35  # m between them along it: a wider one may be a doorway
_ROW = 2**32  # a cell's key is its row times this, plus its column
_AROUND = (np.array([[-_ROW], [0], [_ROW]]) + [-1, 0, 1]).ravel()


@dataclass(frozen=True)
class _Points(Rows):
    key: Array  # (n,): ascending
    place: Array  # (n, 2)
    evidence: Array
    surface: Array  # whether it has been part of a long surface, and not just of a rod
    last: Array  # s: the time of its latest return

    @classmethod
    def of(cls, stamp: float, places: Array, surface: Array) -> "_Points":
        """A long surface is shown at once, and a lone return only if it comes again."""
        evidence = np.where(surface, SHOWN, 1.0)
        return cls(_keys(places), places, evidence, surface, np.full(len(places), stamp))


class Walls:
    """In the odometry's frame."""

    def __init__(self) -> None:
        self._points = _Points.of(0.0, np.empty((0, 2)), np.empty(0, dtype=bool))

    def touch(self, places: Array) -> Array:
        """Whether each of (m, 2) places is in or beside a cell of a long surface."""
        keys = self._points.key[self._points.surface]
        if not len(keys):
            return np.zeros(len(places), dtype=bool)
        wanted = _keys(places)[:, None] + _AROUND
        return np.asarray((keys.take(keys.searchsorted(wanted), mode="clip") == wanted).any(axis=1))

    def clear(self, scan: PlacedScan) -> None:
        """Forget what this scan sees through, and what is old or far."""
        points = self._points
        distance, clear = scan.sight(points.place, BESIDE)
        against = np.where(clear < scan.range_max, THROUGH, THROUGH_TO_NOTHING)
        points.evidence[:] -= against * (distance + BEHIND < clear)
        recent = scan.stamp - points.last < MEMORY
        self._points = points[(points.evidence > 0) & recent & (distance < REACH)]

    def add(self, stamp: float, places: Array, surface: Array) -> None:
        """(m, 2) returns, and whether each is part of a long surface."""
        both = _Points.of(stamp, places, surface) + self._points
        both = both[both.key.argsort(kind="stable")]  # in each cell, the new ones come first
        firsts = _firsts(both.key)
        if len(firsts):
            new = both.last == stamp
            gain, before = (np.maximum.reduceat(both.evidence * n, firsts) for n in (new, ~new))
            self._points = both[firsts]
            self._points.evidence[:] = np.minimum(before + gain, MOST_EVIDENCE)
            self._points.surface[:] = np.logical_or.reduceat(both.surface, firsts)

    def shapes(self) -> Octagons:
        """Few octagons over the points: long along straight walls, and small elsewhere."""
        places, pieces = self._points.place[self._points.evidence >= SHOWN], [octagons.NONE]
        for cells in TILES:
            if not len(places):
                break
            tile = _keys(places, cells * CELL)
            order = tile.argsort(kind="stable")
            places, firsts = places[order], _firsts(tile[order])
            counts = np.diff(firsts, append=len(places))
            shapes, gaps = _enclose(places, firsts, counts)
            thin = shapes.reach[:, 2] + shapes.reach[:, 6] < THICKEST + 2 * SKIN
            fits = thin & (gaps < WIDEST_GAP) | (cells == TILES[-1])
            pieces.append(shapes[fits])
            places = places[~fits.repeat(counts)]
        return Octagons.joined(pieces)


def _keys(places: Array, size: float = CELL) -> Array:
    column, row = np.floor(places / size).astype(np.int64).T
    return np.asarray(row * _ROW + column)


def _firsts(keys: Array) -> Array:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def _enclose(places: Array, firsts: Array, counts: Array) -> tuple[Octagons, Array]:
    """An octagon around each run of (n, 2) places, on its principal axis; and the widest gap."""
    points = as_complex(places)
    centre = np.add.reduceat(points, firsts) / counts
    offset = points - centre.repeat(counts)
    angle = np.angle(np.add.reduceat(offset**2, firsts)) / 2
    local = as_xy(offset * np.exp(-1j * angle).repeat(counts))
    reach = np.maximum.reduceat(local @ normals(0.0).T, firsts)
    along = local[np.lexsort((local[:, 0], firsts.repeat(counts))), 0]
    gaps = np.maximum.reduceat(np.diff(along, append=along[-1]), firsts)  # < 0 between two runs
    return Octagons(as_xy(centre), angle, reach + SKIN), gaps
