"""Person-sized obstacles in a grid, found to a fraction of a cell."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.perception.observation import Detections
from dkoop_ros.settings import MAX_DETECTIONS

SMOOTHING = 0.08  # m: enough to leave one peak on a noisy bump, and two on a close pair
FLOOR = 0.25  # a cell weighs on a centroid by the square of its density above this
FAINTEST = 0.45  # a lower peak is noise, or the flank of a person in the next view
SOLID = 0.91  # a cell of this density is an obstacle, whatever smoothing makes of it
CUT_SHARE = 0.01  # of a person's weight beside unknown cells, from which it is cut
RADIUS_PER_DEVIATION = 2.15  # brings the weights' deviation to where a bump is half as high
LEAST_VARIANCE = 0.05  # cells²: that of a person in a single cell
LARGEST, LARGEST_CELLS = 1.55, 6  # m and cells across: what is larger than both is no person
CLOSEST_PAIR, CLOSEST_CELLS = 0.32, 1.2  # m and cells between two people who are told apart
ELONGATION = 0.4  # share of a peak's long variance that it lacks across, if it is two people
THINNEST = 0.06  # m of deviation across a pair; a thinner peak is a rail


def largest_person(grid: Grid) -> float:
    """In cells across."""
    return max(LARGEST / grid.resolution, LARGEST_CELLS)


def find_peaks(grid: Grid, structure: Array) -> tuple[Detections, Array]:
    """A detection for each peak outside the structure, and a mask of what is too large or thin.

    A peak as long as two people gives two.
    """
    size, density = grid.resolution, np.maximum(grid.cells, 0).astype(np.float32) / 100
    if np.count_nonzero(structure):
        density[ndimage.binary_dilation(structure)] = 0
    peaks = _Peaks(density, grid)
    # The variance along the long axis, less that across it, tells how far apart a pair is.
    excess = np.abs(peaks.stretch)
    longest = (peaks.variance + excess) / 2
    large = longest > (largest_person(grid) / 4) ** 2  # four deviations across
    pair = excess > np.maximum(
        ELONGATION * longest, max(CLOSEST_PAIR / size, CLOSEST_CELLS) ** 2 / 4
    )
    pair &= ~(peaks.cut | large) & (longest - excess > (THINNEST / size) ** 2)
    deviation = np.sqrt(np.maximum(longest - pair * excess, LEAST_VARIANCE))
    radius, mass = RADIUS_PER_DEVIATION * size * deviation, peaks.mass * size**2 / (1 + pair)
    distinct = peaks.height > FAINTEST
    found = Detections(peaks.centre, radius, mass, peaks.height, peaks.cut, np.ones(len(mass)))
    kept = distinct | peaks.cut
    if np.count_nonzero(pair):
        pairs, half = found[pair & kept], as_xy(np.sqrt(peaks.stretch[pair & kept]))
        sides = [replace(pairs, position=pairs.position + side * half) for side in (1, -1)]
        found = Detections.joined([found[kept & ~large & ~pair], *sides])
    else:
        found = found[kept & ~large]
    if len(found) > MAX_DETECTIONS:
        raise InputError(f"the grid shows {len(found)} people, past the limit of {MAX_DETECTIONS}")
    # Smoothing wipes out what is thin, such as a table's leg. No solid cell may be lost to that.
    others = density >= SOLID
    others[peaks.cells_of(distinct)] = False
    if np.count_nonzero(large):
        others[peaks.cells_of(large, above=FAINTEST)] = True
    return replace(found, position=grid.to_world(found.position)), others


class _Peaks:
    """The peaks of a smoothed density, with the moments of the cells that climb to each.

    Lengths are in cells. `stretch` is complex: the excess variance, at twice its axis's angle.
    """

    def __init__(self, density: Array, grid: Grid) -> None:
        height = np.zeros((density.shape[0] + 2, density.shape[1] + 2), dtype=np.float32)
        kernel = _kernel(grid.resolution)
        across = ndimage.correlate1d(density, kernel, 1, np.empty_like(density), "nearest")
        ndimage.correlate1d(across, kernel, 0, height[1:-1, 1:-1], "nearest")
        blind = np.full(height.shape, True)
        blind[1:-1, 1:-1] = grid.cells == UNKNOWN

        width, height = height.shape[1], height.ravel()
        (cells,) = (height > FLOOR).nonzero()
        around = cells[:, None] + _neighbourhood(width)
        summit = _climb(height, cells, around)
        (tops,) = (summit == np.arange(len(cells))).nonzero()
        self._label, self._heights = tops.searchsorted(summit), height[cells].astype(float)
        self._rows, self._columns = np.divmod(cells - width - 1, width)
        weight = (self._heights - FLOOR) ** 2
        self.mass, self.height = np.bincount(self._label, weight), self._heights[tops]

        def mean(values: Array) -> Array:
            return np.bincount(self._label, weight * values) / self.mass

        centre = mean(self._columns) + 1j * mean(self._rows)
        offset = self._columns + 1j * self._rows - centre[self._label]
        squared = offset * offset
        self.centre, self.variance = as_xy(centre) + 0.5, mean(np.abs(squared))
        self.stretch = mean(squared.real) + 1j * mean(squared.imag)
        self.cut = mean(blind.take(around).max(axis=1)) > CUT_SHARE

    def cells_of(self, which: Array, above: float = FLOOR) -> tuple[Array, Array]:
        """The rows and columns of the cells that climb to these peaks."""
        some = which[self._label] & (self._heights > above)
        return self._rows[some], self._columns[some]


@lru_cache(maxsize=8)
def _kernel(resolution: float) -> Array:
    sigma = SMOOTHING / resolution
    weights = np.exp(-0.5 * (np.arange(-round(3 * sigma), round(3 * sigma) + 1) / sigma) ** 2)
    return weights / weights.sum()


@lru_cache(maxsize=8)
def _neighbourhood(width: int) -> Array:
    """From a cell's flat index to those of the 3 x 3 cells around it."""
    return (np.array([[-width], [0], [width]]) + [-1, 0, 1]).ravel()


def _climb(height: Array, cells: Array, around: Array) -> Array:
    """For each cell, the peak that steepest ascent reaches. Ties lead to the lowest index."""
    uphill = cells.searchsorted(around[np.arange(len(cells)), height.take(around).argmax(axis=1)])
    while (further := uphill[uphill]).tobytes() != uphill.tobytes():
        uphill = further
    return uphill
