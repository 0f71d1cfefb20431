"""The way to a goal: straight, round walls, or round a crowd.

A search runs a slice in each control period, so that none delays a command. Meanwhile the robot
keeps to the way that it has. One that has none would only stand, and does a few slices at once.
"""

from collections.abc import Generator

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.detour import CrowdCostmap, choose_detour
from dkoop_ros.control.routing.route import SPACING, Route
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings

STRAIGHT_ROOM = 0.3  # m that a straight way needs, or else as much as its ends have
TOLERANCE = 0.02  # m
STRAY = 1.0  # m from a route that calls for a new one
GRAZING = 0.5  # m at each end of a route, in which it may touch a wall
SEARCH_PERIOD = 1.0  # s between searches while there is no way
SEARCH_WIDTH = 15.0  # m beyond its ends, at least, in which a way is looked for
DETOUR_PERIOD = 0.35  # s between looks for a way round the crowd
IDLE_SLICES = 4  # of a search in one period, while the robot has no way to follow
DONE = object()

Work = Generator[None, None, None]


class Router:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # How far inside the kept distance a goal may lie, and still be worth a try.
        self._tolerance = settings.control.goal_tolerance + settings.control.margin
        self.no_way = False  # as the last search found
        self._direct: Route | None = None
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
        straight = Route(np.array([start, goal]))
        room = yield from costmap.room_in_slices(straight.ahead)
        if room.min() > max(0.0, min(STRAIGHT_ROOM, room[0], room[-1]) - TOLERANCE):
            self._direct = self._placed(straight)
        elif not (yield from self._still_good(costmap, start, goal)):
            if not self._direct and 0 <= now - self._searched < SEARCH_PERIOD:
                return
            self._searched, width = now, max(SEARCH_WIDTH, float(length(goal - start)))
            path = yield from costmap.search(start, goal, self._tolerance, SPACING, width)
            self._direct = None if path is None else self._placed(Route(path))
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

    def _still_good(
        self, costmap: Costmap, start: Array, goal: Array
    ) -> Generator[None, None, bool]:
        if not self._direct or length(self._direct.ahead[0] - start) > STRAY:
            return False
        if length(self._direct.ahead[-1] - self._drift.apply(goal)) > TOLERANCE:
            return False
        room = yield from costmap.room_in_slices(self._direct.ahead)
        ends = int(GRAZING / SPACING)
        return bool(room[ends:-ends].min(initial=1) > 0 and room.min() > -self._tolerance)
