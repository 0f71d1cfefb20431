"""What a grid's values mean."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import OCCUPIED, UNKNOWN, Grid

LETHAL, INSCRIBED = 100, 99  # Nav2 rings every lethal cell with a band of inscribed ones
BAND = 3  # in a costmap, those outnumber the next lower value so many times; in a bump they do not
RINGED = 0.9  # share of the cells beside lethal ones that are then inscribed


class Decoder:
    """Brings 0/1 grids and inflated costmaps to 0..100 occupancy.

    Under "auto", a frame that does not speak for itself is taken for what most others were.
    """

    def __init__(self, values: str) -> None:
        self._values, self._votes = values, Counter[str]()

    def __call__(self, grid: Grid) -> Grid:
        cells = grid.cells
        if cells.min() < UNKNOWN or cells.max() > 100:
            raise InputError(f"grid values must be -1 to 100, not {cells.min()} to {cells.max()}")
        values = self._guess(cells) if self._values == "auto" else self._values
        if values == "probability":
            return grid
        occupied = cells >= (1 if values == "binary" else LETHAL)
        return replace(grid, cells=np.where(occupied, 100, np.minimum(cells, 0)).astype(np.int8))

    def _guess(self, cells: Array) -> str:
        votes, highest = self._votes, int(cells.max())
        if highest <= 1:  # at the rim, a 1 may be the tail of a bump just out of view
            votes["binary"] += bool((cells[2:-2, 2:-2] == 1).any())
            return "binary" if votes["binary"] > votes["graded"] else "probability"
        votes["graded"] += 1
        if np.count_nonzero(cells == INSCRIBED) > BAND * (np.count_nonzero(cells == 98) + 1):
            ring = cells[ndimage.binary_dilation(cells == LETHAL) & (cells != LETHAL)]
            if np.count_nonzero(ring == INSCRIBED) > RINGED * np.count_nonzero(ring != UNKNOWN):
                votes["costmap"] += 1
                return "costmap"
        else:
            votes["probability"] += highest > OCCUPIED  # less may be the rim of an inflation
            if highest == LETHAL:
                return "probability"
        return "costmap" if votes["costmap"] > votes["probability"] else "probability"
