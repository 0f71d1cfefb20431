"""The forecast as a picture: how likely each cell is to be occupied."""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.forecast.polytopes import MOVABLE, Forecast, Kind
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.geometry.lattice import Lattice

RESOLUTION, COARSEST = 0.2, 10.0  # m: the first, unless that would take more than MOST_CELLS
MOST_CELLS = 250_000
FADING = 0.2  # a step's density is 100 / (1 + this times the step)


def paint(forecast: Forecast, steps: Sequence[int]) -> Grid | None:
    """The densest of these steps at each cell, later ones fainter. None if nothing is seen."""
    if not len(seen := forecast.seen):
        return None
    low = seen.bounds[0].min(axis=0)
    size = seen.bounds[1].max(axis=0) - low
    resolution = min(max(RESOLUTION, float(np.sqrt(size.prod() / MOST_CELLS))), COARSEST)
    cells = np.full(np.ceil(size[::-1] / resolution - 1e-6).astype(int), UNKNOWN, dtype=np.int8)
    grid = Grid(forecast.stamp, forecast.frame_id, (low[0], low[1], 0.0), resolution, cells)
    lattice = Lattice(low + resolution / 2, resolution, cells.shape)
    obstacles = forecast.polytopes.only(*MOVABLE, Kind.WALL)
    layers = [(seen, 0)] + [(obstacles.octagons(h), int(100 / (1 + FADING * h))) for h in steps]
    for shapes, value in sorted(layers, key=lambda layer: layer[1]):
        for nodes, gaps in lattice.near(shapes, 0.0):
            cells.ravel()[nodes[gaps <= 1e-9]] = value
    return grid
