"""`dkoop episodes`: fair episodes through any recording, on which a heedless robot collides."""

import csv
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.routing.costmap import WIDE_BERTH, Costmap, Search
from dkoop_ros.control.routing.lattice import search
from dkoop_ros.control.routing.route import SPACING, Route
from dkoop_ros.errors import InputError, warn
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.episodes import COLUMNS, OPTIONS, CrowdFiles, RecordedCrowd
from dkoop_ros.tools.files.tracks import PERIOD, TrackFile
from dkoop_ros.tools.reports.report import Report, draw_walls, figure
from dkoop_ros.tools.sim.scene import GOAL_RADIUS, PERSON_RADIUS
from dkoop_ros.tools.sim.site import Site
from dkoop_ros.tools.sim.world import TICK

LONGEST, OF_EXTENT = 10.0, 0.6  # m from start to goal, or this share of a small recording's extent
WINDING = (1.0, 1.4)  # times that distance: the length of a way round a corner
ROOMY = 0.15  # m that the robot has to spare from the walls, at both ends
OF_TIME = 0.5  # share of a short recording that an episode may last
WATCHING = 4.0  # s of the recording before an episode, at least
MEETING = (0.3, 0.8)  # shares of the way between which the heedless robot meets someone
SURELY = 0.15  # m by which it is inside the safe distance then, so that no detail saves it
CLEAR, CLEAR_FOR = 1.0, 1.5  # m beyond the safe distance, and s, for which the start is free
APPEARING = 2.0  # m from the robot within which nobody may first appear
# m: of a way through, its room, its cells, and how far it strays
SPARE, CELL, ASIDE = 0.1, 0.2, 4.0
PATIENCE = 20.0  # s in which that way must reach the goal
# For each episode. On a map, most pairs of places have no corner between them.
TRIES, TRIES_ON_MAP = 2000, 10_000
NOBODY = "met nobody"


@dataclass(frozen=True)
class Draw:
    at: float
    way: Array  # (n, 2): the corners of the heedless robot's
    metres: float  # its length

    @property
    def start(self) -> Array:
        return np.asarray(self.way[0])

    @property
    def goal(self) -> Array:
        return np.asarray(self.way[-1])


def draw_episodes(
    tracks: TrackFile, count: int, seed: int, settings: Settings, site: Site | None = None
) -> list[Draw]:
    """Each is aimed at a random sample of the recording. On a map, each goes round a corner.

    If there are too few, it says what ruled out the rest.
    """
    random, robot = np.random.default_rng(seed), _Heedless(tracks, settings, site)
    draws, faults = list[Draw](), Counter[str]()  # the second since the last that was found
    while len(draws) < count and faults.total() <= (TRIES_ON_MAP if site else TRIES):
        draw = robot.round_a_corner(random, site) if site else robot.straight(random)
        if isinstance(draw, str):
            faults[draw] += 1
        elif any(_alike(draw, other) for other in draws):
            faults["were like one that was found"] += 1
        elif fault := robot.unfairness(draw):
            faults[fault] += 1
        else:
            draws.append(draw)
            faults.clear()
    if len(draws) < count:
        found = f"{tracks.path}: found only {len(draws)} fair episodes, not {count}"
        if not draws:
            raise InputError(f"{found}. {_explained(faults, site)}")
        warn(f"{found}. {_explained(faults, site)}")
    return draws


def _explained(faults: Counter[str], site: Site | None) -> str:
    shares = ", ".join(f"{count:,} {fault}" for fault, count in faults.most_common())
    specks = site.specks if site else 0
    advice = f". The map has {specks:,} specks, which count as walls: clean it" if specks else ""
    return f"Of the last {faults.total():,} tries, {shares}{advice}"


def _alike(one: Draw, other: Draw) -> bool:
    ends = np.array([one.start - other.start, one.goal - other.goal])
    return abs(one.at - other.at) < 2 * PERIOD and bool(length(ends).max() < CLEAR)


