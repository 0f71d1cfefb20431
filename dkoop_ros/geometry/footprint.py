"""The robot's body seen from above: a disc, or a convex polygon."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import ConvexHull

from dkoop_ros.arrays import Array, as_complex, as_xy

SAMPLES = 160  # points round the outline that covering discs must reach, about
CENTRES = 25  # that are tried for those discs, along each side of the body's box


@dataclass(frozen=True)
class Discs:
    """That cover a body, in its frame."""

    centre: Array  # (k,), complex
    radius: Array  # (k,)

    def placed(self, positions: Array, facing: Array) -> Array:
        """The (k, ..., 2) centres at (..., 2) positions, and (...) unit complex headings."""
        if not self.centre.any():
            return positions[None]
        return as_xy(as_complex(positions) + np.multiply.outer(self.centre, facing))


@dataclass(frozen=True, eq=False)
class Footprint:
    """All within `rounding` of a convex polygon, in the robot's frame. A disc has one corner."""

    corners: Array  # (k,), complex, anticlockwise
    rounding: float = 0.0

    @classmethod
    def disc(cls, radius: float) -> "Footprint":
        return cls(np.zeros(1, dtype=complex), radius)

    @classmethod
    def hull(cls, points: Array) -> "Footprint":
        """Of (n, 2) points that do not lie in a line."""
        return cls(as_complex(points[ConvexHull(points).vertices]))

    @property
    def is_disc(self) -> bool:
        """Then it can turn on the spot wherever it stands."""
        return len(self.corners) == 1

    @cached_property
    def radius(self) -> float:
        """Of the circle that it sweeps as it turns on the spot."""
        return float(np.abs(self.corners).max()) + self.rounding

    @cached_property
    def nose(self) -> float:
        """How far it reaches ahead of the axle."""
        return float(self.corners.real.max()) + self.rounding

    @cached_property
    def tail(self) -> float:
        """How far it reaches behind the axle."""
        return self.rounding - float(self.corners.real.min())

    @cached_property
    def half_width(self) -> float:
        """Of the lane that it sweeps as it drives straight."""
        return float(np.ptp(self.corners.imag)) / 2 + self.rounding

    @cached_property
    def middle(self) -> float:
        """How far the middle of that lane is to its left."""
        return float(self.corners.imag.max() + self.corners.imag.min()) / 2

    def distance(self, points: Array) -> Array:
        """From (..., 2) points in its frame to its outline; negative inside."""
        if self.is_disc:
            return np.abs(as_complex(points)) - self.rounding
        sides = np.abs(self._edges)
        local = (as_complex(points)[..., None] - self.corners) * (self._edges.conj() / sides)
        apart = np.abs(local - np.minimum(np.maximum(local.real, 0), sides)).min(axis=-1)
        return np.where(local.imag.min(axis=-1) > 0, -apart, apart) - self.rounding

    def outline(self, spacing: float = 0.05) -> Array:
        """(n, 2) points round it, with its corners, and no more than `spacing` apart."""
        if self.is_disc:
            count = math.ceil(math.tau * self.rounding / spacing)
            return as_xy(self.rounding * np.exp(1j * math.tau * np.arange(count) / count))
        return as_xy(_along_edges(self, spacing)[0])

    def discs(self, margin: float, tolerance: float) -> Discs:
        """Whatever is `margin` from all of these is at least as far from the body.

        They stand out from it by `tolerance` at most.
        """
        if self.is_disc:
            return Discs(self.corners, np.full(1, self.rounding))
        return _cover(self, margin, tolerance)

    @cached_property
    def _edges(self) -> Array:
        return np.roll(self.corners, -1) - self.corners


@lru_cache(maxsize=16)
def _along_edges(body: Footprint, spacing: float) -> tuple[Array, Array]:
    """Points along each edge, from end to end, and its outward normal at each. Both are complex."""
    counts = np.ceil(np.abs(body._edges) / spacing).astype(int) + 1
    share = np.concatenate([np.linspace(0, 1, count) for count in counts])
    edges = body._edges.repeat(counts)
    return body.corners.repeat(counts) + share * edges, -1j * edges / np.abs(edges)


@lru_cache(maxsize=16)
def _cover(body: Footprint, margin: float, tolerance: float) -> Discs:
    """A greedy set cover of the points that lie at the margin."""
    points, normals = _along_edges(body, float(np.abs(body._edges).sum()) / SAMPLES)
    outward = -1j * np.exp(1j * np.angle(body._edges))
    at_corners = body.corners + margin * np.exp(1j * np.angle(outward + np.roll(outward, 1)))
    left = np.concatenate([points + margin * normals, at_corners])

    xs, ys = (np.linspace(axis.min(), axis.max(), CENTRES) for axis in as_xy(body.corners).T)
    centres = np.concatenate([(xs + 1j * ys[:, None]).ravel(), body.corners])
    depth = -body.distance(as_xy(centres))
    centres, depth = centres[depth > -1e-9], depth[depth > -1e-9]
    chosen = []
    while len(left):
        needed = np.abs(left - centres[:, None]) - margin
        covered = needed <= depth[:, None] + tolerance
        if not covered.any():  # a sliver, which the grid of centres has missed
            nearest = points[np.abs(points - left[0]).argmin()]
            centres, depth = np.append(centres, nearest), np.append(depth, 0.0)
            continue
        best = int((covered.sum(axis=1) + depth).argmax())
        chosen.append((centres[best], needed[best, covered[best]].max()))
        left = left[~covered[best]]
    return Discs(*map(np.array, zip(*chosen, strict=True)))
