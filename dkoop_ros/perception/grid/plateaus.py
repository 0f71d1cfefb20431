"""Which cells of a grid belong to walls and vehicles, and not to people."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.grid import EIGHT, UNKNOWN, Grid, Tile
from dkoop_ros.perception.grid.peaks import SOLID, largest_person

HIGH = 70  # the value from which a cell may be part of a plateau
EVEN = 3  # a plateau's cells have under this deviation, unless they are solid
PERSON = 0.9  # m: the widest that one shows
STUB_DEPTH = 0.5  # m from a view's edge, from which something narrow that it cuts is a wall
PASSING = 0.25  # share of a plateau's cells, at most, that those who pass close by add to it
DIM = 5  # by which a cell is below a plateau's level, beyond its noise, if it is no part of it


def find_structure(grid: Grid, earlier: Grid | None = None) -> Array:
    """A mask of the plateaus that are large, or stubs of what goes on beyond the view.

    People in a chain make a ridge of peaks, and stay people. So does someone who touches a wall.
    """
    high, mask = grid.cells >= HIGH, np.zeros(grid.cells.shape, dtype=bool)
    smallest = largest_person(grid)
    shortest = smallest / math.sqrt(2)
    if high[[0, -1]].any() or high[:, [0, -1]].any() or grid.cells.min() == UNKNOWN:
        shortest = min(shortest, STUB_DEPTH / grid.resolution)
    run = b"\1" * math.ceil(shortest)  # of rows or columns, which any would fill
    if all(run not in high.any(axis=axis).tobytes() for axis in (0, 1)):
        return mask
    for bounds, region in _regions(high, shortest):
        if math.hypot(*region.shape) > smallest:
            region &= ~_passers(grid, bounds, region, earlier)
        elif not _is_stub(grid, bounds, region):
            continue
        values = grid.cells[bounds][region]
        if len(values) and (values.mean() >= 100 * SOLID or values.std() < EVEN):
            mask[bounds] |= region
    return mask


def _regions(mask: Array, shortest: float = 0) -> Iterator[tuple[Tile, Array]]:
    """The bounds of each connected part that spans so many cells, and its own cells there."""
    labels, _ = ndimage.label(mask, EIGHT)
    for number, bounds in enumerate(ndimage.find_objects(labels), start=1):
        if max(span.stop - span.start for span in bounds) >= shortest:
            yield bounds, labels[bounds] == number


def _is_stub(grid: Grid, bounds: Tile, region: Array) -> bool:
    """Whether the view cuts it, and it is longer or narrower than a person who is cut."""
    wide = max(region.shape) > PERSON / grid.resolution
    rows, columns = (slice(max(span.start - 1, 0), span.stop + 1) for span in bounds)
    for axis, span in enumerate(bounds):
        ends = grid.cells[rows, columns].take([0, -1], axis)
        cut = span.start == 0 or span.stop == grid.cells.shape[axis] or UNKNOWN in ends
        if cut and (wide or region.shape[axis] > region.shape[1 - axis] + 1):
            return True
    return False


def _passers(grid: Grid, bounds: Tile, region: Array, earlier: Grid | None) -> Array:
    """The small parts of a large region that are dimmer than the rest, or have just come."""
    cells, found = grid.cells[bounds], np.zeros(region.shape, dtype=bool)
    low, level = np.percentile(cells[region], [100 * PASSING, 50])
    loose = region & (cells < level - 4 * (level - low) - DIM)
    if earlier:
        same = earlier.geometry == grid.geometry
        before = earlier.cells[bounds] if same else earlier.sample(grid.centres(bounds))
        loose |= region & (before < HIGH) & (before != UNKNOWN)
    if not 0 < np.count_nonzero(loose) <= PASSING * np.count_nonzero(region):
        return found
    for tile, part in _regions(region & ~loose):  # a peak that only its flank joined to the wall
        loose[tile] |= part & (max(part.shape) <= PERSON / 2 / grid.resolution)
    for tile, part in _regions(loose):
        found[tile] |= part & (max(part.shape) <= PERSON / grid.resolution)
    return found
