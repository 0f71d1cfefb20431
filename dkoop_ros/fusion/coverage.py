"""The ground that several sources see together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons, normals
from dkoop_ros.perception.observation import Observation

FLANK = 0.35  # m from someone's centre, within which the boundary of a view truncates them
_FLANKS = FLANK * normals(0.0)[::2]


@dataclass(frozen=True)
class Coverage:
    views: tuple[Octagons, ...]

    @staticmethod
    def of(observations: Sequence[Observation]) -> "Coverage":
        """While no view changes, it is one object, which keeps what it has worked out."""
        return _coverage(tuple(each.field_of_view.region for each in observations))

    @cached_property
    def ground(self) -> Octagons:
        return Octagons.joined(self.views or [octagons.NONE])

    @cached_property
    def gaps(self) -> Array:
        """Between the boxes around each two views, (n, n) in m. It is negative if they overlap."""
        low = np.array([view.bounds[0].min(axis=0, initial=np.inf) for view in self.views])
        high = np.array([view.bounds[1].max(axis=0, initial=-np.inf) for view in self.views])
        return np.asarray(np.maximum(low - high[:, None], low[:, None] - high).max(axis=2))

    @cached_property
    def groups(self) -> Array:
        """For each view, the number of its group. There are few, and within one, none overlap."""
        groups = np.zeros(len(self.views), dtype=int)
        for view, gaps in enumerate(self.gaps):
            taken = groups[:view][gaps[:view] < -FLANK / 2]
            groups[view] = np.bincount(taken, minlength=view + 1).argmin()
        return groups

    @cached_property
    def overlaps(self) -> bool:
        return bool(self.groups.any())

    def viewer(self, positions: Array) -> tuple[Array, Array]:
        """For each of (n, 2) positions: the view that it is in or near, and whether it is in it."""
        gap, piece = self.ground.nearest(positions, 1.0)
        return self._owners[piece], gap <= 1e-9

    def shows(self, positions: Array) -> Array:
        """Whether someone at each of (n, 2) positions would be wholly on ground that is seen."""
        flanks = (positions[:, None] + _FLANKS).reshape(-1, 2)
        return np.asarray(self.ground.contain(flanks).reshape(-1, len(_FLANKS)).all(axis=1))

    @cached_property
    def _owners(self) -> Array:
        """The view of each piece of the ground, and then one for a ground with no piece."""
        return np.append(np.arange(len(self.views)).repeat([*map(len, self.views)]), 0)


_coverage = lru_cache(maxsize=256)(Coverage)
