"""The record of one episode, and its score."""

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.tools.sim.scene import PERSON_RADIUS, Scene

STOPPING = 3.0  # s that the robot gets to stop in, once it has reached the goal
SNAPSHOT_PERIOD, MOST_SNAPSHOTS = 0.2, 400  # s; a longer episode gets a longer period
SMOOTHNESS_STEP = 0.1  # s over which velocities are compared


@dataclass(frozen=True)
class Encounter:
    time: float  # on the scene's clock
    obstacle: str
    distance: float  # m, as `Scene.distances` has it


@dataclass(frozen=True)
class Outcome:
    reached: bool
    collided: bool
    min_distance: float | None  # None if nobody was ever there
    time_to_goal: float | None
    status: str
    collisions: list[Encounter]  # when each began, and the minimum distance during it
    closest: Encounter | None

    @property
    def success(self) -> bool:
        return self.reached and not self.collided

    def __str__(self) -> str:
        end = f"Did not reach the goal (status: {self.status})"
        if self.reached:
            end = f"Reached the goal in {self.time_to_goal:.1f} s"
        contact = "no collision"
        if self.collisions:
            first, *others = self.collisions
            contact = f"COLLIDED with {first.obstacle} at t = {first.time:.2f} s"
            contact += f" (and {len(others)} more)" if others else ""
        if self.min_distance is None:
            return f"{end}, {contact}."
        return f"{end}, {contact}; minimum distance {self.min_distance:.2f} m."


@dataclass(frozen=True)
class Sample:
    time: float
    state: State
    status: Status
    slack: float
    distances: dict[str, float]  # to each obstacle; none once the goal has been reached


@dataclass(frozen=True)
class Snapshot:
    """What the stack had at one moment."""

    time: float
    grids: list[Grid]
    forecast: Forecast | None
    robot: State | None = None
    plan: Array | None = None  # (n, 2)
    scan: PlacedScan | None = None


@dataclass
class Episode:
    """A front end keeps the stack's newest outputs here, and logs the robot."""

    scene: Scene
    body: Footprint
    score_only: bool = False  # it ends when the goal is reached
    grids: dict[int, Grid] = field(default_factory=dict)
    forecast: Forecast | None = None
    plan: Array | None = None
    scan: PlacedScan | None = None
    flow: Arrows = NO_ARROWS
    status: Status = Status.IDLE
    slack: float = 0.0
    samples: list[Sample] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    _reached_after: float | None = None

    @property
    def safe_distance(self) -> float:
        """Any of the scene's distances that is less is a collision."""
        return self.body.rounding + PERSON_RADIUS

    @property
    def elapsed(self) -> float:
        return self.samples[-1].time - self.scene.at if self.samples else 0.0

    @property
    def over(self) -> bool:
        """The robot has stopped at the goal, or had time to; or the time is up."""
        if self._reached_after is None:
            return self.elapsed >= self.scene.time_limit - 1e-6
        stopped = self.status is Status.ARRIVED and self.samples[-1].state.v == 0
        return self.score_only or stopped or self.elapsed > self._reached_after + STOPPING

    def log(self, time: float, state: State, distances: dict[str, float] | None = None) -> None:
        """The scene gives the distances, unless a judge of the caller's has."""
        under_way = self._reached_after is None  # the protocol scores the way to the goal
        if not under_way:
            distances = {}
        elif distances is None:
            distances = self.scene.distances(time, state.position, state.theta, self.body)
        self.samples.append(Sample(time, state, self.status, self.slack, distances))
        if under_way and math.dist(state.position, self.scene.goal) <= self.scene.goal_radius:
            self._reached_after = round(self.elapsed, 3)
        spacing = max(SNAPSHOT_PERIOD, self.scene.time_limit / MOST_SNAPSHOTS) - 1e-3
        if not self.snapshots or time - self.snapshots[-1].time > spacing:
            grids = list(self.grids.values())
            self.snapshots.append(Snapshot(time, grids, self.forecast, state, self.plan, self.scan))

    def outcome(self) -> Outcome:
        closest: Encounter | None = None
        collisions, touching = list[Encounter](), dict[str, int]()  # by obstacle: its collision
        for sample in self.samples:
            before, touching = touching, {}
            for name, distance in sample.distances.items():
                if not closest or distance < closest.distance:
                    closest = Encounter(round(sample.time, 3), name, distance)
                if distance < self.safe_distance:
                    touching[name] = index = before.get(name, len(collisions))
                    if name not in before:
                        collisions.append(Encounter(round(sample.time, 3), name, distance))
                    elif distance < collisions[index].distance:
                        collisions[index] = replace(collisions[index], distance=distance)
        return Outcome(
            reached=self._reached_after is not None,
            collided=bool(collisions),
            min_distance=closest.distance if closest else None,
            time_to_goal=self._reached_after,
            status=self.status.value,
            collisions=collisions,
            closest=closest,
        )

    def smoothness(self) -> dict[str, float]:
        """The root mean square of the robot's acceleration, in m/s², and its jerk, in m/s³."""
        times = np.array([sample.time for sample in self.samples])
        velocities = [s.state.v * np.exp(1j * s.state.theta) for s in self.samples]
        even = np.interp(np.arange(times[0], times[-1], SMOOTHNESS_STEP), times, velocities)
        rates = {"acceleration": np.diff(even), "jerk": np.diff(even, 2) / SMOOTHNESS_STEP}
        return {
            name: float(np.linalg.norm(rate) / SMOOTHNESS_STEP / max(len(rate), 1) ** 0.5)
            for name, rate in rates.items()
        }

    def progress(self) -> str:
        if not self.samples:
            return "The UAVs are watching" if self.grids else "Warming up"
        to_go = length(self.samples[-1].state.position - self.scene.goal)
        return f"{self.elapsed:5.1f} s  {self.status.value}, {to_go:.1f} m to go"


def by_contact(
    distances: dict[str, float], touched: Container[str], safe: float
) -> dict[str, float]:
    """For a physics engine as the judge: under the safe distance at a contact, and only there."""
    return {
        name: min(apart, safe - 1e-6) if name in touched else max(apart, safe)
        for name, apart in distances.items()
    }
