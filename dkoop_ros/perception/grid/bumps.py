"""People as a grid shows them: a Gaussian bump each, combined by maximum."""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.grid import Grid

SIGMA = 0.25  # m
EXTENT = 3.5  # deviations, beyond which a bump rounds to 0


def paint_bumps(grid: Grid, positions: Array, sigma: float) -> Array:
    """Densities from 0 to 1 for the cells of an unturned grid. Positions are (n, 2), in metres."""
    shape, sigma = grid.cells.shape, sigma / grid.resolution
    density = np.zeros(shape, dtype=np.float32)
    for point in (positions - grid.corner) / grid.resolution - 0.5:
        first = np.clip(point - EXTENT * sigma, 0, shape[::-1]).astype(int)
        last = np.clip(point + EXTENT * sigma + 1, first, shape[::-1]).astype(int)
        across, down = (
            np.exp(-0.5 * ((np.arange(first[k], last[k]) - point[k]) / sigma) ** 2) for k in (0, 1)
        )
        patch = density[first[1] : last[1], first[0] : last[0]]
        np.maximum(patch, np.outer(down, across), out=patch)
    return density
