"""What a stream of scans shows: walls, and the blobs that may be people.

A scan has no colour or height to tell them apart by. A long surface is a wall, and so is whatever
lies on one that is known, unless it has come onto ground that was lately seen free. All else is a
blob, be it a person or a post.
"""

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.grid import peaks
from dkoop_ros.perception.grid.peaks import Blobs
from dkoop_ros.perception.scan.history import ScanHistory
from dkoop_ros.perception.scan.legs import find_people
from dkoop_ros.perception.scan.marks import Walls
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.perception.scan.segments import Segments

LONGEST = 0.8  # m: a longer segment is not one person
WIDEST_FRONT = 2.5  # m: nor is one beyond this a vehicle's front, or people abreast
THINNEST = 0.04  # m: a thinner one is no leg, but a stray return, or a rod if it stays
# A surface surely gives returns within so many m, if it looks this share of its length wide.
NEAR, FACING = 5.0, 0.7
AFAR = 0.45  # what it counts for, further off, that a beam with no return passed there
ON_MAP = 0.07  # m from a wall of the map, within which a return is that wall's
STAYED = 0.3  # share of a segment's returns at places that were occupied, if it has not moved


class Surroundings:
    def __init__(self) -> None:
        self.walls, self._history = Walls(), ScanHistory()

    def see(
        self, scan: PlacedScan, expected: Array, mapped: Octagons = octagons.NONE
    ) -> tuple[Blobs, Array]:
        """Take a scan, given the (n, 2) positions where people are expected, and the map's walls.

        Returns its blobs, and for each how surely it has moved to where it is, from 0 to 1.
        """
        self.walls.clear(scan)
        found, moved = peaks.NONE, np.empty(0)
        if len(scan.returns):
            segments = Segments.of(scan)
            on_map = mapped.clearance(segments.points, ON_MAP) < ON_MAP
            solid, motion = self._classify(segments, on_map)
            wall, long = solid[segments.label], (segments.lengths > LONGEST)[segments.label]
            kept = wall & ~on_map & (motion < 1)[segments.label]  # a sliver of a leg is no rod
            self.walls.add(scan.stamp, segments.points[kept], long[kept])
            if not solid.all():
                small = segments.cut(~solid, LONGEST)
                found, blob = find_people(small, expected)
                moved = np.zeros(len(found))
                np.maximum.at(moved, blob[small.label], motion[segments.label][~wall])
        self._history.add(scan)
        return found, moved

    def _classify(self, segments: Segments, on_map: Array) -> tuple[Array, Array]:
        """For each segment: whether it is part of a wall, and how surely it has moved."""
        (asked,) = (segments.lengths < WIDEST_FRONT)[segments.label].nonzero()
        points, answers = segments.points[asked], np.zeros((4, len(segments.points)), dtype=bool)
        answers[:, asked] = (
            *self._history.free(points),
            self._history.occupied(points, segments.origin),
            self.walls.touch(points) | on_map[asked],
        )
        proven, likely, stayed, touching = map(segments.share, answers)

        long, on_wall = segments.lengths > LONGEST, touching > 0.5
        plain = (segments.widths > FACING * segments.lengths) & ~on_wall
        near = length(segments.centres - segments.origin) < NEAR
        weak = (likely > 0.5) * plain * np.where(near, 1.0, AFAR)
        motion = (stayed < STAYED) * np.maximum(proven > 0.5, weak)
        return (long | on_wall) & (motion < 1) | (segments.widths < THINNEST), motion
