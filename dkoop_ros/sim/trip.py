"""The record of one trip, and its score."""

from dataclasses import astuple, dataclass, field

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.controller import Status
from dkoop_ros.control.unicycle import State
from dkoop_ros.forecast.polytopes import Forecast
from dkoop_ros.perception.grid import Grid
from dkoop_ros.sim.scene import GOAL_RADIUS, SAFE_DISTANCE, Scene


@dataclass(frozen=True)
class Outcome:
    reached: bool
    collided: bool
    min_distance: float | None  # None if nobody was ever there
    time_to_goal: float | None
    status: str

    @property
    def success(self) -> bool:
        return self.reached and not self.collided

    def __str__(self) -> str:
        end = f"Did not reach the goal (status: {self.status})"
        if self.reached:
            end = f"Reached the goal in {self.time_to_goal:.1f} s"
        nearest = "" if self.min_distance is None else f"; least distance {self.min_distance:.2f} m"
        return f"{end}, {'COLLIDED' if self.collided else 'no collision'}{nearest}."


@dataclass(frozen=True)
class Snapshot:
    """What a picture of one moment needs."""

    time: float
    state: State
    grids: list[Grid]
    forecast: Forecast | None
    plan: Array | None


@dataclass
class Trip:
    """Front ends keep the newest grids, forecast, plan and status here, and log the robot."""

    scene: Scene
    score_only: bool = False  # no snapshots, and no rows after the goal is reached
    grids: dict[int, Grid] = field(default_factory=dict)
    forecast: Forecast | None = None
    plan: Array | None = None
    status: Status = Status.IDLE
    rows: list[tuple[float, ...]] = field(default_factory=list)  # t, x, y, theta, v, omega
    distances: list[dict[str, float]] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    _reached_after: float | None = None

    @property
    def elapsed(self) -> float:
        return self.rows[-1][0] - self.scene.at if self.rows else 0.0

    @property
    def over(self) -> bool:
        """The robot has stopped at the goal, or had time to; or the time is up."""
        if self._reached_after is None:
            return self.elapsed >= self.scene.time_limit - 1e-6
        stopped = self.status is Status.ARRIVED and self.rows[-1][4] == 0
        return self.score_only or stopped or self.elapsed > self._reached_after + 3.0

    def log(self, time: float, state: State) -> None:
        point = np.array([state.x, state.y])
        self.rows.append((time, *astuple(state)))
        if self._reached_after is None:  # the protocol scores the way to the goal
            self.distances.append(self.scene.distances(time, point))
            if np.linalg.norm(point - self.scene.goal) <= GOAL_RADIUS:
                self._reached_after = round(self.elapsed, 3)
        spacing = max(0.2, self.scene.time_limit / 400) - 1e-3
        if not self.score_only and (not self.snapshots or time - self.snapshots[-1].time > spacing):
            grids = list(self.grids.values())
            self.snapshots.append(Snapshot(time, state, grids, self.forecast, self.plan))

    def outcome(self) -> Outcome:
        nearest = min((min(row.values()) for row in self.distances if row), default=None)
        collided = nearest is not None and nearest < SAFE_DISTANCE
        reached = self._reached_after is not None
        return Outcome(reached, collided, nearest, self._reached_after, self.status.value)
