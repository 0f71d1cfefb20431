"""The paper's lifting: a row is one cell, or a power of it, over the last N + 1 frames."""

from collections import deque

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.perception.grid import UNKNOWN, Grid
from dkoop_ros.settings import MAX_PIXEL_CELLS, Settings


def powers(density: Array, order: int) -> Array:
    """The rows, then their squares, and so on up to this order."""
    return np.concatenate([density**power for power in range(1, order + 1)])


def check_pixels(cells: int) -> None:
    if cells > MAX_PIXEL_CELLS:
        raise InputError(f"the pixel lifting takes {MAX_PIXEL_CELLS:,} cells a UAV, not {cells:,}")


class PixelWindow:
    """One UAV's frames, a model step apart, on the known cells of its newest grid."""

    def __init__(self, settings: Settings) -> None:
        self._step, self._window = settings.forecast.step, settings.learner.window
        self._grids: deque[Grid] = deque()

    def slide(self, grid: Grid) -> Array:
        """A row for each known cell: x, y, size, then its N + 1 densities, oldest first."""
        check_pixels(grid.cells.size)
        self._grids.append(grid)
        times = grid.stamp - self._step * np.arange(self._window, -1, -1)
        while len(self._grids) > 1 and self._grids[1].stamp <= times[0]:
            self._grids.popleft()
        known = grid.cells != UNKNOWN
        centres, newest = grid.centres()[known], grid.cells[known]
        frames = []
        for index in np.abs(times[:, None] - [g.stamp for g in self._grids]).argmin(axis=1):
            old = self._grids[index]
            frames.append(
                old.cells[known] if old.geometry == grid.geometry else old.sample(centres)
            )
        window = np.array(frames)
        window = np.where(window == UNKNOWN, newest, window).T / 100
        return np.column_stack([centres, np.full(len(centres), grid.resolution), window])
