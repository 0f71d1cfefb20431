"""The forecast as the controller gets it: one octagon for each obstacle and step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.transform import Transform

EMPTY = -1e3  # the body of an obstacle that is absent at some step
FASTEST = 13.0  # m/s: a centre that moves faster has become another obstacle


class Kind(IntEnum):
    MOVING = 0
    STANDING = 1  # small, and still for now
    WALL = 2  # a piece of a large thing that is still
    FENCE = 3  # the edge of the seen ground
    SEEN = 4  # no obstacle: ground that a UAV sees


@dataclass(frozen=True)
class Polytopes:
    """Facet k of obstacle l at step h lies body[h, l, k] + doubt[h, l, k] from centre[h, l]."""

    kind: Array  # (L,)
    angle: Array  # (L,)
    centre: Array  # (steps, L, 2)
    body: Array  # (steps, L, 8): the obstacle's own extent
    doubt: Array  # (steps, L, 8): the confidence region of the forecast's error

    @classmethod
    def fixed(cls, kind: Kind, shapes: Array, steps: int) -> "Polytopes":
        """From octagons that stay where they are."""
        rows = np.repeat(shapes[None], steps, axis=0)
        body = rows[..., 3 : octagons.COLUMNS]
        return cls(
            np.full(len(shapes), kind.value), shapes[:, 2], rows[..., :2], body, np.zeros_like(body)
        )

    @classmethod
    def joined(cls, parts: Sequence["Polytopes"]) -> "Polytopes":
        return cls(
            np.concatenate([part.kind for part in parts]),
            np.concatenate([part.angle for part in parts]),
            np.concatenate([part.centre for part in parts], axis=1),
            np.concatenate([part.body for part in parts], axis=1),
            np.concatenate([part.doubt for part in parts], axis=1),
        )

    def __getitem__(self, which: Array) -> "Polytopes":
        timed = (self.centre[:, which], self.body[:, which], self.doubt[:, which])
        return Polytopes(self.kind[which], self.angle[which], *timed)

    def only(self, *kinds: Kind) -> "Polytopes":
        return self[self._of(kinds)]

    def octagons(self, step: int, *kinds: Kind) -> Array:
        """The polytopes that exist at one step: those of these kinds, or else all."""
        body = self.body[step]
        rows = np.concatenate([self.centre[step], self.angle[:, None], body + self.doubt[step]], 1)
        return rows[(body[:, 0] > EMPTY / 2) & self._of(kinds or tuple(Kind))]

    def _of(self, kinds: Sequence[Kind]) -> Array:
        return np.array([kind in kinds for kind in Kind])[self.kind]


@dataclass(frozen=True)
class Forecast:
    """Step h of the polytopes is for the time stamp + h * step; step 0 is the present."""

    stamp: float
    frame_id: str
    step: float
    period: float  # seconds until the next forecast is due
    polytopes: Polytopes

    def moved(self, transform: Transform, frame_id: str) -> "Forecast":
        """In another frame."""
        p = self.polytopes
        polytopes = replace(p, angle=p.angle + transform.yaw, centre=transform.places(p.centre))
        return replace(self, frame_id=frame_id, polytopes=polytopes)

    def at(self, times: Array) -> Polytopes:
        """The polytopes lined up with other times. Past the horizon, they stay as they end."""
        p, last = self.polytopes, len(self.polytopes.centre) - 1
        position = np.clip((times - self.stamp) / self.step, 0, last)
        before = np.minimum(position.astype(int), last - 1)
        share = (position - before)[:, None, None]
        jump = np.linalg.norm(p.centre[before + 1] - p.centre[before], axis=-1, keepdims=True)
        absent = np.minimum(p.body[before, :, :1], p.body[before + 1, :, :1]) < EMPTY / 2
        share = np.where(absent | (jump > FASTEST * self.step), np.round(share), share)
        timed = (
            a[before] + share * (a[before + 1] - a[before]) for a in (p.centre, p.body, p.doubt)
        )
        return Polytopes(p.kind, p.angle, *timed)


def ellipse_offsets(covariance: Array, delta: float) -> Array:
    """δ sqrt(nᵀ Σ n) for the 8 normals: each facet touches the ellipse, at any rotation."""
    facing = octagons.normals(0.0)
    return delta * np.sqrt(np.einsum("ki,...ij,kj->...k", facing, covariance, facing))
