"""A map as part of the simulated world: what a robot can hit, and a beam."""

from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array, as_complex
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.grid import EIGHT, OCCUPIED, UNKNOWN, Grid

SPECK = 0.045  # m²


class Site:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @property
    def area(self) -> Array:
        """x and y of the low corner of the upright box around it, then of the high one."""
        return np.concatenate(self.grid.outline().bounds).ravel().round(6)

    def walls(self, reach: float) -> DistanceField:
        return DistanceField.of(reach, self.grid)

    def is_free(self, points: Array) -> Array:
        """Whether (..., 2) points are on cells that are neither occupied nor unknown."""
        cells = self.grid.sample(points)
        return np.asarray((cells > UNKNOWN) & (cells <= OCCUPIED))

    @property
    def specks(self) -> int:
        """How many walls are no larger than SPECK."""
        sizes = np.bincount(ndimage.label(self.grid.cells > OCCUPIED, EIGHT)[0].ravel())[1:]
        return int(np.count_nonzero(sizes * self.grid.resolution**2 <= SPECK))

    def distance(self, points: Array) -> Array:
        """From (..., 2) points to the centre of the nearest occupied cell; 0 within one."""
        apart = np.minimum(self._surface.query(points)[0], 1e3)
        return np.where(self.grid.sample(points) > OCCUPIED, 0.0, apart)

    def surface_near(self, point: Array, reach: float) -> Array:
        """The (n, 2) centres of the occupied cells within reach that border on others."""
        return np.asarray(self._surface.data[self._surface.query_ball_point(point, reach)])

    def ranges(self, origin: complex, beams: Array, reach: float) -> Array:
        """Along each beam, a complex direction, to the first occupied cell. It may pass `reach`."""
        starts, spans = self.edges
        near = np.abs(starts + spans / 2 - origin) < reach + np.abs(spans) / 2
        start, span = ((each[near, None] * beams.conj()) for each in (starts - origin, spans))
        share = -start.imag / np.where(np.abs(span.imag) < 1e-12, 1e-12, span.imag)
        along = start.real + share * span.real
        met = (share >= -1e-9) & (share <= 1 + 1e-9) & (along > 0)
        return np.where(met, along, np.inf).min(axis=0, initial=np.inf)

    @cached_property
    def _surface(self) -> cKDTree:
        occupied = self.grid.cells > OCCUPIED
        surface = occupied & ~ndimage.binary_erosion(occupied)
        return cKDTree(self.grid.to_world(np.argwhere(surface)[:, ::-1] + 0.5))

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The straight runs between occupied cells and others: starts and spans, both complex."""
        occupied, runs = np.pad(self.grid.cells > OCCUPIED, 1), []
        for cells, order in ((occupied, -1), (occupied.T, 1)):
            change = np.diff((cells[1:] != cells[:-1]).astype(np.int8), axis=1)
            runs.append([np.argwhere(change == side)[:, ::order] for side in (1, -1)])
        starts, ends = (
            as_complex(self.grid.to_world(np.vstack(each))) for each in zip(*runs, strict=True)
        )
        return starts, ends - starts
