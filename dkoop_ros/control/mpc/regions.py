"""All that a plan must keep out of: the polytopes' regions, and the walls."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.mpc.half_planes import HalfPlanes
from dkoop_ros.control.mpc.walls import Walls
from dkoop_ros.control.unicycle import unit

NEAREST = 3  # of the polytopes' regions, in the QP at each step; the result is checked against all


@dataclass(frozen=True)
class Regions:
    facets: Facets
    walls: Walls | None = None

    def squared_slack(self, points: Array, heading: Array) -> Array:
        """Summed over all regions, for (plans, H, 2) points and (plans, H) headings."""
        facing = unit(heading)
        slack = self.facets.body_slack(points, facing)
        squared = np.einsum("phl,phl->ph", slack, slack)
        return np.asarray(
            squared + self.walls.slack(points, facing) ** 2 if self.walls else squared
        )

    def deepest(self, points: Array, heading: Array) -> Array:
        """The most slack that each step of one plan takes from any region."""
        facing = unit(heading)
        slack = self.facets.body_slack(points[None], facing[None])[0].max(axis=1, initial=0)
        return np.maximum(slack, self.walls.slack(points, facing) if self.walls else 0)

    def nearest(self, points: Array, heading: Array, rejected: Array | None = None) -> HalfPlanes:
        """At each step of one plan, the half-planes that ask it for the most slack.

        Those that a `rejected` plan has crossed count as near too.
        """
        facing = np.exp(1j * heading)
        planes = self.facets.half_planes(points, facing)
        if len(planes) < NEAREST:
            planes += HalfPlanes.absent(NEAREST, len(points))
        most = np.argsort(-planes.asked(points, rejected), axis=0)[:NEAREST]
        planes = planes.at_each_step(np.sort(most, axis=0))
        return planes + self.walls.half_planes(points, facing, rejected) if self.walls else planes
