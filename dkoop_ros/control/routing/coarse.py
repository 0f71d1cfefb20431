"""A way across a whole site, which misses no door.

The cells in which the robot fits are found at the map's full resolution. The graph is coarse: it
has a node for each connected piece of those cells in each square block.
"""

import itertools
import math
from collections.abc import Generator

import numpy as np
from scipy import ndimage, sparse

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.control.routing.costmap import WIDE_BERTH, Costmap, Search
from dkoop_ros.control.routing.lattice import cheapest_path
from dkoop_ros.geometry.grid import EIGHT
from dkoop_ros.geometry.wall_grid import WallGrid

WIDTHS = (25.0, 100.0, 400.0)  # m beyond its ends, in which a way is looked for in turn
LARGEST = 9000  # cells along a side of a search
POOLED = 2  # cells along a side are taken as one, which is free if any of them is
CHUNK = 512  # of those along a side, in one slice of the work
BLOCK, MOST_BLOCKS = 8, 70_000  # of those along a block's side, unless that makes too many


def search_site(costmap: Costmap, start: Array, goal: Array, tolerance: float) -> Search:
    """A rough path, from ever wider searches; None if the site has no way."""
    if costmap.room(goal[None])[0] < -tolerance:
        return None
    if not (walls := costmap.walls.with_walls(costmap.shapes)):
        return np.array([start, goal])
    cell, ends = walls.grid.cell, walls.to_cells(np.array([start, goal]))
    beyond = (costmap.radius + WIDE_BERTH) / cell
    site = walls.grid.extent + [[-beyond], [beyond]]
    if not costmap.in_sight:
        seen = walls.to_cells(costmap.forecast.seen.vertices.reshape(-1, 2))
        site = np.array([seen.min(axis=0), seen.max(axis=0)])
    ends = ends.clip(*site)  # the rest of the way is open
    ends[1] = ends[1].clip(ends[0] - LARGEST / 2, ends[0] + LARGEST / 2)
    # The lattice is sure to find any way that has this much room.
    radius = (costmap.radius - costmap.leeway) / cell + 0.5
    reach = (tolerance + costmap.radius) / cell
    for width in np.divide(WIDTHS, cell):
        box = np.array([ends.min(axis=0) - width, ends.max(axis=0) + width]).clip(*site)
        if np.ptp(box, axis=0).prod() > np.ptp(site, axis=0).prod() / 3:  # it would save little
            box = site
        box = box.clip(ends[0] - LARGEST / 2, ends[0] + LARGEST / 2)
        path = yield from _search(walls.grid, ends, box, radius, reach)
        if path is not None:
            return np.vstack([start, walls.from_cells(path), goal])
        if (box == site).all():
            break
    return None


def _search(grid: WallGrid, ends: Array, box: Array, radius: float, reach: float) -> Search:
    """Between two ends, within a box, for a disc of this radius. All of these are in cells.

    The way ends at the free cells nearest to the ends, if those are within `reach`.
    """
    low, block = np.floor(box[0]).astype(int), BLOCK
    while np.prod(blocks := np.ceil((box[1] - low) / (POOLED * block)).astype(int)) > MOST_BLOCKS:
        block *= 2
    pieces, places = yield from _pieces(grid, low, block * blocks, block, radius)
    first, last = (_nearest(pieces, (end - low) / POOLED, reach / POOLED) for end in ends)
    if not first or not last:
        return None
    across = _touching(pieces, block)
    yield
    one, other = np.hstack([across, _touching(pieces.T, block)])
    yield
    graph = sparse.csr_matrix((np.ones(len(one), dtype=bool), (one, other)), 2 * (len(places),))
    graph = graph.tocoo()
    graph.data = np.abs(as_complex(places)[graph.row] - as_complex(places)[graph.col])
    yield
    if not (nodes := cheapest_path(graph, first, last, both=True)):
        return None
    return np.asarray(low + POOLED * (places[nodes] + 0.5))


