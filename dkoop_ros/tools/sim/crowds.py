"""People who do not react: recorded ones, and scripted ones."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from dkoop_ros.arrays import Array, length

LONGEST_GAP = 1.5  # usual gaps between samples, across which a recorded person is still there
SEMI_AXES, LARGEST_ORBIT = (0.12, 0.3), 30.0  # a wanderer's, as shares of the area's sides up to m
RIM = 0.08  # share of the area's sides that wanderers keep clear of


class Crowd(Protocol):
    def at(self, time: float) -> tuple[Array, Array]:
        """The (n,) ids and (n, 2) positions of everyone present."""

    def name(self, person: float) -> str:
        """What a report calls the one with this id."""
        return f"{person:.15g}"

    @property
    def delay(self) -> float:
        """The seconds that the robot has cost them, all together."""
        return 0.0


class Recording(Crowd):
    """Samples, usually `period` seconds apart, between which people move linearly."""

    def __init__(self, times: Array, ids: Array, points: Array, period: float) -> None:
        order = np.lexsort((times, ids))
        self.times, self.ids, self.points = times[order], ids[order], points[order]
        self.period, gap = period, np.diff(self.times, append=np.inf)
        self.continues = (np.diff(self.ids, append=np.nan) == 0) & (gap < LONGEST_GAP * period)
        self._span = np.where(self.continues, gap, 0.0)
        self._by_time = np.argsort(self.times, kind="stable")
        self._sorted_times = self.times[self._by_time]

    def at(self, time: float) -> tuple[Array, Array]:
        first, last = self._sorted_times.searchsorted(
            [time - LONGEST_GAP * self.period, time + 1e-6]
        )
        rows = np.sort(self._by_time[first:last])
        since, span = time - self.times[rows], self._span[rows]
        present = (since < 1e-6) | (since < span - 1e-6)
        rows, share = rows[present], since[present] / np.maximum(span[present], 1e-3)
        displacement = self.points[rows + self.continues[rows]] - self.points[rows]
        return self.ids[rows], self.points[rows] + share[:, None] * displacement

    def lines(self) -> Array:
        """All tracks as one (n, 2) line, with a row of NaN at each break."""
        return np.insert(self.points, np.flatnonzero(~self.continues) + 1, np.nan, axis=0)


@dataclass(frozen=True)
class Patrol:
    """To and fro along a path, `lead` metres along it at time 0."""

    path: Array  # (n, 2)
    speed: float = 1.0
    lead: float = 0.0

    def at(self, time: float) -> Array:
        along = np.concatenate([[0], length(self.path[1:] - self.path[:-1]).cumsum()])
        whole = max(along[-1], 1e-9)
        distance = whole - abs((self.lead + self.speed * time) % (2 * whole) - whole)
        return np.array([np.interp(distance, along, axis) for axis in self.path.T])


@dataclass(frozen=True)
class Orbits:
    """n wanderers, who go round upright ellipses."""

    centre: Array  # (n, 2)
    semi_axes: Array  # (n, 2)
    phase: Array  # rad, at time 0
    rate: Array  # rad/s

    def at(self, time: float) -> Array:
        phase = self.phase + self.rate * time
        return self.centre + self.semi_axes * np.column_stack([np.cos(phase), np.sin(phase)])


def wanderers(area: Array, count: int, speed: float, seed: int) -> Orbits:
    """On random ellipses inside the area."""
    random, (low, high) = np.random.default_rng(seed), area.reshape(2, 2)
    size = high - low
    axes = random.uniform(*SEMI_AXES, (count, 2)) * np.minimum(size, LARGEST_ORBIT)
    centres = random.uniform(low + axes + RIM * size, low + (1 - RIM) * size - axes)
    rates = random.choice([-1, 1], count) * speed / axes.mean(axis=1)
    return Orbits(centres, axes, random.uniform(0, 2 * np.pi, count), rates)


@dataclass(frozen=True)
class Scripted(Crowd):
    patrols: tuple[Patrol, ...] = ()
    orbits: Orbits = field(default_factory=lambda: wanderers(np.zeros(4), 0, 0.0, 0))

    def at(self, time: float) -> tuple[Array, Array]:
        points = np.vstack([*(patrol.at(time) for patrol in self.patrols), self.orbits.at(time)])
        return np.arange(len(points)), points
