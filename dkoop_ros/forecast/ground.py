"""Fences along the edge of the seen ground, so that the robot never drives blind."""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons

SPACING = 0.25  # m between probes along an edge
MOST_PROBES = 10_000
THICKNESS = 0.3  # m; a narrower gap between two views hides nobody, and gets no fence


def fences(seen: Array) -> Array:
    """Thin octagons just outside each stretch of edge that no other view continues."""
    found = []
    corners, facing = octagons.vertices(seen), octagons.normals(seen[:, 2])
    radii = np.linalg.norm(corners - seen[:, None, :2], axis=-1).max(axis=1)
    for view, radius, ends, outward in zip(seen, radii, corners, facing, strict=True):
        nearby = seen[np.linalg.norm(seen[:, :2] - view[:2], axis=1) < radii + radius + THICKNESS]
        for start, end, normal in zip(np.roll(ends, 1, axis=0), ends, outward, strict=True):
            length = float(np.linalg.norm(end - start))
            if length < 1e-3:
                continue
            count = min(int(length / SPACING) + 1, MOST_PROBES)
            stride = (end - start) / count
            probes = start + (np.arange(count)[:, None] + 0.5) * stride + THICKNESS * normal
            exposed = np.r_[False, ~octagons.inside(nearby, probes), False]
            for first, last in np.flatnonzero(np.diff(exposed)).reshape(-1, 2):
                x, y = start + stride * (first + last) / 2 + normal * THICKNESS / 2
                angle = np.arctan2(normal[1], normal[0])
                found.append(octagons.box(x, y, angle, THICKNESS, length * (last - first) / count))
    return np.reshape(found, (-1, octagons.COLUMNS))
