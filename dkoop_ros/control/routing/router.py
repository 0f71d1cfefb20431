"""The way to a goal: straight, round walls, or round a crowd.

A search runs a slice in each control period, so that none delays a command. Meanwhile the robot
keeps to the way that it has. One that has none would only stand, and does a few slices at once.
"""

from collections.abc import Generator

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.control.routing.coarse import search_site
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.detour import CrowdCostmap, choose_detour
from dkoop_ros.control.routing.lattice import MOST_NODES, search
from dkoop_ros.control.routing.route import SPACING, Route
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings

STRAIGHT_ROOM = 0.3  # m that a straight way needs, or else as much as its ends have
TOLERANCE = 0.02  # m
STRAY = 1.0  # m from a route that calls for a new one
GRAZING = 0.5  # m at each end of a route, in which it may touch a wall
SEARCH_PERIOD = 1.0  # s between searches while there is no way
WIDTH = (3.0, 8.0)  # m beyond a way's ends that a search in detail looks: at least, and at most
DETAILED, REFINED = 12.5, 18.0  # m ahead that a long route must be detailed for, and is made so
CRAMPED, CLOSING = 0.15, 0.04  # m: a route is given up where its room is under this, and so shrunk
DETOUR_PERIOD = 0.35  # s between looks for a way round the crowd
IDLE_SLICES = 4  # of a search in one period, while the robot has no way to follow
DONE = object()
_CHECKED = int(2 * REFINED / SPACING)  # points of a route

Work = Generator[None, None, None]


class Router:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # How far inside the kept distance a goal may lie, and still be worth a try.
        self._tolerance = settings.control.goal_tolerance + settings.control.margin
        self.no_way = False  # as the last search found
        self._direct: Route | None = None
        self._room = np.empty(0)  # that this had at its first points, when it was found
        self._detour: Route | None = None  # leaves that, to go round a crowd
        self._work: Work | None = None
        self._forecast: Forecast | None = None  # that the last work was on
        self._drift = IDENTITY  # how the frame has been corrected since that began
        self._searched = self._detoured = -np.inf

    @property
    def route(self) -> Route | None:
        """None if there is no way, or none has been found yet."""
        return self._detour or self._direct

    def move(self, change: Transform) -> None:
        self._drift = change @ self._drift
        for route in filter(None, (self._direct, self._detour)):
            route.move(change)

    def update(self, now: float, position: Array, goal: Array, costmap: Costmap) -> None:
        """Once a period: do a slice of the work on the newest forecast, and follow the robot."""
        if not self._work and costmap.forecast is not self._forecast:
            self._forecast, self._drift = costmap.forecast, IDENTITY
            self._work = self._revise(now, position, goal, costmap)
        for _ in range(IDLE_SLICES):
            if self._work and next(self._work, DONE) is DONE:
                self._work = None
            if self.route or not self._work:
                break
        for route in filter(None, (self._direct, self._detour)):
            route.advance(position)

    def _revise(self, now: float, start: Array, goal: Array, costmap: Costmap) -> Work:
        if self._direct:
            yield  # the period in which a forecast comes has enough to do
        good = yield from self._still_good(costmap, start, goal)
        if not good or length(goal - start) < REFINED:
            straight = Route(np.array([start, goal]))
            if (yield from self._is_open(straight, costmap)):
                self._direct, self._room, good = self._placed(straight), np.empty(0), True
        if not good:
            if not self._direct and 0 <= now - self._searched < SEARCH_PERIOD:
                return
            self._searched, route = now, (yield from self._search(costmap, start, goal))
            self._room = costmap.room(route.ahead[:_CHECKED]) if route else np.empty(0)
            self._direct = route and self._placed(route)
            self._detour, self._detoured = None, now
        self.no_way = not self._direct
        if self._direct and not 0 <= now - self._detoured < DETOUR_PERIOD:
            crowd = CrowdCostmap.of(costmap.forecast, now, start, self._settings.robot.max_speed)
            self._detoured = now
            self._detour = yield from choose_detour(self._direct, self._detour, costmap, crowd)

    def _placed(self, route: Route) -> Route:
        """One that was found before the latest corrections."""
        if self._drift is not IDENTITY:
            route.move(self._drift)
        return route

    def _is_open(self, straight: Route, costmap: Costmap) -> Generator[None, None, bool]:
        points = straight.ahead
        needed = max(0.0, min(STRAIGHT_ROOM, *costmap.room(points[[0, -1]])) - TOLERANCE)
        for first in range(0, len(points), _CHECKED):
            if first and costmap.walls.mapped:
                yield
            room = yield from costmap.room_in_slices(points[first : first + _CHECKED])
            if room.min() <= needed:
                return False
        return True

    def _search(
        self, costmap: Costmap, start: Array, goal: Array
    ) -> Generator[None, None, Route | None]:
        """In detail if it is near. A long way is found roughly, and refined as the robot goes."""
        kept = self._direct
        if kept and self._leads(kept, start, goal) and np.isfinite(kept.detailed):
            near, far = map(self._drift.inverse.apply, kept.split(REFINED))
            if route := (yield from self._refined(costmap, start, near, far)):
                return route
        a, b = np.abs(goal - start)
        width = (np.sqrt((a - b) ** 2 + 4 * MOST_NODES * SPACING**2) - a - b) / 4  # that fits
        if width > WIDTH[0]:
            width = min(width, WIDTH[1])
            path = yield from search(costmap, start, goal, self._tolerance, SPACING, width)
            if path is not None:
                return Route(path)
        if (rough := (yield from search_site(costmap, start, goal, self._tolerance))) is None:
            return None
        return (yield from self._refined(costmap, start, *Route(rough).split(REFINED)))

    def _refined(
        self, costmap: Costmap, start: Array, near: Array, far: Array
    ) -> Generator[None, None, Route | None]:
        """In detail up to the last of the `near` corners, and then on through the `far` ones."""
        path = yield from search(
            costmap, start, near[-1], self._tolerance, SPACING, WIDTH[0], via=near
        )
        return None if path is None else Route(np.vstack([path, far]), detailed=len(path))

    def _leads(self, route: Route, start: Array, goal: Array) -> bool:
        if length(route.ahead[-1] - self._drift.apply(goal)) > TOLERANCE:
            return False
        return bool(length(route.ahead[0] - self._drift.apply(start)) < STRAY)

    def _still_good(
        self, costmap: Costmap, start: Array, goal: Array
    ) -> Generator[None, None, bool]:
        route = self._direct
        if not route or not self._leads(route, start, goal) or route.detailed < DETAILED:
            return False
        done, count = route.done, int(min(route.detailed / SPACING, _CHECKED))
        room = yield from costmap.room_in_slices(route.ahead[:count])
        had = np.append(self._room[done : done + count], np.full(count, CLOSING))[: len(room)]
        closing, ends = room < np.minimum(had, CRAMPED) - CLOSING, int(GRAZING / SPACING)
        return not closing[ends:-ends].any() and bool(room.min() > -self._tolerance)
