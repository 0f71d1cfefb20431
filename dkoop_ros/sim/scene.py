"""What is really there: people, boxes, and the robot's trip."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.bumps import SIGMA
from dkoop_ros.perception.grid import check_size
from dkoop_ros.sim.detector import DetectorErrors
from dkoop_ros.sim.sensors import Sensor
from dkoop_ros.vision.sighting import Sighting

SAFE_DISTANCE = 0.5  # m from the robot's centre to a person's
PERSON_RADIUS = 0.25  # m: how deep a person's centre lies, so that boxes share SAFE_DISTANCE
GOAL_RADIUS = 0.3  # m


class Crowd(Protocol):
    def at(self, time: float) -> tuple[Array, Array]:
        """The ids and positions of everyone present."""


class Recording:
    """Recorded people, who move linearly between consecutive samples.

    Time 0 is `offset` seconds after the frame number 0 of their file.
    """

    def __init__(
        self, times: Array, ids: Array, points: Array, period: float, offset: float = 0.0
    ) -> None:
        order = np.lexsort((times, ids))
        self.times, self.ids, self.points = times[order], ids[order], points[order]
        self.period, self.offset = period, offset
        gap = np.diff(self.times, append=np.inf)
        self.continues = (np.diff(self.ids, append=np.nan) == 0) & (gap < 1.5 * period)
        self._span = np.where(self.continues, gap, 0.0)
        self._by_time = np.argsort(self.times, kind="stable")
        self._sorted_times = self.times[self._by_time]

    def at(self, time: float) -> tuple[Array, Array]:
        first, last = np.searchsorted(self._sorted_times, [time - 1.5 * self.period, time + 1e-6])
        rows = np.sort(self._by_time[first:last])
        since, span = time - self.times[rows], self._span[rows]
        present = (since < 1e-6) | (since < span - 1e-6)
        rows, share = rows[present], since[present] / np.maximum(span[present], 1e-3)
        stride = self.points[rows + self.continues[rows]] - self.points[rows]
        return self.ids[rows], self.points[rows] + share[:, None] * stride


@dataclass(frozen=True)
class Patrol:
    """To and fro along a path, `lead` metres along it at time 0."""

    path: Array
    speed: float = 1.0
    lead: float = 0.0

    def at(self, time: float) -> Array:
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(self.path, axis=0), axis=1))]
        length = max(along[-1], 1e-9)
        distance = length - abs((self.lead + self.speed * time) % (2 * length) - length)
        return np.array([np.interp(distance, along, axis) for axis in self.path.T])


@dataclass(frozen=True)
class Scripted:
    """People on patrols, and wanderers who go round ellipses."""

    patrols: tuple[Patrol, ...] = ()
    orbits: Array = field(default_factory=lambda: np.empty((0, 6)))  # see `wanderers`

    def at(self, time: float) -> tuple[Array, Array]:
        phase = self.orbits[:, 4] + self.orbits[:, 5] * time
        swing = self.orbits[:, 2:4] * np.column_stack([np.cos(phase), np.sin(phase)])
        points = np.vstack([*(p.at(time) for p in self.patrols), self.orbits[:, :2] + swing])
        return np.arange(len(points)), points


def wanderers(area: Array, count: int, speed: float, seed: int) -> Array:
    """Random ellipses inside the area: rows of centre, semi-axes, phase and angular rate."""
    random = np.random.default_rng(seed)
    low, size = area[:2], area[2:] - area[:2]
    axes = random.uniform(0.12, 0.3, (count, 2)) * np.minimum(size, 30.0)
    centres = random.uniform(low + axes + 0.08 * size, low + 0.92 * size - axes)
    rates = random.choice([-1, 1], count) * speed / axes.mean(axis=1)
    return np.column_stack([centres, axes, random.uniform(0, 2 * np.pi, count), rates])


@dataclass(frozen=True)
class Box:
    """A wall or a vehicle."""

    patrol: Patrol
    length: float
    width: float
    angle: float

    def distance(self, time: float, points: Array) -> Array:
        """From points to its surface; zero inside."""
        local = (points - self.patrol.at(time)) @ [1, 1j] * np.exp(-1j * self.angle)
        beyond = np.abs(local.real) - self.length / 2, np.abs(local.imag) - self.width / 2
        return np.hypot(*np.maximum(beyond, 0))


@dataclass(frozen=True)
class Scene:
    name: str
    area: Array  # x and y of the low corner, then of the high one
    crowd: Crowd
    start: Array
    goal: Array
    heading: float | None = None  # None faces the goal
    at: float = 0.0  # when the trip starts
    boxes: tuple[Box, ...] = ()
    resolution: float = 0.2
    period: float = 0.4
    sigma: float = SIGMA
    time_limit: float = 40.0
    sensor: Sensor | None = None  # None shows the stack the true positions
    errors: DetectorErrors = DetectorErrors()  # with which it shows them

    def __post_init__(self) -> None:
        check_size(*self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the grid over the whole area."""
        columns, rows = np.ceil((self.area[2:] - self.area[:2]) / self.resolution - 1e-6)
        return int(rows), int(columns)

    def frame_time(self, time: float) -> float:
        """When the newest frame was taken."""
        if self.sensor:
            return self.sensor.sighting(time).stamp
        return math.floor(time / self.period + 1e-6) * self.period

    def frame_times(self, seconds: float) -> list[float]:
        """When the frames of the first seconds were taken."""
        times = [self.frame_time(seconds)]
        while (earlier := self.frame_time(times[-1] - 1e-3)) > -1e-6:
            times.append(earlier)
        return times[::-1]

    def sighting(self, time: float) -> Sighting:
        """What a frame taken at this time shows of the people."""
        return self.sensor.sighting(time) if self.sensor else Sighting(time, self.crowd.at(time)[1])

    def recorded(self, seconds: float) -> Recording:
        """The people of the first seconds, sampled at each frame."""
        times = self.period * np.arange(round(seconds / self.period) + 1)
        ids, points = zip(*map(self.crowd.at, times), strict=True)
        stamps = np.repeat(times, [len(present) for present in ids])
        return Recording(stamps, np.concatenate(ids), np.concatenate(points), self.period)

    def distances(self, time: float, point: Array) -> dict[str, float]:
        """From a point to each person's centre, and to PERSON_RADIUS inside each box."""
        ids, people = self.crowd.at(time)
        apart = np.linalg.norm(people - point, axis=1)
        found = {f"person {i:g}": float(d) for i, d in zip(ids, apart, strict=True)}
        for i, box in enumerate(self.boxes):
            found[f"box {i}"] = float(box.distance(time, point)) + PERSON_RADIUS
        return found
