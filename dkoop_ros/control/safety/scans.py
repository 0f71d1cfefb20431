"""What the robot's scanners see together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.perception.scan.shadows import hiding_places


@dataclass(frozen=True)
class Scans:
    """The newest scan of each scanner that is live. Points are (n, 2)."""

    each: list[PlacedScan]

    @property
    def newest(self) -> PlacedScan:
        return max(self.each, key=lambda scan: scan.stamp)

    @cached_property
    def returns(self) -> Array:
        return np.concatenate([scan.returns for scan in self.each])

    def sees(self, points: Array) -> Array:
        return np.asarray(np.logical_or.reduce([scan.sees(points) for scan in self.each]))

    def screened(self, points: Array) -> Array:
        return np.asarray(np.logical_and.reduce([scan.screened(points) for scan in self.each]))

    def out_of_range(self, points: Array) -> Array:
        beyond = [length(points - scan.origin) >= scan.range_max for scan in self.each]
        return np.asarray(np.logical_and.reduce(beyond))

    def hiding_places(self, walls_only: bool) -> Array:
        """In the shadows of one, and out of the others' sight."""
        found = []
        for scan in self.each:
            hidden = hiding_places(scan, walls_only)
            for other in self.each:
                hidden = hidden if other is scan else hidden[~other.sees(hidden)]
            found.append(hidden)
        return np.concatenate(found)
