"""Fences along the boundary of the fields of view, which keep the robot out of unobserved space."""

import numpy as np

from dkoop_ros.arrays import as_complex, length, ranges
from dkoop_ros.geometry.grid import SMALLEST_HOLE
from dkoop_ros.geometry.octagons import Octagons, normals

SPACING = 0.25  # m between probes along an edge
MOST_PROBES = 10_000  # on one edge


def fences(seen: Octagons) -> Octagons:
    """Thin boxes just outside each stretch of edge that no other view continues."""
    starts = np.roll(seen.vertices, 1, axis=1).reshape(-1, 2)
    edges, outward = seen.vertices.reshape(-1, 2) - starts, normals(seen.angle).reshape(-1, 2)
    lengths = length(edges)
    counts = np.minimum(lengths // SPACING + 1, MOST_PROBES).astype(int) * (lengths >= 1e-3)
    edge, probe = ranges(np.zeros_like(counts), counts)
    on_edge = starts[edge] + ((probe + 0.5) / counts[edge])[:, None] * edges[edge]
    exposed = ~seen.contain(on_edge + SMALLEST_HOLE * outward[edge])

    stretch = np.where(exposed, edge, -1)
    (first,) = (exposed & (np.diff(stretch, prepend=-1) != 0)).nonzero()
    (last,) = (exposed & (np.diff(stretch, append=-1) != 0)).nonzero()
    edge, normal = edge[first], outward[edge[first]]
    centres = (on_edge[first] + on_edge[last] + SMALLEST_HOLE * normal) / 2
    widths = lengths[edge] * (last - first + 1) / counts[edge]
    return Octagons.boxes(centres, np.angle(as_complex(normal)), SMALLEST_HOLE, widths)
