"""The forecast as a picture: how likely each cell is to be occupied."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.perception import octagons
from dkoop_ros.perception.grid import UNKNOWN, Grid

RESOLUTION = 0.2  # m, unless that would take more cells than MOST_CELLS
MOST_CELLS = 250_000


def paint(forecast: Forecast, steps: Sequence[int]) -> Grid | None:
    """The densest of these steps at each cell, later ones fainter. None if nothing is seen."""
    seen = forecast.polytopes.octagons(0, Kind.SEEN)
    if not len(seen):
        return None
    corners = octagons.vertices(seen).reshape(-1, 2)
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    resolution = min(max(RESOLUTION, float(np.sqrt(size.prod() / MOST_CELLS))), 10.0)
    cells = np.full(np.ceil(size[::-1] / resolution - 1e-6).astype(int), UNKNOWN, dtype=np.int8)
    grid = Grid(forecast.stamp, forecast.frame_id, (low[0], low[1], 0.0), resolution, cells)
    centres = grid.centres()
    obstacles = forecast.polytopes.only(Kind.MOVING, Kind.STANDING, Kind.WALL)
    layers = [(seen, 0)] + [(obstacles.octagons(h), 100 / (1 + 0.2 * h)) for h in steps]
    for shapes, value in layers:
        for shape, outline in zip(
            shapes, (octagons.vertices(shapes) - low) / resolution, strict=True
        ):
            (x0, y0), (x1, y1) = np.maximum([outline.min(axis=0), outline.max(axis=0) + 1], 0)
            part = np.s_[int(y0) : int(y1), int(x0) : int(x1)]
            hit = octagons.inside(shape[None], centres[part].reshape(-1, 2)).reshape(
                cells[part].shape
            )
            cells[part][hit] = np.maximum(cells[part][hit], int(value))
    return replace(grid, cells=cells)
