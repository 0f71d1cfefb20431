"""All that a plan must keep out of: the polytopes' regions, and the walls."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.mpc.walls import Walls

ABSENT = -1e3  # the offset of a half-plane that is not there


@dataclass(frozen=True)
class Regions:
    facets: Facets
    walls: Walls | None = None

    def squared_slack(self, points: Array) -> Array:
        """Summed over all regions, for (plans, H, 2) points."""
        slack = self.facets.slack(points)
        squared = np.einsum("phl,phl->ph", slack, slack)
        return np.asarray(squared + self.walls.slack(points) ** 2 if self.walls else squared)

    def deepest(self, points: Array) -> Array:
        """The most slack that each step of one plan, (H, 2), takes from any region."""
        slack = self.facets.slack(points[None])[0].max(axis=1, initial=0)
        return np.asarray(np.maximum(slack, self.walls.slack(points)) if self.walls else slack)

    def nearest(
        self, points: Array, heading: Array, count: int, rejected: Array | None = None
    ) -> tuple[Array, Array]:
        """At each step of one plan, so many half-planes that ask it for the most slack.

        That is gradient · z + offset, and these are (count, H, 2) and (count, H). Those that a
        `rejected` plan has crossed count as near too.
        """
        steps, planes = np.arange(len(points)), [self.facets.half_planes(points)]
        if self.walls:
            planes.append(self.walls.half_planes(points, heading))
        if self.walls or len(planes[0][1]) < count:
            planes.append((np.zeros((count, *points.shape)), np.full((count, len(points)), ABSENT)))
        gradient, offset = map(np.concatenate, zip(*planes, strict=True))
        asked = np.einsum("lhk,hk->lh", gradient, points) + offset
        if rejected is not None:
            crossed = np.einsum("lhk,hk->lh", gradient, rejected) + offset
            asked = np.where(crossed > 0, np.maximum(asked, crossed), asked)
        chosen = np.sort(np.argsort(-asked, axis=0)[:count], axis=0)
        return gradient[chosen, steps], offset[chosen, steps]
