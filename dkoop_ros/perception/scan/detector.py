"""A stream of laser scans, as observations.

Whatever has not moved is static, in its own shape. Whatever has moved, or is small and no part of a
wall, is a detection. A post, or someone who stands, is both.
"""

from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.observation import Observation, OnWall, Sensor, StaticPoints
from dkoop_ros.perception.scan.history import ScanHistory
from dkoop_ros.perception.scan.legs import find_people
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.perception.scan.segments import Segments

SCAN = Sensor(aboard=True, miss_run=0.12, hiding=0.0, shift=0.12)
LONGEST = 0.8  # m: a longer segment is not one person
PIECE = 2.5  # m of a segment that are judged together: a vehicle's front moves, and its side stays
THINNEST = 0.04  # m: a thinner one is no leg, but a stray return, or a rod if it stays
# A surface surely gives returns within so many m, if it looks this share of its length wide.
NEAR, FACING = 5.0, 0.7
AFAR = 0.45  # what it counts for, further off, that a beam with no return passed there
STAYED = 0.3  # share of a segment's returns at positions that were occupied, if it has not moved


class ScanDetector:
    """For one scanner, whose observations have this `source`."""

    def __init__(self, source: str = "the scan") -> None:
        self._source, self._history = source, ScanHistory()

    def observe(self, scan: PlacedScan, period: float, on_wall: OnWall) -> Observation:
        """`on_wall` asks the static layer, in the scan's frame."""
        if not self._history.leads_to(scan):
            self._history = ScanHistory()
        nothing = StaticPoints(np.empty((0, 2)), np.empty(0, dtype=bool))
        found = Observation(self._source, SCAN, scan.stamp, period, scan.frame_id, scan)
        found = replace(found, static_points=nothing)
        if len(scan.returns):
            whole = Segments.of(scan)
            segments = whole.cut(PIECE)
            long, label = (whole.lengths > LONGEST)[whole.label[segments.starts]], segments.label
            person, static, moved = self._classify(segments, long, on_wall)
            points = StaticPoints(segments.points, long[label])[static[label]]
            found = replace(found, static_points=points)
            if person.any():
                own = label[person[label]]
                legs = segments.only(person).cut(LONGEST)
                people = find_people(legs, moved[own], static[own])
                found = replace(found, detections=people)
        self._history.add(scan)
        return found

    def _classify(
        self, segments: Segments, long: Array, on_wall: OnWall
    ) -> tuple[Array, Array, Array]:
        """For each segment: whether it may be a person, is static, and how surely it has moved."""
        points = segments.points
        free, occupied = self._history.free(points), self._history.occupied(points, segments.origin)
        answers = free == 1, free > 0, occupied, on_wall(points)
        surely_free, maybe_free, stayed, touching = map(segments.share, answers)

        plain = (segments.widths > FACING * segments.lengths) & (touching <= 0.5)
        near = length(segments.centres - segments.origin) < NEAR
        weak = (maybe_free > 0.5) * plain * np.where(near, 1.0, AFAR)
        moved = (stayed < STAYED) * np.maximum(surely_free > 0.5, weak)
        wall = (long | (touching > 0.5)) & (moved < 1) | (segments.widths < THINNEST)
        standing = (stayed > 0.5) & (maybe_free < 0.5)
        return ~wall, wall & (moved < 1) | standing, moved