class _Heedless:
    """A robot that drives to its goal as fast as it can, and minds nothing but walls."""

    def __init__(self, tracks: TrackFile, settings: Settings, site: Site | None) -> None:
        self._tracks, self._site, self._safe = (
            tracks,
            site,
            settings.robot.body.radius + PERSON_RADIUS,
        )
        self._low, self._high = tracks.points.min(axis=0), tracks.points.max(axis=0)
        self._speed, self._acceleration = settings.robot.max_speed, settings.robot.max_acceleration
        self._room = settings.clearance
        extent = float(length(self._high - self._low))
        seconds = max(tracks.times.max() - WATCHING, 0)
        self.distance = min(LONGEST, OF_EXTENT * extent, OF_TIME * seconds * self._speed)
        (self._firsts,) = (~np.roll(tracks.continues, 1)).nonzero()

    @cached_property
    def _costmap(self) -> Costmap:
        assert self._site
        ground = Polytopes.fixed(Kind.SEEN, self._site.grid.outline(), 1)
        walls = self._site.walls(self._room + WIDE_BERTH)
        return Costmap(walls, Forecast(0.0, "", PERIOD, PERIOD, ground), self._room)

    def straight(self, random: np.random.Generator) -> Draw:
        """From a random side."""
        sample, share = random.integers(len(self._tracks.times)), random.uniform(*MEETING)
        way = self.distance * as_xy(np.exp(2j * np.pi * random.random()))
        start = self._tracks.points[sample] - share * way
        at = self._aimed(int(sample), share * self.distance, self.distance)
        return Draw(at, np.array([start, start + way]).round(1), self.distance)

    def round_a_corner(self, random: np.random.Generator, site: Site) -> Draw | str:
        """Between two places near people's, out of each other's sight; or what was wrong."""
        points = self._tracks.points
        start, goal = (random.choice(points, 2) + random.uniform(-CLEAR, CLEAR, (2, 2))).round(1)
        line = complex(*(goal - start))
        ends = np.array([start, goal])
        if not 0 < abs(line) < self.distance:
            return "had their ends too far apart"
        if site.distance(ends).min() < self._room + ROOMY or not site.is_free(ends).all():
            return "had an end in or beside a wall of the map"
        if site.ranges(complex(*start), np.array([line / abs(line)]), abs(line))[0] > abs(line):
            return "had no corner on the way"
        path = _finished(search(self._costmap, start, goal, 0.0, CELL, self.distance / 2))
        if path is None:
            return "had no way between the map's walls"
        route = Route(path)
        if not WINDING[0] < route.remaining / self.distance < WINDING[1]:
            return "had too short or too long a way"
        number = int(random.uniform(*MEETING) * len(route.ahead))
        (passing,) = (length(points - route.ahead[number]) < CELL).nonzero()
        if not len(passing):
            return NOBODY
        at = self._aimed(
            random.choice(passing), route.remaining * number / len(route.ahead), route.remaining
        )
        return Draw(at, route.ahead.round(6), route.remaining)

    def _aimed(self, sample: int, metres: float, whole: float) -> float:
        """When to start, so as to have come so far by the time of this sample."""
        times, travel = self._schedule(whole)
        at = self._tracks.times[sample] - np.interp(metres, travel, times)
        return round(round(float(at) / PERIOD) * PERIOD, 1)

    def _schedule(self, metres: float) -> tuple[Array, Array]:
        """Seconds from the start, and the metres gone by then, until the goal is reached."""
        times = np.arange(0, metres / self._speed + self._speed / self._acceleration + TICK, TICK)
        travel = TICK * np.minimum(self._acceleration * times, self._speed).cumsum()
        under_way = travel <= max(metres - GOAL_RADIUS, 0)
        return times[under_way], travel[under_way]

    def unfairness(self, draw: Draw) -> str:
        """What is wrong with it, if anything."""
        tracks, ends, (times, travel) = self._tracks, draw.way[[0, -1]], self._schedule(draw.metres)
        if not WATCHING <= draw.at <= tracks.times.max() - times[-1] or not draw.metres:
            return "did not fit in the recording's time"
        if not self._site and ((ends < self._low).any() or (ends > self._high).any()):
            return "did not fit in the recording's area"

        def path(seconds: Array) -> Array:
            along = np.linspace(0, draw.metres, len(draw.way))
            return as_xy(np.interp(np.interp(seconds, times, travel), along, as_complex(draw.way)))

        since = tracks.times[self._firsts] - draw.at
        during = (since > -PERIOD) & (since < times[-1] + CLEAR_FOR)
        if (length(tracks.points[self._firsts[during]] - path(since[during])) < APPEARING).any():
            return "had someone appear beside the robot"
        waiting = (
            self._nearest(draw.at + t, draw.start) for t in np.arange(0, CLEAR_FOR, 4 * TICK)
        )
        if min(waiting) < self._safe + CLEAR:
            return "had someone at the start"
        nearest = min(map(self._nearest, draw.at + times[::2], path(times[::2])))
        if nearest >= self._safe - SURELY:
            return NOBODY
        return "" if self._has_way(draw, times[-1]) else "had no way through the crowd"

    def _nearest(self, time: float, position: Array) -> float:
        return float(length(self._tracks.at(time)[1] - position).min(initial=np.inf))

    def _has_way(self, draw: Draw, seconds: float) -> bool:
        """Whether a point that knows the future, and is no faster than the robot, gets through."""
        low, high = draw.way.min(axis=0) - ASIDE, draw.way.max(axis=0) + ASIDE
        if not self._site:
            low, high = np.maximum(low, self._low), np.minimum(high, self._high)
        cells = np.stack(np.meshgrid(*map(np.arange, low, high + CELL, [CELL] * 2)), axis=-1)
        reached, step = length(cells - draw.start) < CELL, CELL / self._speed
        free = self._site.distance(cells) > self._room if self._site else True
        for time in draw.at + np.arange(step, PATIENCE + seconds, step):
            people, reached = self._tracks.at(time)[1], ndimage.binary_dilation(reached) & free
            apart = length(cells[reached][:, None] - people).min(axis=1, initial=np.inf)
            reached[reached] = apart > self._safe + SPARE
            if (length(cells[reached] - draw.goal) < GOAL_RADIUS).any():
                return True
        return False


