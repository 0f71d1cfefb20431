"""One goal or path: which way to go now, and whether there is a way at all."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.detour import Crowding, choose_detour
from dkoop_ros.control.route import SPACING, Route, Terrain
from dkoop_ros.control.unicycle import State
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.perception.transform import IDENTITY, Transform
from dkoop_ros.settings import Settings

STALL = 4.0  # seconds without progress, after which standing people count as walls
SEARCH_PERIOD = 1.0  # seconds between searches while there is no way
SEARCH_WIDTH = 15.0  # m beyond its ends, at least, in which a way is looked for
DETOUR_PERIOD = 0.35  # seconds between looks for a way round the crowd
STRAY = 1.0  # m from a route that calls for a new one
SAME_GOAL = 0.5  # m
DOUBTFUL = 1.0  # seconds: poses between two jumps that are this close were wrong


@dataclass(frozen=True)
class Goal:
    """One point is a place to find a way to; several are a path to follow."""

    points: Array  # (n, 2)
    frame_id: str = ""  # empty is that of the forecast
    stamp: float = 0.0  # when a moving frame was where the points mean it; 0 is now
    heading: float | None = None  # at the end


class Mission:
    """Its points are in the frame of the odometry, once `place` has been called."""

    def __init__(self, goal: Goal, settings: Settings) -> None:
        points = goal.points[:, 0] + 1j * goal.points[:, 1]
        self.goal, self.frame_id, self.stamp = complex(points[-1]), goal.frame_id, goal.stamp
        self.heading = goal.heading if settings.control.yaw_tolerance else None
        self.reached = self.arrived = False  # the place; and then the heading too
        self.placed = IDENTITY  # from its own frame to that of its points
        self._settings, self._asked = settings, goal
        self._given = Route(points) if len(points) > 1 else None
        self._checkpoint: tuple[float, int, bool] | None = None  # see `relocate`
        self._route: Route | None = None
        self._detour: Route | None = None  # leaves the route, to go round a crowd
        self._joined = self._wary = False
        self._forecast: Forecast | None = None
        self._searched = self._detoured = -np.inf
        self._anchor: tuple[float, complex] | None = None  # when and where it last made headway

    def stalled(self, now: float) -> float:
        """Seconds since the robot last got a metre from where it was."""
        return now - self._anchor[0] if self._anchor else 0.0

    def remaining(self, position: complex) -> float:
        """Metres to go, along the way as it is known."""
        route = self._detour or self._route or self._given
        return max(route.remaining if route else 0.0, abs(self.goal - position))

    def at_end(self, position: complex) -> bool:
        given = self._given
        on_last_metres = given is None or (given.remaining < 2.0 and given.on_last_leg)
        return on_last_metres and abs(position - self.goal) < self._settings.control.goal_tolerance

    def turn_to_go(self, state: State) -> float:
        """Radians to the goal's heading, or 0 if that is near enough or of no account."""
        turn = 0.0 if self.heading is None else math.remainder(self.heading - state.theta, math.tau)
        return turn if abs(turn) > self._settings.control.yaw_tolerance else 0.0

    def renews(self, last: "Mission") -> bool:
        """Whether it only gives another way to the goal of one that is unfinished."""
        apart = math.dist(self._asked.points[-1], last._asked.points[-1])
        return (
            not last.arrived and self._asked.frame_id == last._asked.frame_id and apart < SAME_GOAL
        )

    def continue_from(self, last: "Mission") -> None:
        """A planner that sends a path each second must not hide that the robot is stuck."""
        self._anchor, self._wary = last._anchor, last._wary

    def pin(self, frame_id: str, transform: Transform) -> None:
        """From now on its frame is another, to which this transform leads."""
        self.frame_id, self.placed = frame_id, self.placed @ transform.inverse

    def place(self, transform: Transform) -> None:
        """Follow the newest transform from its own frame to that of the odometry."""
        if transform == self.placed:
            return
        change, self.placed = transform @ self.placed.inverse, transform
        self.goal = change.point(self.goal)
        if self.heading is not None:
            self.heading += change.yaw
        for route in {self._given, self._route, self._detour}:
            if route:
                route.move(change)

    def begin(self, now: float) -> None:
        """The first pose may be a wrong one too."""
        self._checkpoint = self._checkpoint or (now, 0, False)

    def pause(self) -> None:
        """The robot stands for a fault, and that is no lack of headway."""
        self._anchor = None

    def relocate(self, now: float) -> None:
        """The pose has jumped. If it has jumped back, undo what the wrong poses led to."""
        if self._checkpoint and 0 <= now - self._checkpoint[0] < DOUBTFUL:
            _, done, self.arrived = self._checkpoint
            self.reached = self.arrived
            if self._given:
                self._given.done, self._joined = done, done > 0
        self._checkpoint = now, self._given.done if self._given else 0, self.arrived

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
