"""The signed distance from any point to the nearest wall.

A tile is worked out when it is first asked about, so a large map costs nothing until the robot or
its route comes near a part of it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.outlines import ROW
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.geometry.wall_grid import TILE, WallGrid

TILES_AT_ONCE = 8  # about 10 ms of work, if none of them has been seen before
_SIZE, _BITS = (TILE + 1) ** 2, TILE.bit_length() - 1


class _Tiles:
    """Those that have been asked about, end to end in one array. The first is open ground."""

    def __init__(self, grid: WallGrid) -> None:
        self.grid, self.distances = grid, np.full(_SIZE, grid.reach, dtype=np.float32)
        self._keys, self._starts, self._end = np.array([ROW**2 // 4]), np.array([0]), _SIZE

    def starts(self, keys: Array) -> Array:
        """Where each of these tiles begins in `distances`."""
        at = self._keys.searchsorted(keys)
        if np.count_nonzero(self._keys.take(at) != keys):
            for key in self.missing(keys):
                self.add(key)
            at = self._keys.searchsorted(keys)
        return self._starts.take(at)

    def missing(self, keys: Array) -> list[int]:
        return list(
            np.unique(keys[self._keys.take(self._keys.searchsorted(keys)) != keys]).tolist()
        )

    def add(self, key: int) -> None:
        row, column = divmod(key + ROW // 2, ROW)
        start, at = 0, self._keys.searchsorted(key)
        if (tile := self.grid.tile(column - ROW // 2, row)) is not None:
            start, self._end = self._end, self._end + _SIZE
            if self._end > len(self.distances):
                self.distances = np.concatenate([self.distances, np.empty(self._end, np.float32)])
            self.distances[start : self._end] = tile
        self._keys = np.concatenate([self._keys[:at], [key], self._keys[at:]])
        self._starts = np.concatenate([self._starts[:at], [start], self._starts[at:]])


@dataclass(frozen=True, eq=False)
class DistanceField:
    """Distances are to a wall's surface, negative inside it, and at most `reach` metres."""

    _tiles: _Tiles
    _to_grid: Transform = IDENTITY  # from the frame of the points to the axes of the grid

    @classmethod
    def of(cls, reach: float, grid: Grid | None = None) -> "DistanceField":
        """Of a map, in its frame, or of no walls. Unknown cells are no walls."""
        to_grid = Transform(grid.origin[2], grid.corner).inverse if grid else IDENTITY
        return cls(_Tiles(WallGrid(reach, grid)), to_grid)

    def __bool__(self) -> bool:
        return self.mapped or bool(self.grid.zones) or len(self.grid.shapes) > 0

    @property
    def mapped(self) -> bool:
        return self.grid.map is not None

    def moved(self, transform: Transform) -> "DistanceField":
        """For points in the frame that this transform leads to."""
        return DistanceField(self._tiles, self._to_grid @ transform.inverse)

    def with_walls(self, walls: Octagons) -> "DistanceField":
        """Its own walls, and these. Even the thinnest of them takes a cell."""
        if not len(walls):
            return self
        shapes = walls.moved(self._to_grid).scaled(1 / self.grid.cell)
        shapes = replace(shapes, reach=np.maximum(shapes.reach, 0.5**0.5))
        return DistanceField(
            _Tiles(replace(self.grid, shapes=self.grid.shapes + shapes)), self._to_grid
        )

    def with_zones(self, mask: Grid, transform: Transform) -> "DistanceField":
        """Its own walls, and the keep-out zones of a mask from whose frame this transform leads."""
        pose = self._to_grid @ transform @ Transform(mask.origin[2], mask.corner)
        zones = replace(mask, origin=(pose.shift[0], pose.shift[1], pose.yaw))
        return DistanceField(_Tiles(replace(self.grid, zones=zones, map_tiles={})), self._to_grid)

    @property
    def corners(self) -> Array:
        """(n, 2) points, in whose bounding box all walls lie."""
        if not self:
            return np.empty((0, 2))
        return self.from_cells(np.array(list(itertools.product(*self.grid.extent.T))))

    def to_cells(self, points: Array) -> Array:
        """(n, 2) points, as columns and rows of its grid."""
        return self._to_grid.apply(points) / self.grid.cell

    def from_cells(self, cells: Array) -> Array:
        return self._to_grid.inverse.apply(self.grid.cell * cells)

    def distance(self, points: Array) -> Array:
        """From (..., 2) points. It is bilinear between cells."""
        if not self:
            return np.full(points.shape[:-1], self.grid.reach)
        (d00, d01, d10, d11), x, y = self._around(points)
        below = d00 + x * (d01 - d00)
        return np.asarray(below + y * (d10 + x * (d11 - d10) - below))

    def linearized(self, points: Array) -> tuple[Array, Array]:
        """The same, and the unit vectors that lead away from the wall; zero with none in reach."""
        if not self:
            return self.distance(points), np.zeros(points.shape)
        (d00, d01, d10, d11), x, y = self._around(points)
        along, across, twist = d01 - d00, d10 - d00, d11 - d10 - d01 + d00
        across += x * twist
        gradient = (along + y * twist + 1j * across) * np.exp(-1j * self._to_grid.yaw)
        return d00 + x * along + y * across, as_xy(gradient / (np.abs(gradient) + 1e-9))

    def prepare(self, points: Array) -> Iterator[None]:
        """Work out the tiles under (n, 2) points ahead of need, with a pause after every few."""
        keys = self._locate(points)[0] if self else np.empty(0, dtype=int)
        while missing := self._tiles.missing(keys):
            for key in missing[:TILES_AT_ONCE]:
                self._tiles.add(key)
            if len(missing) > TILES_AT_ONCE:
                yield

    @property
    def grid(self) -> WallGrid:
        return self._tiles.grid

    @cached_property
    def _placement(self) -> tuple[complex, complex, Array, Array]:
        """A factor and a shift, to cells from the first one's centre; and where all is open."""
        grid, to_grid = self.grid, self._to_grid
        turn, shift = np.exp(1j * to_grid.yaw) / grid.cell, complex(*to_grid.shift) / grid.cell
        return turn, shift - (0.5 + 0.5j), grid.extent[0] - grid.halo, grid.extent[1] + grid.halo

    def _locate(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """For each point: its tile's key, its cell in that tile, and where it is in that cell."""
        turn, shift, low, high = self._placement
        local = as_complex(points) * turn + shift
        x = np.minimum(np.maximum(local.real, low[0]), high[0])
        y = np.minimum(np.maximum(local.imag, low[1]), high[1])
        column, row = np.floor(x).astype(int), np.floor(y).astype(int)
        cell = (row & TILE - 1) * (TILE + 1) + (column & TILE - 1)
        return (row >> _BITS) * ROW + (column >> _BITS), cell, x - column, y - row

    def _around(self, points: Array) -> tuple[list[Array], Array, Array]:
        """The distances at the four cells around each point, and where it is between them."""
        keys, cell, x, y = self._locate(points)
        cell += self._tiles.starts(keys)
        return [self._tiles.distances[k:].take(cell) for k in (0, 1, TILE + 1, TILE + 2)], x, y


NO_WALLS = DistanceField.of(math.inf)