def _pieces(
    grid: WallGrid, low: Array, size: Array, block: int, radius: float
) -> Generator[None, None, tuple[Array, Array]]:
    """The number of each pooled cell's piece, or 0; and the column and row of a cell in each."""
    pieces, places, count = np.zeros(size[::-1], dtype=np.int32), [np.zeros((1, 2), dtype=int)], 0
    inner = np.argwhere(np.ones((block, block)))
    inner = inner[np.argsort(-length(inner - (block - 1) / 2), kind="stable")]  # the middle last
    chunk = max(CHUNK, block)
    for x, y in itertools.product(*(range(0, side, chunk) for side in size)):
        own = pieces[y : y + chunk, x : x + chunk]
        free = _free(grid, low + POOLED * np.array([x, y]), own.shape, radius)
        rows, columns = (side // block for side in own.shape)
        apart = np.zeros((rows, block + 1, columns, block + 1), dtype=bool)  # a gap after each
        apart[:, :-1, :, :-1] = free.reshape(rows, block, columns, block)
        labels, found = ndimage.label(apart.reshape(rows * (block + 1), -1), EIGHT)
        labels = labels.reshape(apart.shape)[:, :-1, :, :-1]
        own[:] = (labels.reshape(own.shape) + count) * free
        corners = block * np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), -1) + (x, y)
        where = np.zeros(found + 1, dtype=int)
        where[labels[:, inner[:, 0], :, inner[:, 1]].ravel()] = np.arange(own.size)
        cell, corner = np.divmod(where[1:], rows * columns)
        places.append(corners.reshape(-1, 2)[corner] + inner[cell, ::-1])
        count += found
        yield
    return pieces, np.concatenate(places)


def _free(grid: WallGrid, first: Array, shape: tuple[int, ...], radius: float) -> Array:
    """For pooled cells: whether any of their cells is further than the radius from every wall."""
    far = radius + 0.5  # from a wall cell's centre
    halo, (rows, columns) = math.floor(far), POOLED * np.array(shape)
    walls = grid.occupied(first - halo, max(rows, columns) + 2 * halo)
    wide, near, width = walls[: rows + 2 * halo].copy(), np.zeros((rows, columns), dtype=bool), 0
    for dy in range(halo, -1, -1):  # a disc is a stack of ever wider rows
        for _ in range(width, width := math.floor(math.sqrt(far**2 - dy**2))):
            wide[:, 1:-1] |= wide[:, 2:] | wide[:, :-2]
        for top in {halo - dy, halo + dy}:
            near |= wide[top : top + rows, halo : halo + columns]
    near = near[::POOLED] & near[1::POOLED]
    return np.asarray(~(near[:, ::POOLED] & near[:, 1::POOLED]))


def _nearest(pieces: Array, point: Array, reach: float) -> int:
    """The piece of the free cell nearest to a point, or 0 if none is within reach."""
    (x, y), (right, top) = (np.maximum(point + k * (reach + 1), 0).astype(int) for k in (-1, 1))
    cells = np.argwhere(pieces[y : top + 1, x : right + 1]) + (y, x)
    apart = length(cells[:, ::-1] + 0.5 - point)
    return int(pieces[tuple(cells[apart.argmin()])]) if len(cells) else 0


def _touching(pieces: Array, block: int) -> Array:
    """The (2, n) pairs of pieces that meet between two rows of blocks. Some come several times."""
    below, above = pieces[block - 1 : -1 : block].copy(), pieces[block::block].copy()
    pairs = []
    for a, b in ((below, above), (below[:, 1:], above[:, :-1]), (below[:, :-1], above[:, 1:])):
        meet = (a > 0) & (b > 0)
        meet[:, 1:] &= (a[:, 1:] != a[:, :-1]) | (b[:, 1:] != b[:, :-1])
        pairs.append([a[meet], b[meet]])
    return np.hstack(pairs)
