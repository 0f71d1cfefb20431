"""The seen ground and what stands on it, and the search for a way across it."""

from collections.abc import Callable, Generator
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry.lattice import Lattice
from dkoop_ros.geometry.octagons import Octagons

SEAM = 0.15  # m from a view that count as seen, as a gap of twice this between two has no fence
INFLATION = 0.5  # m of room beyond which a wall no longer repels the route
WALL_PRICE = 3.0  # that a metre along a wall adds, against 1 in the open
UNSEEN_PRICE = 1.0  # and that a metre out of all sight adds, for a robot with a scan
UNOBSERVED = -1e3  # m: the room in unobserved space
MOST_NODES = 40_000  # in a search; a larger one gets a coarser lattice
SLICE = 60_000  # pairs of a node and a wall in one slice of a search: about as long as one plan
NODE_WORK = 3  # such pairs that are as much work as the graph's part for one node
SMOOTHING = 5  # nodes over which a path is averaged

InSight = Callable[[Array], Array]  # whether anything sees each of (n, 2) points
Search = Generator[None, None, Array | None]  # works a slice at a time, and returns (n, 2) points


def sees(seen: Octagons, points: Array) -> Array:
    """Whether each of (n, 2) points is on this ground."""
    return seen.clearance(points, SEAM) < SEAM


def finished(search: Search) -> Array | None:
    """Its result, at once."""
    while True:
        try:
            next(search)
        except StopIteration as end:
            return cast(Array | None, end.value)


class Costmap:
    """For a robot of some radius.

    It must keep to the `seen` ground, unless it has a scan. Then it may go anywhere, but prefers
    the ground that is `in_sight` of either.
    """

    def __init__(
        self, seen: Octagons, walls: Octagons, radius: float, in_sight: InSight | None = None
    ) -> None:
        self._seen, self._walls, self._radius, self._in_sight = seen, walls, radius, in_sight

    def room(self, points: Array) -> Array:
        """Metres to spare at (n, 2) points, up to INFLATION; negative where the robot cannot be."""
        nearest = self._walls.clearance(points, self._radius + INFLATION)
        if self._in_sight:
            return nearest - self._radius
        return np.where(sees(self._seen, points), nearest - self._radius, UNOBSERVED)

    def unseen_cost(self, path: Array) -> float:
        """What its stretches out of sight add to the cost of a path of (n, 2) points, in metres."""
        if not self._in_sight:
            return 0.0
        return UNSEEN_PRICE * float(length(path[1:] - path[:-1]) @ ~self._in_sight(path[1:]))

    def search(
        self,
        start: Array,
        goal: Array,
        tolerance: float,
        spacing: float,
        width: float,
        crowd_cost: Callable[[Array], Array] | None = None,
    ) -> Search:
        """The cheapest path over a lattice, by Dijkstra's method; None if there is none.

        It looks `width` metres beyond its ends, and may end `tolerance` metres short of free
        ground. `crowd_cost` adds to the price of a metre at (n, 2) points.
        """
        if self.room(goal[None])[0] < -tolerance:
            return None
        if self._in_sight:  # beyond the last wall, only a crowd can make a way worth while
            corners = np.vstack([start, goal, *self._walls.bounds])
            margin = width if crowd_cost else self._radius + 2 * INFLATION
            low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        else:
            low, high = self._seen.bounds[0].min(axis=0), self._seen.bounds[1].max(axis=0)
        low = np.maximum(low, np.minimum(start, goal) - width)
        high = np.minimum(high, np.maximum(start, goal) + width)
        spacing = max(spacing, float(np.sqrt(np.prod(np.maximum(high - low, 0)) / MOST_NODES)))
        columns, rows = np.maximum(np.ceil((high - low) / spacing + 1), 1).astype(int).tolist()
        lattice = Lattice(low, spacing, (rows, columns))
        room, points = (yield from self._room_on(lattice)), lattice.points

        free = room > max(0.0, spacing / np.sqrt(2) - self._radius)  # no edge can jump a thin wall
        first, last = (
            int(np.where(free, length(points - p), np.inf).argmin()) for p in (start, goal)
        )
        if not free[last] or length(points[last] - goal) > tolerance + spacing:
            return None
        price = 1 + WALL_PRICE * np.clip(1 - room / INFLATION, 0, 1)
        if crowd_cost:
            price += crowd_cost(points)
        if self._in_sight:
            price += UNSEEN_PRICE * ~self._in_sight(points)
        graph = _graph(np.where(free, price, np.inf), (rows, columns))
        if NODE_WORK * len(points) > SLICE:
            yield
        cost, towards = dijkstra(graph, indices=last, return_predecessors=True, limit=1e12)
        if np.isinf(cost[first]):
            return None
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(towards.item(nodes[-1]))
        smooth = ndimage.uniform_filter1d(points[nodes], SMOOTHING, axis=0, mode="nearest")
        return np.vstack([start, smooth, goal])

    def _room_on(self, lattice: Lattice) -> Generator[None, None, Array]:
        """As `room`, in slices."""
        clearances, work = [], 0
        for shapes, most in ((self._seen, SEAM), (self._walls, self._radius + INFLATION)):
            clearances.append(np.full(len(lattice.points), most))
            for nodes, gaps in lattice.near(shapes, most):
                np.minimum.at(clearances[-1], nodes, gaps)
                if (work := work + len(nodes)) > SLICE:
                    work = 0
                    yield
        if work + NODE_WORK * len(lattice.points) > SLICE:
            yield
        allowed = (clearances[0] < SEAM) | bool(self._in_sight)
        return np.where(allowed, clearances[1] - self._radius, UNOBSERVED)


def _graph(price: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    """Each node is joined to the eight around it, at the prices of both ends."""
    neighbours, lengths, starts = _edges(*shape)
    weights = (price[:, None] + price.take(neighbours)) * lengths
    return sparse.csr_matrix((weights.ravel(), neighbours.ravel(), starts), 2 * (len(price),))


@lru_cache(maxsize=4)
def _edges(rows: int, columns: int) -> tuple[Array, Array, Array]:
    """At the lattice's rim, an edge leads back to the rim, and is of no use."""
    steps = np.array([(dy, dx) for dy in (0, 1, 2) for dx in (0, 1, 2) if (dy, dx) != (1, 1)])
    index = np.pad(np.arange(rows * columns, dtype=np.int32).reshape(rows, columns), 1, "edge")
    neighbours = np.stack([index[y : y + rows, x : x + columns].ravel() for y, x in steps], axis=1)
    return neighbours, length(steps - 1), np.arange(0, neighbours.size + 1, 8, dtype=np.int32)
