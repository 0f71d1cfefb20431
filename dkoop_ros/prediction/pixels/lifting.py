"""The paper's lifting: a row is one cell, or a power of it, over the last N + 1 frames."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid, check_size
from dkoop_ros.koopman import Operator
from dkoop_ros.settings import MAX_PIXEL_CELLS, Settings


@dataclass(frozen=True)
class Cells(Rows):
    """The n known cells of a view."""

    position: Array  # (n, 2)
    size: Array  # (n,), m
    densities: Array  # (n, N + 1), the oldest first

    @classmethod
    def from_rows(cls, rows: Array) -> "Cells":
        """From the table of a share."""
        return cls(rows[:, :2], rows[:, 2], rows[:, 3:])

    @property
    def rows(self) -> Array:
        return np.column_stack([self.position, self.size, self.densities])


def check_lifting(settings: Settings, cells: int = 0) -> None:
    """Raises InputError for settings, or a number of cells in a grid, that pixels cannot take."""
    if settings.learner.lifting != "pixels":
        return
    if settings.forecast.model not in ("koopman", "none"):
        raise InputError(f"forecast.model {settings.forecast.model} needs learner.lifting motion")
    if settings.scan.enabled:
        raise InputError("scan.enabled needs learner.lifting motion, as pixels have no tracks")
    if settings.learner.load_from or settings.learner.save_to:
        raise InputError("the pixel lifting learns each window anew, and has no model to keep")
    if cells > MAX_PIXEL_CELLS:
        raise InputError(f"the pixel lifting takes {MAX_PIXEL_CELLS:,} cells a UAV, not {cells:,}")


def powers(density: Array, order: int) -> Array:
    """The rows, then their squares, and so on up to this order."""
    return np.concatenate([density**power for power in range(1, order + 1)])


class SlidingWindow:
    """The frames that one UAV's rows are made of."""

    def __init__(self, settings: Settings) -> None:
        self._ages = settings.forecast.step * np.arange(settings.learner.window, -1, -1)
        self._grids: deque[Grid] = deque()

    def add(self, grid: Grid) -> Cells:
        """Each known cell of this grid, from the frames a model step apart."""
        self._grids.append(grid)
        times = grid.stamp - self._ages
        while len(self._grids) > 1 and self._grids[1].stamp <= times[0]:
            self._grids.popleft()
        known = grid.cells != UNKNOWN
        centres, newest = grid.centres()[known], grid.cells[known]
        frames = []
        for index in np.abs(times[:, None] - [g.stamp for g in self._grids]).argmin(axis=1):
            old = self._grids[index]
            same = old.geometry == grid.geometry
            frames.append(old.cells[known] if same else old.sample(centres))
        densities = np.array(frames)
        densities = np.where(densities == UNKNOWN, newest, densities).T / 100
        return Cells(centres, np.full(len(centres), grid.resolution), densities)


def propagate(
    operator: Operator, views: Sequence[Cells], settings: Settings, stamp: float, frame_id: str
) -> list[Grid]:
    """ρ = Kʰ x at h = 0 .. H, as coarse as the coarsest view. Cells seen twice are averaged."""
    order, cells = settings.learner.order, Cells.joined(views)
    state = np.concatenate([powers(view.densities[:, -1], order) for view in views])
    future = operator.forecast(state, settings.forecast.horizon)
    linear = np.concatenate([np.arange(order * len(view)) < len(view) for view in views])
    density = np.clip(np.nan_to_num(np.column_stack([state, future])[linear]), 0, 1)

    size, first = cells.size.max(), cells.position.min(axis=0)
    column, row = np.round((cells.position - first) / size).astype(int).T
    shape = (int(row.max()) + 1, int(column.max()) + 1)
    check_size(*shape)
    index, origin = row * shape[1] + column, (first[0] - size / 2, first[1] - size / 2, 0.0)
    count = np.bincount(index, minlength=shape[0] * shape[1])
    grids = []
    for seconds, values in zip(settings.forecast.times, density.T, strict=True):
        mean = 100 * np.bincount(index, values, len(count)) / np.maximum(count, 1)
        fused = np.where(count, np.round(mean), UNKNOWN).astype(np.int8).reshape(shape)
        grids.append(Grid(stamp + seconds, frame_id, origin, size, fused))
    return grids
