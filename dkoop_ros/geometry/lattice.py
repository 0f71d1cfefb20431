"""Points in rows and columns, and the octagons that come near them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, as_xy, ranges
from dkoop_ros.geometry.octagons import CORNER, Octagons

BATCH = 20_000  # pairs of a node and an octagon that are worked on at once: a millisecond or two


@dataclass(frozen=True)
class Lattice:
    """Its nodes are numbered along the rows, which run in x."""

    first: Array  # (2,): where node 0 is
    spacing: float  # m
    shape: tuple[int, ...]  # rows and columns

    @cached_property
    def points(self) -> Array:
        """(nodes, 2)."""
        ys, xs = (self.spacing * np.arange(count) for count in self.shape)
        return as_xy((xs + 1j * ys[:, None] + complex(*self.first)).ravel())

    def near(self, shapes: Octagons, metres: float) -> Iterator[tuple[Array, Array]]:
        """In batches: nodes that may be so near to an octagon, and their gaps to that one."""
        low, high = ((corner - self.first) / self.spacing for corner in shapes.bounds)
        margin, size = CORNER * metres / self.spacing + 1e-6, self.shape[::-1]
        left, bottom = np.ceil(low - margin).clip(0, size).astype(int).T
        right, top = np.floor(high + margin + 1).clip(0, size).astype(int).T
        shape, row = ranges(bottom, top - bottom)
        starts, widths = row * size[0] + left[shape], (right - left)[shape]
        batch = (widths.cumsum() - widths) // BATCH
        for some in np.split(np.arange(len(row)), np.flatnonzero(batch[1:] > batch[:-1]) + 1):
            run, nodes = ranges(starts[some], widths[some])
            yield nodes, shapes.gaps_of(shape[some][run], self.points.take(nodes, 0))
