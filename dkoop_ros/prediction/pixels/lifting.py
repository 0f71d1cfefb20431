"""The paper's lifting: a row is one cell, or a power of it, over the last N + 1 frames.

Its forecast is K^h on the pixels, then a threshold, a Gaussian mixture and confidence ellipses.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid, check_size
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman import Operator, rules
from dkoop_ros.koopman.agent import check_block
from dkoop_ros.koopman.batch import pairs
from dkoop_ros.prediction.density import fading
from dkoop_ros.prediction.lifting import Lifted, Lifting, Share
from dkoop_ros.prediction.polytopes import Forecast, Polytopes
from dkoop_ros.settings import MAX_PIXEL_CELLS, Settings


@dataclass(frozen=True)
class Cells:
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


def powers(density: Array, order: int) -> Array:
    """The rows, then their squares, and so on up to this order."""
    return np.concatenate([density**power for power in range(1, order + 1)])


def assemble(shares: Sequence[Share], settings: Settings) -> Operator:
    """K from the blocks of the UAVs that are alive."""
    window, order = settings.learner.window, settings.learner.order
    xs, ys = pairs([powers(Cells.from_rows(share.rows).densities, order) for share in shares])
    alive = np.concatenate([share.sender * window + np.arange(window) for share in shares])
    return Operator(xs, ys, np.hstack([share.z[alive] for share in shares]))


class Pixels(Lifting):
    AWAITS_ROUNDS = True

    def __init__(self, settings: Settings, uav: int | None) -> None:
        self._settings, window = settings, settings.learner.window
        self.shape, self.least_frames = (settings.uavs * window, window), window + 2
        self._grids: deque[Grid] = deque()
        self._densities: list[Grid] = []  # the newest forecast's ρ at h = 0 .. H
        if uav is None:
            from dkoop_ros.prediction.pixels import mixtures  # scikit-learn is slow to load

            self._ellipses = mixtures.ellipses

    @classmethod
    def check(cls, settings: Settings, cells: int = 0) -> None:
        if settings.forecast.model not in ("koopman", "none"):
            model = settings.forecast.model
            raise InputError(f"forecast.model {model} needs learner.lifting motion")
        if settings.scan.enabled:
            raise InputError("scan.enabled needs learner.lifting motion, as pixels have no tracks")
        if settings.learner.load_from or settings.learner.save_to:
            raise InputError("the pixel lifting learns each window anew, and has no model to keep")
        if cells > MAX_PIXEL_CELLS:
            raise InputError(
                f"the pixel lifting takes {MAX_PIXEL_CELLS:,} cells a UAV, not {cells:,}"
            )

    def lift(self, grid: Grid, structure: Array) -> Lifted:
        self.check(self._settings, grid.cells.size)
        return Lifted(self._slide(grid).rows, structure)

    def learn(self, share: Share) -> tuple[Array, Array]:
        learner = self._settings.learner
        x = powers(Cells.from_rows(share.rows).densities[:, :-1], learner.order)
        return x.T @ x, rules.identity_drive(share.sender, self._settings.uavs, learner.window)

    def check_share(self, share: Share) -> None:
        check_block(share.z, self.shape, share.sender)
        share.check_width(3 + self._settings.learner.window + 1)
        share.check_sizes(Cells.from_rows(share.rows).size)

    def forecast(
        self, stamp: float, fresh: Sequence[Share], live: Sequence[Share], walls: Octagons
    ) -> Polytopes:
        self._densities = self._propagate(stamp, live)
        pieces = Octagons.joined([share.structures.shapes for share in live])
        return self._ellipses(self._densities, pieces, self._settings)

    def density(self, forecast: Forecast, steps: Sequence[int]) -> Grid | None:
        if not self._densities:
            return super().density(forecast, steps)
        faded = [self._densities[h].cells * fading(h - steps[0]) for h in steps]
        return replace(self._densities[0], cells=np.floor(np.max(faded, axis=0)).astype(np.int8))

    def _slide(self, grid: Grid) -> Cells:
        """Each known cell of the newest grid, from the frames a model step apart."""
        step, window = self._settings.forecast.step, self._settings.learner.window
        self._grids.append(grid)
        times = grid.stamp - step * np.arange(window, -1, -1)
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
        densities = np.array(frames)
        densities = np.where(densities == UNKNOWN, newest, densities).T / 100
        return Cells(centres, np.full(len(centres), grid.resolution), densities)

    def _propagate(self, stamp: float, live: Sequence[Share]) -> list[Grid]:
        """ρ on one lattice, as coarse as the coarsest view. Cells seen twice are averaged."""
        order, settings = self._settings.learner.order, self._settings.forecast
        cells = Cells.from_rows(np.concatenate([share.rows for share in live]))
        if not len(cells.size):
            return []
        state = np.concatenate(
            [powers(Cells.from_rows(s.rows).densities[:, -1], order) for s in live]
        )
        future = assemble(live, self._settings).forecast(state, settings.horizon)
        linear = np.concatenate([np.arange(order * len(s.rows)) < len(s.rows) for s in live])
        density = np.clip(np.nan_to_num(np.column_stack([state, future])[linear]), 0, 1)

        size, first = cells.size.max(), cells.position.min(axis=0)
        column, row = np.round((cells.position - first) / size).astype(int).T
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        check_size(*shape)
        index = row * shape[1] + column
        count = np.bincount(index, minlength=shape[0] * shape[1])
        grids = []
        for h, values in enumerate(density.T):
            mean = 100 * np.bincount(index, values, len(count)) / np.maximum(count, 1)
            fused = np.where(count, np.round(mean), UNKNOWN).astype(np.int8).reshape(shape)
            origin = (first[0] - size / 2, first[1] - size / 2, 0.0)
            grids.append(Grid(stamp + h * settings.step, live[0].frame_id, origin, size, fused))
        return grids
