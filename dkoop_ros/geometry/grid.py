"""Occupancy grids: their geometry and their tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dkoop_ros.arrays import Array, as_complex
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.cover import cover
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import MAX_CELLS, MAX_COORDINATE, MAX_MAP_CELLS

UNKNOWN, OCCUPIED = -1, 50  # cell values; a cell above the second holds an obstacle
SMALLEST_HOLE = 0.3  # m: a narrower strip of unobserved space hides nobody
EIGHT = np.ones((3, 3), dtype=bool)  # the neighbours that join cells into a region
Tile = tuple[slice, slice]


@dataclass(frozen=True)
class Grid:
    """cells[row, column] is 0..100 or UNKNOWN. Columns run along the origin's x axis."""

    stamp: float
    frame_id: str
    origin: tuple[float, float, float]  # x, y and yaw of the first cell's outer corner
    resolution: float
    cells: Array

    def __post_init__(self) -> None:
        if not all(abs(value) < MAX_COORDINATE for value in self.origin):
            raise InputError(f"the grid's origin is NaN or out of range: {self.origin}")
        if not 0.005 <= self.resolution <= 10:
            raise InputError(f"the grid's resolution must be 0.005 to 10 m, not {self.resolution}")
        rows, columns = self.cells.shape
        check_size(rows, columns, MAX_MAP_CELLS)

    @property
    def geometry(self) -> tuple[object, ...]:
        """Grids with equal geometries have their cells in the same places."""
        return self.origin, self.resolution, self.cells.shape

    @property
    def corner(self) -> Array:
        """The origin's x and y."""
        return np.array(self.origin[:2])

    @property
    def _axes(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])

    def to_world(self, local: Array) -> Array:
        """From (..., 2) columns and rows, counted in cells from the origin, to metres."""
        return local @ (self._axes * self.resolution) + self.origin[:2]

    def centres(self, tile: Tile = (slice(None), slice(None))) -> Array:
        """Where the cells are, (rows, columns, 2)."""
        rows, columns = (np.arange(n)[part] for n, part in zip(self.cells.shape, tile, strict=True))
        return self.to_world(np.stack(np.meshgrid(columns, rows), axis=-1) + 0.5)

    def sample(self, points: Array) -> Array:
        """The cells under (..., 2) points; UNKNOWN off the grid."""
        turn = complex(math.cos(self.origin[2]), -math.sin(self.origin[2])) / self.resolution
        local = (as_complex(points) - complex(*self.corner)) * turn
        rows, columns = self.cells.shape
        column, row = np.floor(local.real), np.floor(local.imag)
        within = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        values = np.full(within.shape, UNKNOWN, dtype=np.int8)
        values[within] = self.cells[row[within].astype(int), column[within].astype(int)]
        return values

    def tile(self, tile: Tile) -> "Grid":
        x, y = self.to_world(np.array([tile[1].start, tile[0].start]))
        return replace(self, origin=(x, y, self.origin[2]), cells=self.cells[tile])

    def patched(self, stamp: float, column: int, row: int, cells: Array) -> "Grid":
        """With a rectangle of newer cells, whose first one goes to this column and row."""
        (height, width), (rows, columns) = cells.shape, self.cells.shape
        if not (0 <= row <= rows - height and 0 <= column <= columns - width):
            raise InputError(
                f"an update of {width} x {height} cells at ({column}, {row}) "
                f"does not lie in the grid of {columns} x {rows}"
            )
        whole = self.cells.copy()
        whole[row : row + height, column : column + width] = cells
        return replace(self, stamp=stamp, cells=whole)

    def cover(self, mask: Array, tolerance: float) -> Octagons:
        """Octagons over a mask that starts at the grid's first cell, and `tolerance` m beyond."""
        pieces = cover(mask, max(1.0, tolerance / self.resolution))
        angle, reach = pieces.angle + self.origin[2], pieces.reach * self.resolution
        return Octagons(self.to_world(pieces.centre), angle, reach)

    def outline(self) -> Octagons:
        """The grid's rectangle."""
        return _outline(self.origin, self.resolution, self.cells.shape)

    def seen(self) -> Octagons:
        """The ground under the known cells."""
        if self.cells.min() > UNKNOWN:
            return self.outline()
        return self.cover(self.cells != UNKNOWN, SMALLEST_HOLE)


@lru_cache(maxsize=512)  # a view that stays keeps what its octagon has worked out
def _outline(origin: tuple[float, ...], resolution: float, shape: tuple[int, ...]) -> Octagons:
    (x, y, yaw), (width, length) = origin, np.multiply(shape, resolution)
    centre = Transform(yaw, np.array([x, y])).apply(np.array([length, width]) / 2)
    return Octagons.boxes(centre, yaw, length, width)


def check_size(rows: int, columns: int, most: int = MAX_CELLS) -> None:
    if not 0 < rows * columns <= most:
        raise InputError(f"a grid must have 1 to {most:,} cells, not {columns} x {rows}")


def tiles(
    shape: tuple[int, ...], count: int, widths: Sequence[float] = (), overlap: int = 0
) -> list[Tile]:
    """Split a grid into strips across its longer side; a large fleet gets rows of strips."""
    if widths and len(widths) != count:
        raise InputError(f"world.widths has {len(widths)} entries for {count} UAVs")
    bands = 1 if widths else max(k for k in range(1, math.isqrt(count) + 1) if count % k == 0)

    def cut(length: int, shares: Sequence[float]) -> list[slice]:
        edges = np.round(np.cumsum([0, *shares]) / sum(shares) * length).astype(int)
        if (np.diff(edges) < 1).any():
            raise InputError(f"{shape[1]} x {shape[0]} cells cannot be split among {count} UAVs")
        spans = zip(edges[:-1], edges[1:], strict=True)
        return [slice(max(a - overlap, 0), min(b + overlap, length)) for a, b in spans]

    strips, rows = cut(max(shape), widths or [1] * (count // bands)), cut(min(shape), [1] * bands)
    wide = shape[1] >= shape[0]
    return [(row, strip) if wide else (strip, row) for row in rows for strip in strips]
