"""A grid of walls with no edge, and its distance transform, worked out a square tile at a time."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.grid import OCCUPIED, Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform

CELL = 0.05  # m, about: a map's cells are split or joined to the nearest size that fits them
TILE = 128  # cells along a side
KEPT_OUT = 100  # in a mask of keep-out zones. Nav2 may cross any cell with less.


@dataclass(frozen=True, eq=False)
class WallGrid:
    """Its cells count from the map's origin, along the map's axes."""

    reach: float  # m up to which distances are worked out
    map: Grid | None = None
    shapes: Octagons = octagons.NONE  # more walls, in cells
    zones: Grid | None = None  # a mask of keep-out zones, in metres along the map's axes
    map_tiles: dict[tuple[int, int], Array | None] = field(default_factory=dict)  # with no shape

    @cached_property
    def cell(self) -> float:
        """In metres."""
        size = self.map.resolution if self.map else CELL
        return size / round(size / CELL) if size > CELL else size * round(CELL / size)

    @cached_property
    def halo(self) -> int:
        """The cells beyond a tile whose walls count in it."""
        return math.ceil(self.reach / self.cell) + 2

    @cached_property
    def extent(self) -> Array:
        """The low and the high corner of the box around all walls, in cells."""
        corners = list(self.shapes.bounds)
        if self.map:
            size = np.multiply(self.map.cells.shape[::-1], self.map.resolution / self.cell)
            corners += [np.zeros(2), size]
        if self.zones:
            corners += [bound / self.cell for bound in self.zones.outline().bounds]
        return np.array([np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)])

    def tile(self, column: int, row: int) -> Array | None:
        """The distances at its cells, and at one more row and column. None if no wall is near."""
        first, size = TILE * np.array([column, row]) - self.halo, TILE + 1 + 2 * self.halo
        low, high = self.shapes.bounds
        near = ((high > first) & (low < first + size)).all(axis=1)
        if not near.any() and (column, row) in self.map_tiles:
            return self.map_tiles[column, row]
        mapped = np.packbits(self._fixed(first, size)).tobytes()
        x, y = first.tolist()
        tile = _tile(mapped, self.shapes[near], x, y, size, self.cell, self.reach)
        if not near.any():
            self.map_tiles[column, row] = tile
        return tile

    def occupied(self, first: Array, size: int) -> Array:
        """Which of a square of cells hold any wall."""
        return _with_shapes(self._fixed(first, size), self.shapes, first)

    def _fixed(self, first: Array, size: int) -> Array:
        """Which of them the map or a zone takes."""
        occupied = self._mapped(first, size)
        if self.zones:
            occupied |= _kept_out(self.zones, self.cell * (first + 0.5), self.cell, size)
        return occupied

    def _mapped(self, first: Array, size: int) -> Array:
        """Which of a square of cells hold any part of the map's walls."""
        occupied = np.zeros((size, size), dtype=bool)
        if not self.map:
            return occupied
        scale, cells = self.cell / self.map.resolution, self.map.cells
        edges = np.floor((first[::-1, None] + np.arange(size + 1)) * scale + 1e-6).astype(int)
        (rows,), (columns,) = (
            ((own[:-1] >= 0) & (own[:-1] < count)).nonzero()
            for own, count in zip(edges, cells.shape, strict=True)
        )
        if len(rows) and len(columns):
            y, x, span = edges[0, rows], edges[1, columns], math.ceil(scale - 1e-6)
            walls = cells[y[0] : y[-1] + span, x[0] : x[-1] + span] > OCCUPIED
            if scale != 1 and walls.any():  # a repeated edge splits a cell, and a leap joins some
                walls = np.logical_or.reduceat(walls, y - y[0], axis=0)
                walls = np.logical_or.reduceat(walls, x - x[0], axis=1)
            if walls.any():
                occupied[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = walls
        return occupied


def _kept_out(zones: Grid, first: Array, spacing: float, size: int) -> Array | bool:
    """Which of a square of points, from the first on, are in a zone."""
    corners = first + spacing * size * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    corners = Transform(zones.origin[2], zones.corner).inverse.apply(corners)
    corners = corners[:, ::-1] / zones.resolution  # as rows and columns of the mask
    low, high = np.maximum([corners.min(axis=0), corners.max(axis=0) + 1], 0).astype(int)
    part = zones.cells[low[0] : high[0], low[1] : high[1]] >= KEPT_OUT
    if not part.any():
        return False
    steps, start = (corners[1:3] - corners[0]).T / size, corners[0] - low - 0.5
    nearest = {"order": 0, "mode": "grid-constant"}
    return np.asarray(ndimage.affine_transform(part, steps, start, (size, size), **nearest))


@lru_cache(maxsize=256)  # most tiles are the same in the next map, and in the next forecast
def _tile(
    mapped: bytes, shapes: Octagons, x: int, y: int, size: int, cell: float, reach: float
) -> Array | None:
    """From the map's cells as bits, and more walls, in the square whose first cell is at x, y."""
    occupied = np.unpackbits(np.frombuffer(mapped, np.uint8), count=size**2).reshape(size, size)
    occupied = _with_shapes(occupied.view(bool), shapes, np.array([x, y]))
    return _around_walls(occupied, cell, reach) if occupied.any() else None


def _with_shapes(occupied: Array, shapes: Octagons, first: Array) -> Array:
    if len(shapes):
        occupied[shapes.moved(Transform(0.0, -first)).cells(occupied.shape)] = True
    return occupied


def _around_walls(occupied: Array, cell: float, reach: float) -> Array:
    """The distances in a tile with its halo. They are worked out only where a wall is near."""
    halo = (len(occupied) - TILE - 1) // 2
    taken = (np.flatnonzero(occupied.any(axis=axis)) for axis in (1, 0))
    rows, columns = (slice(max(own[0] - 2 * halo, 0), min(own[-1], TILE) + 1) for own in taken)
    part = occupied[rows.start : rows.stop + 2 * halo, columns.start : columns.stop + 2 * halo]
    distances = np.full((TILE + 1, TILE + 1), reach, dtype=np.float32)
    distances[rows, columns] = _distances(part, halo, cell, reach)
    return distances.ravel()


def _distances(occupied: Array, halo: int, cell: float, reach: float) -> Array:
    """The exact Euclidean distance transform inside a halo, one axis after the other.

    As it stops at `reach`, a few passes over small integers do: five times quicker than SciPy's.
    """
    surface = occupied.copy()
    surface[1:-1, 1:-1] &= ~(
        occupied[2:, 1:-1] & occupied[:-2, 1:-1] & occupied[1:-1, 2:] & occupied[1:-1, :-2]
    )
    along = ~surface * np.array(halo, dtype=np.min_scalar_type(2 * halo))
    for k in (2**n for n in range(halo.bit_length())):  # in a column, in ever longer leaps
        np.minimum(along[k:], along[:-k] + k, out=along[k:])
        np.minimum(along[:-k], along[k:] + k, out=along[:-k])
    along = np.ascontiguousarray(along[halo:-halo].T, np.min_scalar_type(2 * halo**2)) ** 2
    squared = along[halo:-halo].copy()
    for k in range(1, halo):
        nearer = np.minimum(along[halo - k : -halo - k], along[halo + k : k - halo])
        np.minimum(squared, nearer + k * k, out=squared)
    signed = cell * np.sqrt(squared, dtype=np.float32)
    np.negative(signed, out=signed, where=occupied[halo:-halo, halo:-halo].T)
    return np.asarray(np.minimum(signed - cell / 2, reach).T)
