"""A grid of walls, and the signed distance from any point to the nearest of them.

The grid has no edge. It is worked out in square tiles, each when it is first asked about, so a
large map costs nothing until the robot or its route comes near a part of it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.grid import OCCUPIED, Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.outlines import ROW
from dkoop_ros.geometry.transform import IDENTITY, Transform

CELL = 0.05  # m, about: a map's cells are split or joined to the nearest size that fits them
TILE = 128  # cells along a side
TILES_AT_ONCE = 8  # that take about as long as one plan


@dataclass(frozen=True, eq=False)
class DistanceField:
    """Distances are to a wall's surface, negative inside it, and at most `reach` metres."""

    reach: float
    _map: Grid | None = None
    _to_grid: Transform = IDENTITY  # from the frame of the points to the axes of the grid
    _shapes: Octagons = octagons.NONE  # more walls, in cells
    _map_tiles: dict[int, Array | None] = field(default_factory=dict)  # None is far from any
    _tiles: dict[int, Array | None] = field(default_factory=dict)

    @classmethod
    def of(cls, grid: Grid, reach: float) -> "DistanceField":
        """Of a map, in its frame. Unknown cells are no walls."""
        return cls(reach, grid, Transform(grid.origin[2], grid.corner).inverse)

    def __bool__(self) -> bool:
        return bool(self._map or len(self._shapes))

    def moved(self, transform: Transform) -> "DistanceField":
        """For points in the frame that this transform leads to."""
        return replace(self, _to_grid=self._to_grid @ transform.inverse)

    def with_walls(self, walls: Octagons) -> "DistanceField":
        """The map's walls, and these. Even the thinnest of them takes a cell."""
        shapes = walls.moved(self._to_grid).scaled(1 / self._cell)
        shapes = replace(shapes, reach=np.maximum(shapes.reach, 0.5**0.5))
        return replace(self, _shapes=shapes, _tiles={})

    @property
    def corners(self) -> Array:
        """(n, 2) points, in whose bounding box all walls lie."""
        if not self:
            return np.empty((0, 2))
        box = np.array(list(itertools.product(*self._extent.T)))
        return self._to_grid.inverse.apply(self._cell * box)

    def distance(self, points: Array) -> Array:
        """From (..., 2) points. It is bilinear between cells."""
        if not self:
            return np.full(points.shape[:-1], self.reach)
        (d00, d01, d10, d11), x, y = self._around(points)
        below = d00 + x * (d01 - d00)
        return np.asarray(below + y * (d10 + x * (d11 - d10) - below))

    def normal(self, points: Array) -> Array:
        """The unit vectors that lead away from the nearest wall, or zero if none is in reach."""
        if not self:
            return np.zeros(points.shape)
        (d00, d01, d10, d11), x, y = self._around(points)
        twist = d11 - d10 - d01 + d00
        gradient = (d01 - d00 + y * twist) + 1j * (d10 - d00 + x * twist)
        return as_xy(gradient * np.exp(-1j * self._to_grid.yaw) / (np.abs(gradient) + 1e-9))

    def prepare(self, points: Array) -> Iterator[None]:
        """Work out the tiles under (n, 2) points ahead of need, with a pause after every few."""
        if self:
            keys = self._locate(points)[0]
            missing = [key for key in _distinct(keys).tolist() if not self._ready(key)]
            for count, key in enumerate(missing, start=1):
                self._tile(key)
                if count % TILES_AT_ONCE == 0:
                    yield

    @cached_property
    def _cell(self) -> float:
        size = self._map.resolution if self._map else CELL
        return size / round(size / CELL) if size > CELL else size * round(CELL / size)

    @cached_property
    def _halo(self) -> int:
        """The cells beyond a tile whose walls count in it."""
        return math.ceil(self.reach / self._cell) + 2

    @cached_property
    def _extent(self) -> Array:
        """The low and the high corner of the box around all walls, in cells."""
        corners = list(self._shapes.bounds)
        if self._map:
            size = np.multiply(self._map.cells.shape[::-1], self._map.resolution / self._cell)
            corners += [np.zeros(2), size]
        return np.array([np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)])

    def _locate(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """For each point: its tile's key, its cell in that tile, and where it is in that cell."""
        low, high = self._extent + [[-self._halo], [self._halo]]  # beyond these, all is open
        local = as_complex(self._to_grid.apply(points)) / self._cell - (0.5 + 0.5j)
        x = np.minimum(np.maximum(local.real, low[0]), high[0])
        y = np.minimum(np.maximum(local.imag, low[1]), high[1])
        column, row = np.floor(x).astype(int), np.floor(y).astype(int)
        tile_x, tile_y = column // TILE, row // TILE
        cell = (row - TILE * tile_y) * (TILE + 1) + (column - TILE * tile_x)
        return tile_y * ROW + tile_x, cell, x - column, y - row

    def _around(self, points: Array) -> tuple[list[Array], Array, Array]:
        """The distances at the four cells around each point, and where it is between them."""
        keys, cell, x, y = self._locate(points)
        distinct = _distinct(keys)
        tiles = [self._tile(key) for key in distinct.tolist()]
        open_ground = np.full((TILE + 1) ** 2, self.reach, dtype=np.float32)
        values = np.concatenate([open_ground, *(tile for tile in tiles if tile is not None)])
        walled = np.array([tile is not None for tile in tiles], dtype=int)
        cell += (walled * walled.cumsum() * len(open_ground))[distinct.searchsorted(keys)]
        return [values.take(cell + k) for k in (0, 1, TILE + 1, TILE + 2)], x, y

    def _ready(self, key: int) -> bool:
        return key in self._tiles or key in self._map_tiles

    def _tile(self, key: int) -> Array | None:
        """The distances at its cells, and at one more row and column to interpolate to."""
        if key not in self._tiles:
            row, column = divmod(key + ROW // 2, ROW)
            first = TILE * np.array([column - ROW // 2, row]) - self._halo
            size, (low, high) = TILE + 1 + 2 * self._halo, self._shapes.bounds
            near = ((high > first) & (low < first + size)).all(axis=1)
            store = self._tiles if near.any() else self._map_tiles
            if key not in store:
                occupied = self._mapped(first, size)
                if near.any():
                    occupied[
                        self._shapes[near].moved(Transform(0.0, -first)).cells(occupied.shape)
                    ] = True
                store[key] = _distances(
                    np.packbits(occupied).tobytes(), size, self._cell, self.reach
                )
            self._tiles[key] = store[key]
        return self._tiles[key]

    def _mapped(self, first: Array, size: int) -> Array:
        """Which of a square of cells hold any part of the map's walls."""
        occupied = np.zeros((size, size), dtype=bool)
        if not self._map:
            return occupied
        scale, cells = self._cell / self._map.resolution, self._map.cells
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


def _distinct(keys: Array) -> Array:
    """Neighbouring points mostly share a tile, so few keys are left to be sorted."""
    keys = keys.ravel()
    return np.unique(np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]]))


@lru_cache(maxsize=64)  # most tiles are the same in the next map, and in the next forecast
def _distances(bits: bytes, size: int, cell: float, reach: float) -> Array | None:
    """The exact Euclidean distance transform of a tile with its halo, one axis after the other.

    As it stops at `reach`, a few passes over small integers do: five times quicker than SciPy's.
    """
    occupied: Array = np.unpackbits(np.frombuffer(bits, np.uint8), count=size**2).view(bool)
    if not occupied.any():
        return None
    occupied, halo = occupied.reshape(size, size), (size - TILE - 1) // 2
    surface = occupied.copy()
    surface[1:-1, 1:-1] &= ~(
        occupied[2:, 1:-1] & occupied[:-2, 1:-1] & occupied[1:-1, 2:] & occupied[1:-1, :-2]
    )
    squared = ~surface * np.array(halo**2, dtype=np.min_scalar_type(2 * halo**2))
    for _ in range(2):
        least = squared[halo:-halo].copy()
        for k in range(1, halo):
            nearer = np.minimum(squared[halo - k : -halo - k], squared[halo + k : k - halo])
            np.minimum(least, nearer + k * k, out=least)
        squared = np.ascontiguousarray(least.T)
    to_centre = cell * np.sqrt(squared, dtype=np.float32)
    inside = occupied[halo:-halo, halo:-halo]
    return np.minimum(np.where(inside, -to_centre, to_centre) - cell / 2, reach).ravel()


NO_WALLS = DistanceField(math.inf)
