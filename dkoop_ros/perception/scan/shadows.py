"""Where someone could be, just out of a scan's sight."""

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.perception.scan.scan import WIDEST_GAP, PlacedScan, directions
from dkoop_ros.settings import PERSON_RADIUS

HIDING = 0.6  # m: a shorter surface, such as a leg or a post, hides nobody for long
DEPTHS = np.array([0.3, 0.9, 1.5])  # m past its edge at which a shadow is sampled
JUMP = 0.6  # m from one beam's end to the next, from which a person fits between them


def hiding_places(scan: PlacedScan) -> Array:
    """(n, 2) positions just inside the shadows that walls and other large things cast.

    A shadow begins where one beam ends on a surface, and the next goes on well beyond it.
    """
    ranges = np.median([np.roll(scan.ranges, k) for k in (-1, 0, 1)], axis=0)  # mends lost beams
    positions = []
    for side in (1, -1):  # the shadow lies clockwise of its edge, or anticlockwise
        beyond = np.roll(ranges, -side)
        (edge,) = (
            (beyond - ranges > JUMP) & (np.roll(scan.gaps, int(side < 0)) <= WIDEST_GAP)
        ).nonzero()
        near, bearing = ranges[edge, None], scan.bearings[edge, None]
        depth = near + DEPTHS
        sample = scan.origin + depth[..., None] * directions(bearing - side * PERSON_RADIUS / depth)
        inside = (depth + PERSON_RADIUS < beyond[edge, None]) & _screened(scan, near, bearing, side)
        positions.append(sample[inside])
    found = np.concatenate(positions)
    return found[length(found - scan.origin) > PERSON_RADIUS]


def _screened(scan: PlacedScan, near: Array, bearing: Array, side: int) -> Array:
    """Whether the surface at each edge goes on for HIDING, with no view through it."""
    across = HIDING * np.linspace(0.1, 1, 6) / (near + DEPTHS[0])
    behind = scan.origin + (near + JUMP)[..., None] * directions(bearing - side * across)
    seen = scan.sees(behind.reshape(-1, 2)).reshape(across.shape)
    return np.asarray(~seen.any(axis=1, keepdims=True))
