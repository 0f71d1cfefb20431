"""Person-sized obstacles in a grid, found to a fraction of a cell."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.perception.grid import UNKNOWN, Grid

# A blob is a row: x, y, then these.
RADIUS, MASS, PEAK, CUT = 2, 3, 4, 5
COLUMNS = 6

SMOOTHING = 0.08  # m
FLOOR = 0.3  # only density above this weighs on a centroid
OCCUPIED = 0.45  # a fainter blob is noise, or the flank of one in the next view
LARGEST_RADIUS = 0.8  # m


def find_blobs(grid: Grid, structure: Array) -> tuple[Array, Array]:
    """One blob for each peak outside the structure, and a mask of those too large to be blobs.

    CUT marks a blob that touches unknown cells or the grid's edge.
    """
    density = np.maximum(grid.cells, 0).astype(np.float32) / 100
    if structure.any():
        density[ndimage.binary_dilation(structure)] = 0
    smooth = ndimage.gaussian_filter(density, SMOOTHING / grid.resolution, mode="nearest")
    height = np.zeros(np.add(smooth.shape, 2), dtype=np.float32)
    height[1:-1, 1:-1] = smooth
    blind = np.ones(height.shape, dtype=bool)
    blind[1:-1, 1:-1] = grid.cells == UNKNOWN

    width, cells = height.shape[1], np.flatnonzero(height > FLOOR)
    around = cells[:, None] + (np.array([[-width], [0], [width]]) + [-1, 0, 1]).ravel()
    peaks, label = np.unique(_climb(height.ravel(), cells, around), return_inverse=True)
    rows, columns = np.divmod(cells, width)
    weight = height.ravel()[cells].astype(float) - FLOOR
    mass = np.bincount(label, weight)

    def mean(values: Array) -> Array:
        return np.bincount(label, weight * values) / mass

    x, y = mean(columns), mean(rows)
    dx, dy = columns - x[label], rows - y[label]
    xx, xy, yy = mean(dx * dx), mean(dx * dy), mean(dy * dy)
    longest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    radius = np.maximum(2 * np.sqrt(longest), 0.5) * grid.resolution  # exact for a disc
    blobs = np.column_stack(
        [
            grid.to_world(np.column_stack([x, y]) - 0.5),
            radius,
            mass * grid.resolution**2,
            height.ravel()[cells[peaks]],
            mean(blind.ravel()[around].any(axis=1)) > 0.02,
        ]
    )
    large = (radius > max(LARGEST_RADIUS, 3 * grid.resolution)) & (blobs[:, PEAK] > OCCUPIED)
    oversized = np.zeros(smooth.shape, dtype=bool)
    oversized[rows - 1, columns - 1] = large[label] & (weight > OCCUPIED - FLOOR)
    return blobs[~large & ((blobs[:, PEAK] > OCCUPIED) | (blobs[:, CUT] > 0))], oversized


def _climb(height: Array, cells: Array, around: Array) -> Array:
    """For each cell, the peak that steepest ascent reaches. Ties lead to the lowest index."""
    uphill = np.searchsorted(cells, around[np.arange(len(cells)), height[around].argmax(axis=1)])
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill


def fuse(views: Sequence[Array]) -> Array:
    """Join the blobs of one frame, so that what several UAVs see is one obstacle.

    Centroids add up by mass, so the pieces on two sides of a border give the whole blob's.
    """
    blobs = np.concatenate(views)
    order = np.lexsort((-blobs[:, MASS], blobs[:, CUT]))  # whole blobs first, then the heaviest
    source = np.repeat(np.arange(len(views)), [len(view) for view in views])[order]
    blobs = blobs[order]
    apart = np.linalg.norm(blobs[:, None, :2] - blobs[:, :2], axis=-1)
    sliver = (blobs[:, CUT] > 0) & (blobs[:, MASS] < 0.25 * blobs[:, None, MASS])
    reach = np.maximum(blobs[:, None, RADIUS], 0.3) * np.where(sliver, 1.7, 1.15)
    heavy, light = np.nonzero(np.triu((apart < reach) & (source[:, None] != source)))
    kept = np.ones(len(blobs), dtype=bool)
    for i, j in sorted(zip(heavy, light, strict=True), key=apart.__getitem__):
        if kept[i] and kept[j]:
            kept[j] = False
            if blobs[i, CUT]:  # a whole blob needs nothing added
                pair = blobs[[i, j]]
                blobs[i, :2] = pair[:, MASS] @ pair[:, :2] / pair[:, MASS].sum()
                blobs[i, RADIUS:CUT] = pair[:, RADIUS:CUT].max(axis=0)
                blobs[i, MASS] = pair[:, MASS].sum()
    return blobs[kept & (blobs[:, PEAK] > OCCUPIED)]
