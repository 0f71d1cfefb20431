"""A path to the goal: straight, round what stands in the way, or the user's own."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.transform import Transform

SPACING = 0.1  # m between the points of a path, and between the cells of the search
MOST_CELLS = 40_000  # keeps a search to about one control period
COMFORT = 0.5  # m of room beyond which a wall no longer repels the route
TURNING_POINT = 0.3  # m from where a route doubles back, at which the robot has been there
LOOK_AHEAD = 10.0  # m of a route in which such a point is looked for
LEAD = 0.5  # m by which the reference starts ahead of the robot


class Terrain:
    """The seen ground and what stands on it, for a robot of some radius."""

    def __init__(self, seen: Array, walls: Array, radius: float) -> None:
        self._seen, self._walls, self._radius = seen, walls, radius

    def sees(self, points: Array) -> Array:
        """A gap between two views that is too narrow for a fence counts as seen."""
        return _nearest(self._seen, points, 0.15) < 0.15

    def room(self, points: Array) -> Array:
        """Metres to spare at each point, up to COMFORT; negative where the robot cannot be."""
        nearest = _nearest(self._walls, points, self._radius + COMFORT)
        return np.where(self.sees(points), nearest - self._radius, -1e3)

    def search(
        self,
        start: complex,
        goal: complex,
        tolerance: float,
        spacing: float,
        width: float,
        toll: Callable[[Array], Array] | None = None,
    ) -> Array | None:
        """The cheapest path over a lattice, by Dijkstra's method; None if there is none.

        It looks `width` metres beyond its ends. `toll` adds to the price of a metre at each point.
        """
        if self.room(np.array([goal]))[0] < -tolerance:
            return None
        corners = octagons.vertices(self._seen).reshape(-1, 2)
        ends = _xy(np.array([start, goal]))
        low = np.maximum(corners.min(axis=0), ends.min(axis=0) - width)
        high = np.minimum(corners.max(axis=0), ends.max(axis=0) + width)
        cell = max(spacing, float(np.sqrt(np.prod(high - low) / MOST_CELLS)))
        xs, ys = (np.arange(a, b + cell, cell) for a, b in zip(low, high, strict=True))
        points = (xs + 1j * ys[:, None]).ravel()
        room = self.room(points)
        free = room > max(0.0, 0.71 * cell - self._radius)  # no edge can jump a thin wall
        if not free.any():
            return None
        first, last = (
            int(np.where(free, np.abs(points - p), np.inf).argmin()) for p in (start, goal)
        )
        if abs(points[last] - goal) > tolerance + cell:
            return None

        index = np.arange(len(points)).reshape(len(ys), len(xs))
        sides = [
            (index[:, :-1], index[:, 1:]),
            (index[:-1], index[1:]),
            (index[:-1, :-1], index[1:, 1:]),
            (index[:-1, 1:], index[1:, :-1]),
        ]
        a, b = (np.concatenate([pair[k].ravel() for pair in sides]) for k in (0, 1))
        a, b = a[free[a] & free[b]], b[free[a] & free[b]]
        price = 1 + 3 * np.clip(1 - room / COMFORT, 0, 1) + (toll(points) if toll else 0)
        weights = np.abs(points[a] - points[b]) * (price[a] + price[b])
        graph = sparse.csr_matrix((weights, (a, b)), shape=(len(points), len(points)))
        cost, towards = dijkstra(graph, directed=False, indices=last, return_predecessors=True)
        if np.isinf(cost[first]):
            return None
        cells = [first]
        while cells[-1] != last:
            cells.append(towards[cells[-1]])
        smooth = ndimage.uniform_filter1d(_xy(points[cells]), 5, axis=0, mode="nearest") @ [1, 1j]
        return np.r_[start, smooth, goal]


class Route:
    """A path, and how far along it the robot has come."""

    def __init__(self, corners: Array) -> None:
        along = np.concatenate([[0], np.abs(corners[1:] - corners[:-1]).cumsum()])
        self._along = np.linspace(0, along[-1], min(int(along[-1] / SPACING), 100_000) + 2)
        self._points: Array = np.interp(self._along, along, corners)
        self.done = 0  # points

    @property
    def ahead(self) -> Array:
        return self._points[self.done :]

    @property
    def remaining(self) -> float:
        return float(self._along[-1] - self._along[self.done])

    @property
    def on_last_leg(self) -> bool:
        """Whether it no longer doubles back."""
        return self._leg_end() == len(self._points) - 1

    def move(self, transform: Transform) -> None:
        self._points = transform.path(self._points)

    def advance(self, position: complex, reach: float = 2.0) -> None:
        """Move on to the nearest point, within `reach` metres so that no loop is cut out."""
        end = int(np.searchsorted(self._along, self._along[self.done] + reach))
        if np.isfinite(reach):
            end = min(end, self._leg_end())
        distance = np.abs(self._points[self.done : end + 1] - position)
        near = np.append(distance < distance.min() + 0.3, False)
        first = int(near.argmax())  # of several passes by the robot, take the first
        self.done += first + int(distance[first : first + near[first:].argmin()].argmin())
        turn = self._leg_end()
        if not self.on_last_leg and self._along[turn] - self._along[self.done] < TURNING_POINT:
            self.done = turn

    def ends_within(self, distance: float) -> bool:
        """Whether the reference is at the route's end by this distance."""
        return self.remaining <= LEAD + distance and self.on_last_leg

    def reference(self, distances: Array) -> Array:
        """The points at these distances ahead, as far as the route leads away from here."""
        along = np.minimum(self._along[self.done] + LEAD + distances, self._along[self._leg_end()])
        return np.interp(along, self._along, self._points)

    def _leg_end(self) -> int:
        """The point after which the route comes back towards this one, or else its last."""
        ahead = self.ahead[: int(LOOK_AHEAD / SPACING)]
        away = np.abs(ahead - ahead[0])
        (back,) = (away < np.maximum.accumulate(away) - TURNING_POINT).nonzero()
        return self.done + int(away[: back[0]].argmax()) if len(back) else len(self._points) - 1


def _nearest(shapes: Array, points: Array, most: float) -> Array:
    """The gap from each point to the nearest octagon, or `most` if that is less."""
    xy = _xy(points)
    if len(points) * len(shapes) < 20_000:
        return octagons.gaps(shapes, xy).min(axis=1, initial=most)
    # On a lattice, each shape need only meet the points in its bounding box.
    result, x, y = np.full(len(points), most), xy[:, 0].copy(), xy[:, 1].copy()
    for shape, corners in zip(shapes, octagons.vertices(shapes), strict=True):
        (x0, y0), (x1, y1) = corners.min(axis=0) - 1.1 * most, corners.max(axis=0) + 1.1 * most
        (near,) = ((x > x0) & (x < x1) & (y > y0) & (y < y1)).nonzero()
        result[near] = np.minimum(result[near], octagons.gaps(shape[None], xy[near])[:, 0])
    return result


def _xy(points: Array) -> Array:
    return np.ascontiguousarray(points, dtype=complex).view(float).reshape(-1, 2)
