"""The cells in which a sensor has seen something static, kept while they are out of its view."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows, pairs_within
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.outlines import ROW, cell_keys, firsts_of, outline
from dkoop_ros.perception.observation import FieldOfView, StaticPoints
from dkoop_ros.settings import LEG_REACH

CELL = 0.1  # m. Each keeps the mean of its newest points, so a shape is finer than its cells.
MEMORY = 30.0  # s after which a mark is forgotten, as odometry drifts
# A mark's evidence rises by 1 with each point, up to a limit, and falls where it is seen free.
SHOWN, MOST_EVIDENCE, CLEARING = 2.0, 8.0, 4.0
SKIN = 0.01  # m around the points
_AROUND = (np.array([[-ROW], [0], [ROW]]) + [-1, 0, 1]).ravel()


@dataclass(frozen=True)
class _Cells(Rows):
    key: Array  # (n,): ascending
    position: Array  # (n, 2)
    evidence: Array
    wall: Array  # whether it has been part of a long surface
    last: Array  # s: the time of its latest point

    @classmethod
    def of(cls, stamp: float, points: StaticPoints) -> "_Cells":
        """A wall is shown at once, and anything else only if it comes again."""
        key, evidence = cell_keys(points.position, CELL), np.where(points.wall, SHOWN, 1.0)
        return cls(key, points.position, evidence, points.wall, np.full(len(points), stamp))


class Marks:
    """In one frame, which for a scan is the odometry's."""

    def __init__(self) -> None:
        self._cells = _Cells.of(0.0, StaticPoints(np.empty((0, 2)), np.empty(0, dtype=bool)))

    def update(self, stamp: float, points: StaticPoints, view: FieldOfView) -> None:
        """Clear what is seen to be gone, and mark these points."""
        old = self._cells
        old.evidence[:] -= CLEARING * view.free(old.position)
        both = _Cells.of(stamp, points) + old[(old.evidence > 0) & (stamp - old.last < MEMORY)]
        self._cells = both = both[both.key.argsort(kind="stable")]  # in a cell, the new come first
        if len(firsts := firsts_of(both.key)):
            new = both.last == stamp
            gain, before = (np.maximum.reduceat(both.evidence * n, firsts) for n in (new, ~new))
            self._cells = both[firsts]
            self._cells.evidence[:] = np.minimum(before + gain, MOST_EVIDENCE)
            weight = np.where(new, 1.0, 1e-9)[:, None]  # the old one counts only by itself
            sums = (np.add.reduceat(each, firsts) for each in (weight * both.position, weight))
            self._cells.position[:] = np.divide(*sums)
            self._cells.wall[:] = np.logical_or.reduceat(both.wall, firsts)

    def erase(self, positions: Array) -> None:
        """The marks of people at these (n, 2) positions."""
        cells = self._cells
        (small,) = (~cells.wall).nonzero()
        _, near = pairs_within(positions, np.full(len(positions), LEG_REACH), cells.position[small])
        cells.evidence[small[near]] = 0

    def on_wall(self, points: Array) -> Array:
        """Whether each of (m, 2) points is in or beside a cell of a wall."""
        keys = self._cells.key[self._cells.wall]
        if not len(keys):
            return np.zeros(len(points), dtype=bool)
        wanted = cell_keys(points, CELL)[:, None] + _AROUND
        return np.asarray((keys.take(keys.searchsorted(wanted), mode="clip") == wanted).any(axis=1))

    def outlines(self, stamp: float) -> Octagons:
        cells = self._cells
        return outline(
            cells.position[(cells.evidence >= SHOWN) & (stamp - cells.last < MEMORY)], SKIN
        )
