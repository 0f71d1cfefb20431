"""Where someone could be, just out of a scan's sight."""

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.scan.scan import WIDEST_GAP, PlacedScan, directions
from dkoop_ros.perception.scan.segments import Segments
from dkoop_ros.settings import PERSON_RADIUS, PERSON_WIDTH

WALL = 2.0  # m of one unbroken surface
DEPTHS = np.array([0.3, 0.9, 1.5])  # m past its edge at which a shadow is sampled


def hiding_places(scan: PlacedScan, walls_only: bool = False) -> Array:
    """(n, 2) positions just inside the shadows that walls cast, or anything wider than a person.

    A shadow begins where one beam ends on a surface, and the next goes on well beyond it.
    """
    ranges = ndimage.median_filter(scan.ranges, 3, mode="wrap")  # mends lost beams
    positions, casting = [], _on_walls(scan) if walls_only else True
    for side in (1, -1):  # the shadow lies clockwise of its edge, or anticlockwise
        beyond, gaps = np.roll(ranges, -side), np.roll(scan.gaps, int(side < 0))
        (edge,) = ((beyond - ranges > PERSON_WIDTH) & (gaps <= WIDEST_GAP) & casting).nonzero()
        near, bearing = ranges[edge, None], scan.bearings[edge, None]
        depth = near + DEPTHS
        sample = scan.origin + depth[..., None] * directions(bearing - side * PERSON_RADIUS / depth)
        inside = (depth + PERSON_RADIUS < beyond[edge, None]) & _screened(scan, near, bearing, side)
        positions.append(sample[inside])
    found = np.concatenate(positions)
    return found[length(found - scan.origin) > PERSON_RADIUS]


def _on_walls(scan: PlacedScan) -> Array:
    """Which beams end on a wall, or beside one that does."""
    long = np.zeros(len(scan.ranges), dtype=bool)
    if len(scan.returns):
        segments = Segments.of(scan)
        first = int((scan.returns == segments.points[0]).all(axis=1).argmax())
        long[scan.hits] = np.roll((segments.lengths > WALL)[segments.label], first)
    return np.asarray(ndimage.maximum_filter1d(long, 5, mode="wrap"))


def _screened(scan: PlacedScan, near: Array, bearing: Array, side: int) -> Array:
    """Whether the surface at each edge goes on for a person's width, with no view through it."""
    across = PERSON_WIDTH * np.linspace(0.1, 1, 6) / (near + DEPTHS[0])
    behind = scan.origin + (near + PERSON_WIDTH)[..., None] * directions(bearing - side * across)
    seen = scan.sees(behind.reshape(-1, 2)).reshape(across.shape)
    return np.asarray(~seen.any(axis=1, keepdims=True))