def write_episodes(
    folder: Path, files: CrowdFiles, crowd: RecordedCrowd, draws: list[Draw]
) -> Path:
    """The list names its files relative to itself. Returns the path of a report that shows it."""

    def cell(value: object) -> object:
        return (
            os.path.relpath(value.resolve(), folder.resolve()) if isinstance(value, Path) else value
        )

    options = {name: cell(value) for name in OPTIONS if (value := getattr(files, name))}
    with (folder / "episodes.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*COLUMNS, *options])
        for draw in draws:
            ends = [*draw.start.tolist(), *draw.goal.tolist()]
            table.writerow([cell(files.tracks), draw.at, *ends, *options.values()])
    print(f"Episodes: {folder / 'episodes.csv'}")

    tracks = crowd.recording
    report = Report(folder, f"{len(draws)} episodes through {tracks.path.name}")
    report.text(str(tracks))
    page, axes = figure(height=7)
    axes.plot(*tracks.lines().T, color="0.85", lw=0.5, zorder=0)
    draw_walls(axes, crowd.site)
    for draw in draws if crowd.site else []:
        axes.plot(*draw.way.T, color="0.5", lw=0.7)
    last = max(1, round(CLEAR / SPACING)) if crowd.site else 1  # pieces of a way that are its arrow
    starts, goals = (np.array([draw.way[end] for draw in draws]) for end in (-1 - last, -1))
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    arrows = axes.quiver(*starts.T, *(goals - starts).T, [draw.at for draw in draws], **style)
    page.colorbar(arrows, label="at (s)")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    report.plot(page, "each episode, from its start to its goal")
    report.text(
        "Each line runs from a start, and its arrow ends at the goal. In grey: the recorded tracks."
    )
    return report.save()


def _finished(search: Search) -> Array | None:
    """Its result, at once."""
    while True:
        try:
            next(search)
        except StopIteration as end:
            return cast(Array | None, end.value)
