"""Person-sized obstacles in a grid, found to a fraction of a cell."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.perception.grid import UNKNOWN, Grid
from dkoop_ros.settings import MAX_BLOBS

# A blob is a row: x, y, then these.
RADIUS, MASS, PEAK, CUT = 2, 3, 4, 5
COLUMNS = 6

SMOOTHING = 0.08  # m
FLOOR = 0.25  # a cell weighs on a centroid by the square of its density above this
OCCUPIED = 0.45  # a fainter blob is noise, or the flank of one in the next view
SOLID = 0.9
LARGEST_RADIUS = 0.8  # m
CLOSEST_PAIR = 0.32  # m between two people


def find_blobs(grid: Grid, structure: Array) -> tuple[Array, Array]:
    """One blob for each peak outside the structure, and a mask of what is too large or too thin.

    A peak as long as two people gives two blobs. RADIUS reaches to about half the peak's height.
    CUT marks a blob that touches unknown cells or the grid's edge.
    """
    density = np.maximum(grid.cells, 0).astype(np.float32) / 100
    if structure.any():
        density[ndimage.binary_dilation(structure)] = 0
    height = np.zeros((density.shape[0] + 2, density.shape[1] + 2), dtype=np.float32)
    kernel = _kernel(grid.resolution)
    across = ndimage.correlate1d(density, kernel, axis=1, mode="nearest")
    ndimage.correlate1d(across, kernel, axis=0, mode="nearest", output=height[1:-1, 1:-1])
    blind = np.ones(height.shape, dtype=bool)
    blind[1:-1, 1:-1] = grid.cells == UNKNOWN

    width, cells = height.shape[1], np.flatnonzero(height > FLOOR)
    around = cells[:, None] + (np.array([[-width], [0], [width]]) + [-1, 0, 1]).ravel()
    summit = _climb(height.ravel(), cells, around)
    (peaks,) = (summit == np.arange(len(cells))).nonzero()
    label = peaks.searchsorted(summit)
    rows, columns = np.divmod(cells, width)
    weight = (height.ravel()[cells].astype(float) - FLOOR) ** 2
    mass = np.bincount(label, weight)

    def mean(values: Array) -> Array:
        return np.bincount(label, weight * values) / mass

    x, y = mean(columns), mean(rows)
    dx, dy = columns - x[label], rows - y[label]
    xx, xy, yy = mean(dx * dx), mean(dx * dy), mean(dy * dy)
    # The variance along the long axis, less that across it, tells how far apart a pair is.
    excess = np.hypot(xx - yy, 2 * xy)
    longest = (xx + yy + excess) / 2
    pair = (excess > 0.4 * longest) & (excess > max(CLOSEST_PAIR / 2 / grid.resolution, 0.6) ** 2)
    cut = mean(blind.ravel()[around].any(axis=1)) > 0.01
    large = 2 * np.sqrt(longest) > max(LARGEST_RADIUS / grid.resolution, 3)
    pair &= ~cut & ~large & (longest - excess > (0.06 / grid.resolution) ** 2)  # not a thin rail
    spread = np.sqrt(np.maximum(longest - pair * excess, 0.05))
    peak = height.ravel()[cells[peaks]]
    sizes = 2.15 * spread * grid.resolution, mass * grid.resolution**2 / (1 + pair)
    blobs = np.array([x, y, *sizes, peak, cut]).T[~large]
    if pair.any():
        half = np.sqrt(excess[pair]) * np.exp(0.5j * np.arctan2(2 * xy[pair], (xx - yy)[pair]))
        shift = np.zeros((len(half), COLUMNS))
        shift[:, 0], shift[:, 1] = half.real, half.imag
        pair = pair[~large]
        blobs = np.concatenate([blobs[~pair], blobs[pair] + shift, blobs[pair] - shift])
    blobs[:, :2] = grid.to_world(blobs[:, :2] - 0.5)
    # Smoothing wipes out what is thin, such as a table's leg. No solid cell may be lost to that.
    others = np.zeros(height.shape, dtype=bool)
    others[1:-1, 1:-1] = density >= SOLID
    others.ravel()[cells[peak[label] > OCCUPIED]] = False
    others.ravel()[cells[large[label] & (height.ravel()[cells] > OCCUPIED)]] = True
    blobs = blobs[(blobs[:, PEAK] > OCCUPIED) | (blobs[:, CUT] > 0)]
    if len(blobs) > MAX_BLOBS:
        raise InputError(f"the grid shows {len(blobs)} blobs, past the limit of {MAX_BLOBS}")
    return blobs, others[1:-1, 1:-1]


@lru_cache(maxsize=8)
def _kernel(resolution: float) -> Array:
    sigma = SMOOTHING / resolution
    weights = np.exp(-0.5 * (np.arange(-round(3 * sigma), round(3 * sigma) + 1) / sigma) ** 2)
    return weights / weights.sum()


def _climb(height: Array, cells: Array, around: Array) -> Array:
    """For each cell, the peak that steepest ascent reaches. Ties lead to the lowest index."""
    uphill = np.searchsorted(cells, around[np.arange(len(cells)), height[around].argmax(axis=1)])
    while (further := uphill[uphill]).tobytes() != uphill.tobytes():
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
    apart = np.hypot(blobs[:, None, 0] - blobs[:, 0], blobs[:, None, 1] - blobs[:, 1])
    sliver = (blobs[:, CUT] > 0) & (blobs[:, MASS] < 0.25 * blobs[:, None, MASS])
    reach = np.maximum(blobs[:, None, RADIUS], 0.3) * np.where(sliver, 1.7, 1.15)
    heavy, light = ((apart < reach) & (source[:, None] != source)).nonzero()
    kept = np.ones(len(blobs), dtype=bool)
    for i, j in sorted(zip(heavy, light, strict=True), key=apart.__getitem__):
        if i < j and kept[i] and kept[j]:
            kept[j] = False
            if blobs[i, CUT]:  # a whole blob needs nothing added
                pair = blobs[[i, j]]
                blobs[i, :2] = pair[:, MASS] @ pair[:, :2] / pair[:, MASS].sum()
                blobs[i, RADIUS:CUT] = pair[:, RADIUS:CUT].max(axis=0)
                blobs[i, MASS] = pair[:, MASS].sum()
    return blobs[kept & (blobs[:, PEAK] > OCCUPIED)]
