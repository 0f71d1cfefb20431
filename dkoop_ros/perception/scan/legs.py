"""People from a scan's small segments: a pair of legs, a single leg, or a whole body."""

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.perception.observation import Detections
from dkoop_ros.perception.scan.segments import Segments
from dkoop_ros.settings import LEG_REACH, PERSON_RADIUS

WIDEST_LEG = 0.24  # m: a longer segment is both legs, or a body
DEPTH, DEEPEST = 0.4, 0.15  # a centre lies this share of the width behind the returns, up to m
SPAN = 0.95  # m from the far side of one of a person's legs to that of the other, at most


def find_people(segments: Segments, moved: Array, static: Array) -> Detections:
    """`moved` and `static` are for each return. A single leg is a truncated detection."""
    sizes = np.maximum(segments.lengths, segments.widths)
    away = segments.centres - segments.origin
    depth = np.minimum(DEPTH * segments.widths, DEEPEST)
    centres = segments.centres + (depth / length(away))[:, None] * away

    partner = _partners(centres, sizes)
    own = np.arange(len(centres))
    (kept,) = (partner >= own).nonzero()
    positions = (centres[kept] + centres[partner[kept]]) / 2
    single = (partner == own) & (sizes < WIDEST_LEG)
    person = kept.searchsorted(np.minimum(own, partner))[segments.label]
    motion, ones = np.zeros(len(kept)), np.ones(len(kept))
    np.maximum.at(motion, person, moved)
    radius = PERSON_RADIUS * (np.bincount(person, ~static) > 0)
    return Detections(positions, radius, ones, ones, single[kept], motion)


def _partners(centres: Array, sizes: Array) -> Array:
    """For each segment, the one that it is paired with, or itself. The closest pairs go first."""
    i, j = pairs_within(centres, np.full(len(centres), 2 * LEG_REACH), centres)
    apart = length(centres[i] - centres[j])
    (some,) = ((i < j) & (apart + sizes[i] + sizes[j] < SPAN)).nonzero()
    i, j, apart = i[some], j[some], apart[some]
    order, partner = apart.argsort(), list(range(len(centres)))
    for a, b in zip(i[order].tolist(), j[order].tolist(), strict=True):
        if partner[a] == a and partner[b] == b:
            partner[a], partner[b] = b, a
    return np.array(partner, dtype=int)
