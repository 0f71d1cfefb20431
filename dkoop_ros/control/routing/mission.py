"""One goal or path: where it lies, and how the robot is getting on."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.progress import MOVEMENT_RADIUS, ProgressChecker
from dkoop_ros.control.routing.route import SPACING, STEP, Route
from dkoop_ros.control.routing.router import Router
from dkoop_ros.control.state.jumps import Jumps
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.settings import Settings

STALL = 4.0  # s without progress, after which standing people count as walls
SAME_GOAL = 0.5  # m
OVERSHOOT = 0.05  # m beyond the tolerance at which the robot may come to rest
GLITCH = 1.0  # s: poses between two jumps that are this close were wrong


@dataclass(frozen=True)
class Goal:
    """One point is a place to find a way to; several are a path to follow."""

    points: Array  # (n, 2)
    frame_id: str = ""  # empty is that of the forecast
    stamp: float = 0.0  # when a moving frame was where the points mean it; 0 is now
    heading: float | None = None  # at the end


class _Checkpoint(NamedTuple):
    time: float
    done: int  # points of the given path
    arrived: bool


class Mission:
    """Its points are in the frame of the odometry, once `place` has been called."""

    def __init__(self, goal: Goal, settings: Settings) -> None:
        self.goal, self.frame_id, self.stamp = goal.points[-1], goal.frame_id, goal.stamp
        self.heading = goal.heading if settings.control.yaw_tolerance else None
        self.reached = self.arrived = False  # the place; and then the heading too, and rest
        self.has_returned = False  # whether it has had to go back to the goal
        self.placed = IDENTITY  # from its own frame to that of its points
        self.jumps = Jumps()
        self.robot = settings.robot  # under the speed limits of the moment
        self._settings, self._asked, self._router = settings, goal, Router(settings)
        self._given = Route(goal.points) if len(goal.points) > 1 else None
        self._checkpoint: _Checkpoint | None = None  # see `relocate`
        self._inherited: Router | None = None  # taken up once this is in the same frame
        self._joined = self._avoid_standing = self._shut = False
        self._progress, self._impassable = ProgressChecker(), octagons.NONE

    @property
    def no_way(self) -> bool:
        """Whether every way is shut. A way that is still being looked for is not."""
        return self._shut if self._given else self._router.no_way

    @property
    def blocked(self) -> bool:
        """Whether it has got nowhere for long, and has not left that place since."""
        return self._progress.blocked

    def stalled(self, now: float) -> float:
        """Seconds without progress."""
        return self._progress.stalled(now, self.robot)

    def remaining(self, position: Array) -> float:
        """Metres to go, along the way as it is known."""
        route = self._given or self._router.route
        return max(route.remaining if route else 0.0, math.dist(self.goal, position))

    def at_end(self, position: Array) -> bool:
        given, tolerance = self._given, self._settings.control.goal_tolerance
        on_last_metres = given is None or (given.remaining < STEP and given.on_last_leg)
        return on_last_metres and math.dist(position, self.goal) < tolerance

    def check_goal(self, now: float, state: State, at_rest: bool) -> float:
        """Note whether the robot has arrived. Returns the radians that it must first turn there."""
        self._checkpoint = self._checkpoint or _Checkpoint(now, 0, False)  # this pose may be wrong
        self._progress.update(now, state.position, self.robot, laps=self._given is not None)
        self.reached |= self.at_end(state.position)
        if not self.reached or self.arrived:
            return 0.0
        control = self._settings.control
        turn = 0.0 if self.heading is None else math.remainder(self.heading - state.theta, math.tau)
        if abs(turn) > control.yaw_tolerance:
            return turn
        if at_rest:
            there = math.dist(state.position, self.goal) < control.goal_tolerance + OVERSHOOT
            self.reached = self.arrived = there
            self.has_returned |= not there
        return 0.0

    def take_over(self, last: "Mission") -> bool:
        """If it is the same goal. A path each second must not hide that the robot is stuck."""
        apart = math.dist(self._asked.points[-1], last._asked.points[-1])
        if last.arrived or self._asked.frame_id != last._asked.frame_id or apart >= SAME_GOAL:
            return False
        self._progress, self.jumps = last._progress, last.jumps
        self._avoid_standing = last._avoid_standing
        self._impassable = last._impassable.moved(last.placed.inverse)
        if not self._given:  # nor must a goal each period end every search
            self._inherited = last._inherited or last._router
        return True

    def pin(self, frame_id: str, transform: Transform) -> None:
        """From now on its frame is another, to which this transform leads."""
        self.frame_id, self.placed = frame_id, self.placed @ transform.inverse

    def place(self, transform: Transform) -> None:
        """Follow the newest transform from its own frame to that of the odometry."""
        if transform is self.placed or transform == self.placed:
            return
        change, self.placed = transform @ self.placed.inverse, transform
        self.goal, self._impassable = change.apply(self.goal), self._impassable.moved(change)
        if self.heading is not None:
            self.heading += change.yaw
        (self._given or self._router).move(change)

    def pause(self) -> None:
        self._progress.pause()

    def relocate(self, now: float) -> None:
        """The pose has jumped. If it has jumped back, undo what the wrong poses led to."""
        if (before := self._checkpoint) and 0 <= now - before.time < GLITCH:
            self.reached = self.arrived = before.arrived
            if self._given:
                self._given.skip_to(before.done)
                self._joined = before.done > 0
        self._checkpoint = _Checkpoint(now, self._given.done if self._given else 0, self.arrived)

    def route(self, now: float, position: Array, costmap: Costmap) -> Route | None:
        """The way on from here, or None while there is none. Call it once a period."""
        stalled = self.stalled(now) > STALL
        short_sighted = self.robot.max_speed * self._settings.control.times[-1] < MOVEMENT_RADIUS
        # The plans of a short-sighted robot cannot find the way round someone.
        self._avoid_standing |= stalled or short_sighted
        self._router, self._inherited = self._inherited or self._router, None
        self._note_impassable(now, costmap)
        costmap = replace(costmap, avoid_standing=self._avoid_standing, impassable=self._impassable)
        if not self._given:
            self._router.update(now, position, self.goal, costmap)
            return self._router.route
        self._given.advance(position, anywhere=not self._joined)
        self._joined, self._shut = True, False
        if stalled:
            next_metres = self._given.ahead[: int(STEP / SPACING)]
            self._shut = bool(np.any(costmap.room(next_metres) < -costmap.leeway))
        return None if self._shut else self._given

    def _note_impassable(self, now: float, costmap: Costmap) -> None:
        """A route is only as wide as the body, which may be too long for one of its bends.

        Where the robot is stuck in such a place, it tries another way. With none, it tries again.
        """
        body, route = self.robot.body, self._router.route
        if self._router.no_way:
            self._impassable = octagons.NONE
        elif route and self.stalled(now) > STALL * (2 + len(self._impassable)):
            ahead = route.reference(np.array([body.radius]))
            room = costmap.room(np.vstack([route.ahead[0], ahead]))
            if room.min() < body.radius - body.half_width and not body.is_disc:
                self._impassable += Octagons.discs(ahead, np.full(1, body.half_width))
