"""Whether a calibration fits the pictures, by the size of what they show."""

from collections import deque

import numpy as np

from dkoop_ros.arrays import Array

WIDTHS, LENGTHS = (0.5, 2.0), (0.68, 1.6)  # of one person, over what the calibration gives
FEWEST, MOST = 6, 200  # things from which it judges
DOUBTED, PROVEN = 0.15, 0.4  # shares of them that have a person's size
MISFIT = (
    "what moves is hardly ever a person's size: check that the calibration takes "
    "(column, row) of this picture to metres"
)


class SizeCheck:
    """Once the calibration is proven, it stays so: birds or cars may come later."""

    def __init__(self) -> None:
        self._fitting, self._proven = deque[bool](maxlen=MOST), False

    def add(self, ratios: Array) -> None:
        """Each thing's width and length, (n, 2), over those of a person in its place."""
        low, high = np.transpose([WIDTHS, LENGTHS])
        self._fitting.extend(((ratios > low) & (ratios < high)).all(axis=1).tolist())
        self._proven |= sum(self._fitting) > PROVEN * MOST

    @property
    def trouble(self) -> str:
        count = len(self._fitting)
        doubted = count >= FEWEST and sum(self._fitting) < DOUBTED * count
        return MISFIT if doubted and not self._proven else ""
