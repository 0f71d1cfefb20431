"""The seen ground and what stands on it, and the search for a way across it."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.grid import SMALLEST_HOLE
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import Forecast, Kind
from dkoop_ros.settings import PERSON_WIDTH

# m of room beyond which a wall no longer repels the route. Where no UAV sees, a robot with a map
# swings wider, to see round corners sooner. With none, most of its walls may be people who stand.
INFLATION, WIDE_BERTH = 0.5, 1.3
WALL_PRICE = 3.0  # that a metre along a wall adds, against 1 in the open
UNSEEN_PRICE = 1.0  # and that a metre out of all sight adds, for a robot with a scan
MOST_NODES = 40_000  # in a search; a larger one gets a coarser lattice
SLICE = 15_000  # nodes in one slice of a search: about as long as one plan
SMOOTHING = 5  # nodes over which a path is averaged

InSight = Callable[[Array], Array]  # whether anything sees each of (n, 2) points
Search = Generator[None, None, Array | None]  # works a slice at a time, and returns (n, 2) points


def sees(seen: Octagons, points: Array) -> Array:
    """Whether each of (n, 2) points is on this ground, or in a seam that has no fence."""
    return seen.clearance(points, SMALLEST_HOLE) < SMALLEST_HOLE / 2


@dataclass(frozen=True)
class Costmap:
    """For a robot of some radius.

    It must keep to the ground that the forecast has as seen, unless it has a scan. Then it may go
    anywhere, but prefers the ground that is `in_sight` of either.
    """

    walls: DistanceField
    forecast: Forecast
    radius: float
    in_sight: InSight | None = None
    avoid_standing: bool = False  # whether people who stand count as walls

    def room(self, points: Array) -> Array:
        """Metres to spare at (n, 2) points, as far as they count; negative where it cannot be."""
        counted = WIDE_BERTH if self.in_sight else INFLATION
        nearest = self._shapes.clearance(points, self.radius + counted)
        room = np.minimum(nearest, self.walls.distance(points)) - self.radius
        return room if self.in_sight else np.where(sees(self.forecast.seen, points), room, -np.inf)

    def room_in_slices(self, points: Array) -> Generator[None, None, Array]:
        """The same, with a pause whenever that has been as much work as a plan."""
        parts = []
        for first in range(0, len(points), SLICE):
            if first:
                yield
            yield from self.walls.prepare(some := points[first : first + SLICE])
            parts.append(self.room(some))
        return np.concatenate(parts)

    @cached_property
    def _shapes(self) -> Octagons:
        """What is in the way, beside the walls."""
        polytopes = self.forecast.polytopes
        fences = octagons.NONE if self.in_sight else polytopes.octagons(0, Kind.FENCE)
        if not self.avoid_standing:
            return fences
        placed = polytopes.uncertainty[0].max(axis=1) < PERSON_WIDTH  # a lost track is no wall
        return fences + polytopes[placed].octagons(0, Kind.STANDING)

    def unseen_cost(self, path: Array) -> float:
        """What its stretches out of sight add to the cost of a path of (n, 2) points, in metres."""
        if not self.in_sight:
            return 0.0
        return UNSEEN_PRICE * float(length(path[1:] - path[:-1]) @ ~self.in_sight(path[1:]))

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
        if self.in_sight:  # beyond the last wall, only a crowd can make a way worth while
            corners = np.vstack([start, goal, self.walls.corners, *self._shapes.bounds])
            margin = width if crowd_cost else self.radius + WIDE_BERTH
            low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        else:
            lows, highs = self.forecast.seen.bounds
            low, high = lows.min(axis=0), highs.max(axis=0)
        low = np.maximum(low, np.minimum(start, goal) - width)
        high = np.minimum(high, np.maximum(start, goal) + width)
        spacing = max(spacing, float(np.sqrt(np.prod(np.maximum(high - low, 0)) / MOST_NODES)))
        columns, rows = np.maximum(np.ceil((high - low) / spacing + 1), 1).astype(int).tolist()
        cells = np.arange(columns) + 1j * np.arange(rows)[:, None]
        points = as_xy(complex(*low) + spacing * cells.ravel())
        room = yield from self.room_in_slices(points)

        free = room > max(0.0, spacing / np.sqrt(2) - self.radius)  # no edge can jump a thin wall
        x, y = points.T
        first, last = (
            int(np.where(free, (x - p[0]) ** 2 + (y - p[1]) ** 2, np.inf).argmin())
            for p in (start, goal)
        )
        if not free[last] or length(points[last] - goal) > tolerance + spacing:
            return None
        blind = ~sees(self.forecast.seen, points) if self.in_sight and self.walls.mapped else False
        price = 1 + WALL_PRICE * np.clip(1 - room / np.where(blind, WIDE_BERTH, INFLATION), 0, 1)
        if crowd_cost:
            price += crowd_cost(points)
        if self.in_sight:
            price += UNSEEN_PRICE * ~self.in_sight(points)
        graph = _graph(np.where(free, price, np.inf), (rows, columns))
        if len(points) > SLICE:
            yield
        cost, towards = dijkstra(graph, indices=last, return_predecessors=True, limit=1e12)
        if np.isinf(cost[first]):
            return None
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(towards.item(nodes[-1]))
        smooth = ndimage.uniform_filter1d(points[nodes], SMOOTHING, axis=0, mode="nearest")
        return np.vstack([start, smooth, goal])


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
