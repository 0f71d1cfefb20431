"""The cheapest way across a costmap, in detail."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.routing.costmap import SLICE, WIDE_BERTH, Costmap, Search

MOST_NODES = 40_000  # in a search; a larger one gets a coarser lattice
NO_NODE = -9999  # SciPy's predecessor of a node that cannot be reached
SMOOTHING = 5  # nodes over which a path is averaged
NUDGES = as_xy(np.add.outer([0, -1, 1], [0, -1j, 1j]).ravel()) / 3  # spacings from a node


def search(
    costmap: Costmap,
    start: Array,
    goal: Array,
    tolerance: float,
    spacing: float,
    width: float,
    crowd_cost: Callable[[Array], Array] | None = None,
    via: Array | None = None,
) -> Search:
    """The cheapest path over a lattice, by Dijkstra's method; None if there is none.

    It looks `width` metres beyond its ends and any points `via`, and may end `tolerance` metres
    short of free ground. `crowd_cost` adds to the price of a metre at (n, 2) points.
    """
    if costmap.room(goal[None])[0] < -tolerance:
        return None
    low, high = _bounds(costmap, start, goal, width if crowd_cost else costmap.radius + WIDE_BERTH)
    ends = np.vstack([start, goal, *([] if via is None else via)])
    low, high = np.maximum(low, ends.min(0) - width), np.minimum(high, ends.max(0) + width)
    spacing = max(spacing, float(np.sqrt(np.prod(np.maximum(high - low, 0)) / MOST_NODES)))
    columns, rows = np.maximum(np.ceil((high - low) / spacing + 1), 1).astype(int).tolist()
    cells = np.arange(columns) + 1j * np.arange(rows)[:, None]
    points = as_xy(complex(*low) + spacing * cells.ravel())
    room = yield from costmap.room_in_slices(points)
    if large := len(points) > SLICE / 2:
        yield
    least = max(0.0, spacing / np.sqrt(2) - costmap.radius)  # so that no edge jumps a thin wall
    if not crowd_cost:  # a detour needs no narrow gap
        _nudge(costmap, points, room, spacing)
        least = max(-costmap.leeway, (1 + 2 * NUDGES.max()) * spacing / np.sqrt(2) - costmap.radius)

    free = room > least
    x, y = points.T
    first, last = (
        int(np.where(free, (x - p[0]) ** 2 + (y - p[1]) ** 2, np.inf).argmin())
        for p in (start, goal)
    )
    if not free[last] or length(points[last] - goal) > tolerance + spacing:
        return None
    price = costmap.price(points, room)
    if crowd_cost:
        price += crowd_cost(points)
    if large:
        yield
    graph = _graph(np.where(free, price, np.inf), (rows, columns))
    if not (nodes := cheapest_path(graph, first, last)):
        return None
    smooth = ndimage.uniform_filter1d(points[nodes], SMOOTHING, axis=0, mode="nearest")
    cutting = costmap.room(smooth) < np.minimum(room[nodes], spacing) - costmap.leeway / 2
    return np.vstack([start, np.where(cutting[:, None], points[nodes], smooth), goal])


def cheapest_path(graph: sparse.spmatrix, first: int, last: int, both: bool = False) -> list[int]:
    """Its nodes, or none. With `both`, each edge leads both ways."""
    _, towards = dijkstra(graph, not both, last, return_predecessors=True, limit=1e12)
    nodes = [first]
    while nodes[-1] not in (last, NO_NODE):
        nodes.append(towards.item(nodes[-1]))
    return nodes if nodes[-1] == last else []


def _bounds(costmap: Costmap, start: Array, goal: Array, margin: float) -> tuple[Array, Array]:
    """Of the ground that is worth searching: that which is seen, or else round all walls."""
    if not costmap.in_sight:
        lows, highs = costmap.forecast.seen.bounds
        return lows.min(axis=0), highs.max(axis=0)
    corners = np.vstack([start, goal, costmap.walls.corners, *costmap.shapes.bounds])
    return corners.min(axis=0) - margin, corners.max(axis=0) + margin


def _nudge(costmap: Costmap, points: Array, room: Array, spacing: float) -> None:
    """Move the nodes that are barely free, or barely not, to where they have the most room.

    The free strip in a door may be narrower than their spacing.
    """
    (close,) = (np.abs(room) < spacing).nonzero()
    tried = points[close, None] + spacing * NUDGES
    rooms = costmap.room(tried.reshape(-1, 2)).reshape(tried.shape[:2])
    best = np.arange(len(close)), rooms.argmax(axis=1)
    points[close], room[close] = tried[best], rooms[best]


def _graph(price: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    """Each node is joined to the eight around it, at the prices of both ends."""
    neighbours, lengths, starts = _edges(*shape)
    weights = price.take(neighbours)
    weights += price[:, None]  # in place, as fresh megabytes cost more than the sums
    weights *= lengths
    return sparse.csr_matrix((weights.ravel(), neighbours.ravel(), starts), 2 * (len(price),))


@lru_cache(maxsize=4)
def _edges(rows: int, columns: int) -> tuple[Array, Array, Array]:
    """At the lattice's rim, an edge leads back to the rim, and is of no use."""
    steps = np.array([(dy, dx) for dy in (0, 1, 2) for dx in (0, 1, 2) if (dy, dx) != (1, 1)])
    index = np.pad(np.arange(rows * columns, dtype=np.int32).reshape(rows, columns), 1, "edge")
    neighbours = np.stack([index[y : y + rows, x : x + columns].ravel() for y, x in steps], axis=1)
    return neighbours, length(steps - 1), np.arange(0, neighbours.size + 1, 8, dtype=np.int32)
