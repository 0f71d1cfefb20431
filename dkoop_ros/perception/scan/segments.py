"""A scan's returns, cut into the surfaces that they lie on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.perception.scan.scan import PlacedScan

JOINED, JOINED_SPACINGS = 0.09, 1.3  # m, plus the arc between two beams so many times
LOST_BEAMS = 2  # in a row, across which a surface goes on
# A wall that is met at a glancing angle has its returns far apart, but evenly so.
EVEN, EVEN_SHARE = 0.06, 0.3  # m, plus a share of its length, by which a step may differ


@dataclass(frozen=True)
class Segments:
    """k runs of neighbouring returns."""

    points: Array  # (m, 2): the returns, run after run
    starts: Array  # (m,): whether a run begins at each
    origin: Array  # (2,): the scanner
    spacing: float  # rad between beams

    @classmethod
    def of(cls, scan: PlacedScan) -> "Segments":
        points, ranges = as_complex(scan.returns), scan.ranges[scan.hits]
        bearings = scan.bearings[scan.hits]
        step, turn = points - _before(points), (bearings - _before(bearings)) % (2 * np.pi)
        adjacent = turn < (LOST_BEAMS + 1.5) * scan.spacing
        near = np.abs(step) < JOINED + JOINED_SPACINGS * ranges * np.minimum(turn, 2 * scan.spacing)
        stride = step / np.maximum(np.round(turn / scan.spacing), 1)
        even = np.abs(stride - _before(stride)) < EVEN + EVEN_SHARE * np.abs(stride)
        even &= adjacent & _before(adjacent)
        straight = even & _after(even)  # this step is the middle one of three like each other
        starts = ~(adjacent & near | straight | _before(straight) | _after(straight))
        first = int(starts.argmax()) if len(starts) else 0  # a run may span the end of the turn
        points, starts = (np.concatenate([a[first:], a[:first]]) for a in (points, starts))
        starts[:1] = True
        return cls(as_xy(points), starts, scan.origin, scan.spacing)

    def __len__(self) -> int:
        return len(self._firsts)

    @cached_property
    def label(self) -> Array:
        """The run of each return."""
        return self.starts.cumsum() - 1

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.label)

    @cached_property
    def centres(self) -> Array:
        """The mean of each run's returns, (k, 2)."""
        return np.add.reduceat(self.points, self._firsts) / self.counts[:, None]

    @cached_property
    def lengths(self) -> Array:
        """Twice the distance from each run's first or last return to its centre, in m."""
        points, centres = as_complex(self.points), as_complex(self.centres)
        return 2 * np.maximum.reduceat(np.abs(points - centres[self.label]), self._firsts)

    @cached_property
    def widths(self) -> Array:
        """How wide each run looks from the scanner, in m."""
        return self.counts * self.spacing * np.abs(as_complex(self.centres - self.origin))

    def share(self, which: Array) -> Array:
        """Of each run's returns, those in a mask."""
        return np.bincount(self.label, which) / self.counts

    def only(self, which: Array) -> "Segments":
        kept = which[self.label]
        return replace(self, points=self.points[kept], starts=self.starts[kept])

    def cut(self, metres: float) -> "Segments":
        """The longer runs in even pieces of about that length."""
        pieces = np.maximum(np.ceil(self.lengths / metres), 1)[self.label]
        along = np.arange(len(self.points)) - self._firsts[self.label]
        piece = along * pieces // self.counts[self.label]
        return replace(self, starts=self.starts | (piece != _before(piece)))

    @cached_property
    def _firsts(self) -> Array:
        return self.starts.nonzero()[0]


def _before(values: Array) -> Array:
    """Each one's predecessor, round the turn."""
    return np.concatenate([values[-1:], values[:-1]])


def _after(values: Array) -> Array:
    return np.concatenate([values[1:], values[:1]])
