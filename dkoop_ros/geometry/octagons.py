"""Convex polygons with 8 facets, 45 degrees apart: the shape of every obstacle and view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import FEW_PAIRS, Array, Rows, as_complex, as_xy, ranges
from dkoop_ros.geometry.transform import Transform

FACETS = 8
CORNER = 1.09  # a corner lies at most this many times further out than the furthest facet
_FACING = np.exp(2j * np.pi * np.arange(FACETS) / FACETS)
_NEXT = (np.arange(FACETS) + 1) % FACETS

Number = Array | float


def normals(angle: Number) -> Array:
    """Outward unit normals, (..., 8, 2). Facet k faces the direction angle + 45° k."""
    return as_xy(np.exp(1j * np.asarray(angle))[..., None] * _FACING)


@dataclass(frozen=True, eq=False)
class Octagons(Rows):
    centre: Array  # (n, 2)
    angle: Array  # (n,)
    reach: Array  # (n, 8): m from the centre to each facet

    @classmethod
    def boxes(cls, centre: Array, angle: Number, length: Number, width: Number) -> "Octagons":
        """Rectangles at (n, 2) centres, or at one. Their length lies along the angle."""
        centre = np.reshape(centre, (-1, 2)).astype(float)
        angle, length, width = (np.zeros(len(centre)) + given for given in (angle, length, width))
        corner = (length + width) / 8**0.5
        return cls(centre, angle, np.column_stack([length / 2, corner, width / 2, corner] * 2))

    @classmethod
    def discs(cls, centre: Array, radius: Array) -> "Octagons":
        """Around circles at (n, 2) centres."""
        return cls(centre, np.zeros(len(centre)), radius[:, None].repeat(FACETS, axis=1))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Octagons) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def moved(self, transform: Transform) -> "Octagons":
        return Octagons(transform.apply(self.centre), self.angle + transform.yaw, self.reach)

    def scaled(self, factor: float) -> "Octagons":
        """About the origin."""
        return Octagons(factor * self.centre, self.angle, factor * self.reach)

    @cached_property
    def vertices(self) -> Array:
        """(n, 8, 2). Corner k ends facet k, going anticlockwise."""
        local = (self.reach + 1j * self._sideways) * _FACING
        return self.centre[:, None] + as_xy(local * np.exp(1j * self.angle)[:, None])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The low and the high corner of the upright box around each, both (n, 2)."""
        return self.vertices.min(axis=1), self.vertices.max(axis=1)

    @cached_property
    def areas(self) -> Array:
        return (self.reach * self._sideways).sum(axis=1)

    def gaps(self, points: Array) -> Array:
        """How far (p, 2) points are beyond each one's most active facet, (p, n). Inside is < 0."""
        facing, offsets = self._facets
        gaps = (facing @ points.T - offsets).reshape(FACETS, len(self), len(points))
        return np.asarray(gaps.max(axis=0).T)

    def gaps_of(self, rows: Array, points: Array) -> Array:
        """The same for (p,) pairs of one of these rows and a point."""
        unturn = np.exp(-1j * self.angle).take(rows)
        local = as_xy((as_complex(points) - as_complex(self.centre).take(rows)) * unturn)
        return (as_xy(_FACING) @ local.T - self.reach.T.take(rows, axis=1)).max(axis=0)

    def clearance(self, points: Array, most: float) -> Array:
        """The gap from each of (p, 2) points to the nearest of them, or `most` if that is less."""
        if self._are_few(points):
            return self.gaps(points).min(axis=1, initial=most)
        return self.nearest(points, most)[0]

    def nearest(self, points: Array, most: float) -> tuple[Array, Array]:
        """The same, and that one's row. The row means nothing where the gap is `most`."""
        if self._are_few(points):
            gaps = self.gaps(points)
            return gaps.min(axis=1, initial=most), gaps.argmin(axis=1)
        least, nearest = np.full(len(points), most), np.zeros(len(points), dtype=int)
        if not len(points) or not len(self):
            return least, nearest
        # Each need only meet the points in its bounding box. Sorting finds those in its strip.
        low, high = self.bounds[0] - CORNER * most, self.bounds[1] + CORNER * most
        across = int(np.ptp(points, axis=0).argmax())
        order = points[:, across].argsort()
        first, last = points[order, across].searchsorted([low[:, across], high[:, across]])
        rows, point = ranges(first, last - first)
        point = order[point]
        along = points[point, 1 - across]
        (near,) = ((along > low[rows, 1 - across]) & (along < high[rows, 1 - across])).nonzero()
        rows, point = rows[near], point[near]
        gaps = self.gaps_of(rows, points[point])
        np.minimum.at(least, point, gaps)
        best = gaps == least[point]
        nearest[point[best]] = rows[best]
        return least, nearest

    def cells(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The rows and columns of the unit cells, from the origin on, whose centres they hold."""
        bottom = np.ceil(self.bounds[0][:, 1] - 0.5 - 1e-9).clip(0, shape[0]).astype(int)
        top = np.floor(self.bounds[1][:, 1] + 0.5 + 1e-9).clip(bottom, shape[0]).astype(int)
        own, row = ranges(bottom, top - bottom)
        (x, y), (nx, ny) = self.centre[own].T, normals(self.angle)[own].T
        room = self.reach[own].T + 1e-9 - (row + 0.5 - y) * ny
        crossing = x + room / np.where(nx, nx, 1)  # of each facet and each row
        left = np.ceil(np.where(nx < -1e-9, crossing, -np.inf).max(axis=0) - 0.5).clip(0, shape[1])
        right = np.floor(np.where(nx > 1e-9, crossing, np.inf).min(axis=0) + 0.5)
        span, column = ranges(left.astype(int), (right.clip(left, shape[1]) - left).astype(int))
        return row[span], column

    def contain(self, points: Array) -> Array:
        """Whether each of (p, 2) points lies in any of them."""
        return self.clearance(points, 1e-6) <= 1e-9

    def _are_few(self, points: Array) -> bool:
        return 0 < len(points) * len(self) * FACETS <= FEW_PAIRS

    @cached_property
    def _bytes(self) -> bytes:
        return self.centre.tobytes() + self.angle.tobytes() + self.reach.tobytes()

    @property
    def _sideways(self) -> Array:
        """From the foot of each facet's normal to the corner that ends it."""
        return np.sqrt(2) * self.reach[:, _NEXT] - self.reach

    @cached_property
    def _facets(self) -> tuple[Array, Array]:
        """The normals, (8 n, 2), and their products with a point on the facet, (8 n, 1)."""
        facing = normals(self.angle)
        offsets = (facing @ self.centre[..., None])[..., 0] + self.reach
        return facing.swapaxes(0, 1).reshape(-1, 2), offsets.T.reshape(-1, 1)


NONE = Octagons(np.empty((0, 2)), np.empty(0), np.empty((0, FACETS)))
