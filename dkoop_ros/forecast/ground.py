"""Fences along the edge of the seen ground, so that the robot never drives blind."""

from itertools import pairwise

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons

SPACING = 0.25  # m between probes along an edge
MOST_PROBES = 10_000
THICKNESS = 0.3  # m; a narrower gap between two views hides nobody, and gets no fence


def fences(seen: Array) -> Array:
    """Thin octagons just outside each stretch of edge that no other view continues."""
    ends = octagons.vertices(seen)
    starts = np.roll(ends, 1, axis=1).reshape(-1, 2)
    edges, outward = ends.reshape(-1, 2) - starts, octagons.normals(seen[:, 2]).reshape(-1, 2)
    lengths = np.linalg.norm(edges, axis=1)
    counts = np.minimum(lengths // SPACING + 1, MOST_PROBES).astype(int) * (lengths >= 1e-3)
    firsts = np.append(0, counts.cumsum())  # each edge's probes, as a range
    edge = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(edge)) - firsts[edge] + 0.5) / counts[edge]
    on_edge = starts[edge] + along[:, None] * edges[edge]
    probes = on_edge + THICKNESS * outward[edge]

    exposed = np.zeros(len(edge), dtype=bool)
    radii = np.linalg.norm(ends - seen[:, None, :2], axis=-1).max(axis=1)
    for view, radius, (first, last) in zip(
        seen, radii, pairwise(firsts[:: octagons.FACETS]), strict=True
    ):
        nearby = np.linalg.norm(seen[:, :2] - view[:2], axis=1) < radii + radius + THICKNESS
        exposed[first:last] = ~octagons.inside(seen[nearby], probes[first:last])

    stretch = np.where(exposed, edge, -1)
    (first,) = (exposed & (np.diff(stretch, prepend=-1) != 0)).nonzero()
    (last,) = (exposed & (np.diff(stretch, append=-1) != 0)).nonzero()
    edge, normal = edge[first], outward[edge[first]]
    x, y = ((on_edge[first] + on_edge[last] + THICKNESS * normal) / 2).T
    width = lengths[edge] * (last - first + 1) / counts[edge]
    return octagons.box(x, y, np.arctan2(*normal.T[::-1]), np.full(len(x), THICKNESS), width)
