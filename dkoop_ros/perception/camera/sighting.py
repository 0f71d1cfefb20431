"""What a camera found at one time, and the grid that says so."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.perception.camera.view import View
from dkoop_ros.perception.grid.bumps import SIGMA, paint_bumps


@dataclass(frozen=True)
class Sighting:
    stamp: float
    positions: Array = field(default_factory=lambda: np.empty((0, 2)))  # (n, 2), m
    views: tuple[View, ...] = ()  # ground counts as seen if every one of these sees it
    trouble: str = ""  # why nothing can be trusted, if so
    hidden: Callable[[Array], Array] | None = None  # which of (n, 2) points a wall hides
    caution: str = ""  # why more of them are hidden than may be needed

    def seen(self, grid: Grid) -> Array:
        """Which of a grid's cells were in view."""
        seen = np.full(grid.cells.shape, not self.trouble)
        if (self.views or self.hidden) and not self.trouble:
            centres = grid.centres()
            for view in self.views:
                seen[seen] = view.sees(centres[seen])
            if self.hidden:
                seen[seen] = ~self.hidden(centres[seen])
        return seen

    def paint(self, blank: Grid) -> Grid:
        """A grid of the same geometry, with a bump at each place, and unknown beyond the view."""
        cells = np.round(100 * paint_bumps(blank, self.positions, SIGMA))
        return replace(blank, cells=np.where(self.seen(blank), cells, UNKNOWN).astype(np.int8))
