"""The forecast as the controller gets it: one octagon for each obstacle and step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry.octagons import CORNER, Octagons, normals
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import PERSON_RADIUS

EMPTY = -1e3  # m: the footprint of an obstacle that is absent at some step
FASTEST = 13.0  # m/s: a centre that moves faster has become another obstacle
A_STEP_ON = 0.9  # of a step between two forecasts, from which the second is the next step's
_SQUARES = np.einsum("ki,kj->ijk", normals(0.0), normals(0.0)).reshape(4, -1)  # n nᵀ, flat


class Kind(IntEnum):
    MOVING = 0
    STANDING = 1  # small, and still for now
    WALL = 2  # a piece of a large thing that is still
    FENCE = 3  # the boundary of the fields of view
    SEEN = 4  # no obstacle: ground that a UAV sees


MOVABLE = (Kind.MOVING, Kind.STANDING)


@dataclass(frozen=True)
class Polytopes:
    """L obstacles. At each step, a facet lies footprint + uncertainty metres from the centre.

    Someone who may go several ways has a column for each. The likeliest comes first, and the others
    are absent until they have parted from it.
    """

    kind: Array  # (L,)
    angle: Array  # (L,)
    centre: Array  # (steps, L, 2)
    footprint: Array  # (steps, L, 8): its own extent; 0 if wall polytopes have its shape
    uncertainty: Array  # (steps, L, 8): the confidence region of the forecast's error
    probability: Array = field(default_factory=lambda: np.ones(()))  # (steps, L), or one for all

    def __post_init__(self) -> None:
        if not self.probability.ndim:
            for_each = np.full(self.centre.shape[:-1], self.probability)
            object.__setattr__(self, "probability", for_each)

    @classmethod
    def fixed(cls, kind: Kind, shapes: Octagons, steps: int) -> "Polytopes":
        """From octagons that stay where they are."""
        centre, footprint = (part[None].repeat(steps, 0) for part in (shapes.centre, shapes.reach))
        kinds = np.full(len(shapes), kind.value)
        return cls(kinds, shapes.angle, centre, footprint, np.zeros(footprint.shape))

    @classmethod
    def joined(cls, parts: Sequence["Polytopes"]) -> "Polytopes":
        return cls(
            np.concatenate([part.kind for part in parts]),
            np.concatenate([part.angle for part in parts]),
            *(np.concatenate(each, 1) for each in zip(*(p.timed for p in parts), strict=True)),
        )

    def __getitem__(self, mask: Array) -> "Polytopes":
        which = mask.nonzero()[0] if mask.dtype == bool else mask
        timed = (part.take(which, 1) for part in self.timed)
        return Polytopes(self.kind[which], self.angle[which], *timed)

    @property
    def timed(self) -> tuple[Array, Array, Array, Array]:
        """The fields that have a row for each step."""
        return self.centre, self.footprint, self.uncertainty, self.probability

    @property
    def present(self) -> Array:
        """Whether each exists at each step, (steps, L)."""
        return self.footprint[..., 0] > EMPTY / 2

    @property
    def body(self) -> Array:
        """The footprints, with a person's for whatever has none: it stands, and may be someone."""
        return np.where(self.footprint == 0, PERSON_RADIUS, self.footprint)

    @property
    def unmoved(self) -> Array:
        """Which have no footprint, (L,)."""
        return np.asarray((self.kind == Kind.STANDING) & (self.footprint[0, :, 0] == 0))

    def likely_body(self, share: float) -> Array:
        """The footprints, with a share of a person's for each that has none, by its probability."""
        return self.footprint + share * self.probability[..., None] * (self.body - self.footprint)

    def only(self, *kinds: Kind) -> "Polytopes":
        return self[_mask(kinds)[self.kind]]

    def near(self, position: Array, metres: float) -> "Polytopes":
        """The obstacles that may come so near to a position at some step."""
        return self[
            (length(self.centre[0] - position) < self._range + metres) & (self.kind < Kind.SEEN)
        ]

    def octagons(self, step: int, *kinds: Kind) -> Octagons:
        """The polytopes that exist at one step: those of these kinds, or else all."""
        reach = self.footprint[step] + self.uncertainty[step]
        some = (reach[:, 0] > EMPTY / 2) & _mask(kinds or tuple(Kind))[self.kind]
        return Octagons(self.centre[step], self.angle, reach)[some]

    @cached_property
    def _range(self) -> Array:
        """How far each reaches from where it starts, (L,)."""
        widest = (self.footprint + self.uncertainty).max(axis=0).max(axis=1, initial=0)
        return length(self.centre - self.centre[0]).max(axis=0) + CORNER * widest


@dataclass(frozen=True)
class Forecast:
    """Step h of the polytopes is for the time stamp + h * step; step 0 is the present."""

    stamp: float
    frame_id: str
    step: float
    period: float  # s until the next forecast is due
    polytopes: Polytopes

    @cached_property
    def seen(self) -> Octagons:
        return self.polytopes.octagons(0, Kind.SEEN)

    def only(self, *kinds: Kind) -> "Forecast":
        return replace(self, polytopes=self.polytopes.only(*kinds))

    def near(self, position: Array, metres: float) -> "Forecast":
        return replace(self, polytopes=self.polytopes.near(position, metres))

    def moved(self, transform: Transform, frame_id: str) -> "Forecast":
        """In another frame."""
        if frame_id == self.frame_id:
            return self
        p = self.polytopes
        polytopes = replace(p, angle=p.angle + transform.yaw, centre=transform.apply(p.centre))
        return replace(self, frame_id=frame_id, polytopes=polytopes)

    def at(self, times: Array) -> Polytopes:
        """The polytopes lined up with other times. Past the horizon, they stay as they end."""
        p, last = self.polytopes, len(self.polytopes.centre) - 1
        position = np.minimum(np.maximum((times - self.stamp) / self.step, 0), last)
        before = np.minimum(position.astype(int), last - 1)
        after, share = before + 1, (position - before)[:, None]
        # A column that appears, vanishes or leaps is not blended, but takes the nearer step.
        whole = p.present[:-1] & p.present[1:]
        whole &= length(p.centre[1:] - p.centre[:-1]) <= FASTEST * self.step
        share = np.where(whole[before], share, share.round())[..., None]

        def blended(part: Array) -> Array:
            return np.asarray(part[before] + share * (part[after] - part[before]))

        centre, footprint, uncertainty = map(blended, (p.centre, p.footprint, p.uncertainty))
        probability = blended(p.probability[..., None])[..., 0]
        return Polytopes(p.kind, p.angle, centre, footprint, uncertainty, probability)


def ellipse_offsets(covariance: Array, delta: float) -> Array:
    """δ sqrt(nᵀ Σ n) for the 8 normals: each facet touches the ellipse, at any rotation."""
    variances = covariance.reshape(-1, 4) @ _SQUARES
    return delta * np.sqrt(variances.clip(0)).reshape(*covariance.shape[:-2], _SQUARES.shape[1])


@lru_cache
def _mask(kinds: tuple[Kind, ...]) -> Array:
    return np.array([kind in kinds for kind in Kind])
