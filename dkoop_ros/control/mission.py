"""One goal or path: which way to go now, and whether there is a way at all."""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.detour import Crowding, choose_detour
from dkoop_ros.control.route import SPACING, Route, Terrain
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.settings import Settings

STALL = 4.0  # seconds without progress, after which standing people count as walls
SEARCH_PERIOD = 1.0  # seconds between searches while there is no way
SEARCH_WIDTH = 15.0  # m beyond its ends, at least, in which a way is looked for
DETOUR_PERIOD = 0.35  # seconds between looks for a way round the crowd
STRAY = 1.0  # m from a route that calls for a new one


class Mission:
    def __init__(self, points: Array, frame_id: str, settings: Settings) -> None:
        """One point is a goal to find a way to; several are a path to follow."""
        self.goal, self.frame_id, self.arrived = complex(points[-1]), frame_id, False
        self._settings = settings
        self._given = Route(points) if len(points) > 1 else None
        self._route: Route | None = None
        self._detour: Route | None = None  # leaves the route, to go round a crowd
        self._joined = self._wary = False
        self._forecast: Forecast | None = None
        self._searched = self._detoured = -np.inf
        self._anchor: tuple[float, complex] | None = None  # when and where it last made headway

    def stalled(self, now: float) -> float:
        """Seconds since the robot last got a metre from where it was."""
        return now - self._anchor[0] if self._anchor else 0.0

    def at_end(self, position: complex) -> bool:
        on_last_metres = self._given is None or self._given.remaining < 2.0
        return on_last_metres and abs(position - self.goal) < self._settings.control.goal_tolerance

    def route(self, now: float, position: complex, forecast: Forecast) -> Route | None:
        """The way on from here, or None while there is none."""
        if not self._anchor or now < self._anchor[0] or abs(position - self._anchor[1]) > 1.0:
            self._anchor = now, position
        if self._given:
            self._given.advance(position, 2.0 if self._joined else np.inf)
            self._joined = True
        else:
            for route in filter(None, (self._route, self._detour)):
                route.advance(position)
        if forecast is not self._forecast:
            self._forecast = forecast
            self._wary |= self.stalled(now) > STALL
            terrain = self._terrain(forecast)
            self._route = self._choose(now, position, terrain)
            if self._given or not self._route:
                self._detour = None
            elif not 0 <= now - self._detoured < DETOUR_PERIOD:
                crowding = Crowding.of(forecast, now, position, self._settings.robot.max_speed)
                self._detour = choose_detour(self._route, self._detour, terrain, crowding)
                self._detoured = now
        return self._detour or self._route

    def _terrain(self, forecast: Forecast) -> Terrain:
        polytopes = forecast.polytopes
        radius = self._settings.robot.radius + self._settings.control.margin
        kinds = (Kind.WALL, Kind.FENCE, Kind.STANDING) if self._wary else (Kind.WALL, Kind.FENCE)
        return Terrain(polytopes.octagons(0, Kind.SEEN), polytopes.octagons(0, *kinds), radius)

    def _choose(self, now: float, position: complex, terrain: Terrain) -> Route | None:
        if self._given:
            next_metres = self._given.ahead[: int(2.0 / SPACING)]
            blocked = self.stalled(now) > STALL and terrain.room(next_metres).min() < 0
            return None if blocked else self._given
        straight = Route(np.array([position, self.goal]))
        room = terrain.room(straight.ahead)
        if room.min() > max(0.0, min(0.3, room[0], room[-1]) - 0.02):
            return straight
        old, ends = self._route, int(0.5 / SPACING)  # its ends may graze a wall
        if old and abs(old.ahead[0] - position) < STRAY:
            room = terrain.room(old.ahead)
            if room[ends:-ends].min(initial=1) > 0 and room.min() > -self._tolerance:
                return old
        if not old and 0 <= now - self._searched < SEARCH_PERIOD:
            return None
        self._searched = now
        width = max(SEARCH_WIDTH, abs(self.goal - position))
        path = terrain.search(position, self.goal, self._tolerance, SPACING, width)
        return None if path is None else Route(path)

    @property
    def _tolerance(self) -> float:
        """How far inside the kept distance a goal may lie, and still be worth a try."""
        return self._settings.control.goal_tolerance + self._settings.control.margin
