"""`dkoop episodes`: fair episodes through any recording, on which a heedless robot collides."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.candidates import speed_range
from dkoop_ros.errors import InputError
from dkoop_ros.files.episodes import COLUMNS, OPTIONS, CrowdFiles
from dkoop_ros.files.tracks import PERIOD, TrackFile
from dkoop_ros.reports.report import Report, figure
from dkoop_ros.settings import Settings
from dkoop_ros.sim.scene import GOAL_RADIUS, PERSON_RADIUS
from dkoop_ros.sim.world import TICK

LONGEST, OF_EXTENT = 10.0, 0.6  # m from start to goal, or this share of a small recording's extent
OF_TIME = 0.5  # share of a short recording that an episode may last
WATCHING = 4.0  # s of the recording before an episode, at least
MEETING = (0.3, 0.8)  # shares of the way between which the heedless robot meets someone
SURELY = 0.15  # m by which it is inside the safe distance then, so that no detail saves it
CLEAR, CLEAR_FOR = 1.0, 1.5  # m beyond the safe distance, and s, for which the start is free
APPEARING = 2.0  # m from the robot within which nobody may first appear
# m: of a way through, its room, its cells, and how far it strays
SPARE, CELL, ASIDE = 0.1, 0.2, 4.0
PATIENCE = 20.0  # s in which that way must reach the goal
TRIES = 2000  # for each episode


@dataclass(frozen=True)
class Draw:
    at: float
    start: Array
    goal: Array


def draw_episodes(tracks: TrackFile, count: int, seed: int, settings: Settings) -> list[Draw]:
    """Each is aimed at a random sample of the recording, from a random side."""
    random, robot = np.random.default_rng(seed), _Heedless(tracks, settings)
    draws: list[Draw] = []
    failures = 0
    while len(draws) < count:
        sample, share = random.integers(len(tracks.times)), random.uniform(*MEETING)
        way = robot.distance * as_xy(np.exp(2j * np.pi * random.random()))
        start = tracks.points[sample] - share * way
        at = tracks.times[sample] - np.interp(share * robot.distance, robot.travel, robot.times)
        draw = Draw(round(round(at / PERIOD) * PERIOD, 1), start.round(1), (start + way).round(1))
        if not any(_alike(draw, other) for other in draws) and robot.is_fair(draw):
            draws.append(draw)
            failures = 0
        elif (failures := failures + 1) > TRIES:
            raise InputError(
                f"{tracks.path}: found only {len(draws)} fair episodes, not {count}: the recording "
                f"is too short, too small or too crowded"
            )
    return draws


def _alike(one: Draw, other: Draw) -> bool:
    ends = np.array([one.start - other.start, one.goal - other.goal])
    return abs(one.at - other.at) < 2 * PERIOD and bool(length(ends).max() < CLEAR)


class _Heedless:
    """A robot that drives straight to its goal, as fast as it can."""

    def __init__(self, tracks: TrackFile, settings: Settings) -> None:
        self._tracks, self._safe = tracks, settings.robot.radius + PERSON_RADIUS
        self._low, self._high = tracks.points.min(axis=0), tracks.points.max(axis=0)
        self._speed, acceleration = speed_range(settings)[1], settings.robot.max_acceleration
        extent, seconds = (
            float(length(self._high - self._low)),
            max(tracks.times.max() - WATCHING, 0),
        )
        self.distance = min(LONGEST, OF_EXTENT * extent, OF_TIME * seconds * self._speed)
        times = np.arange(0, self.distance / self._speed + self._speed / acceleration + TICK, TICK)
        travel = TICK * np.minimum(acceleration * times, self._speed).cumsum()
        under_way = travel <= max(self.distance - GOAL_RADIUS, 0)
        self.times, self.travel = times[under_way], travel[under_way]
        (self._firsts,) = (~np.roll(tracks.continues, 1)).nonzero()

    def is_fair(self, draw: Draw) -> bool:
        tracks, ends = self._tracks, np.array([draw.start, draw.goal])
        if not WATCHING <= draw.at <= tracks.times.max() - self.times[-1] or not self.distance:
            return False
        if (ends < self._low).any() or (ends > self._high).any():
            return False

        def path(seconds: Array) -> Array:
            shares = np.interp(seconds, self.times, self.travel) / self.distance
            return draw.start + shares[:, None] * (draw.goal - draw.start)

        since = tracks.times[self._firsts] - draw.at
        during = (since > -PERIOD) & (since < self.times[-1] + CLEAR_FOR)
        if (length(tracks.points[self._firsts[during]] - path(since[during])) < APPEARING).any():
            return False
        waiting = (
            self._nearest(draw.at + t, draw.start) for t in np.arange(0, CLEAR_FOR, 4 * TICK)
        )
        if min(waiting) < self._safe + CLEAR:
            return False
        nearest = min(map(self._nearest, draw.at + self.times[::2], path(self.times[::2])))
        return nearest < self._safe - SURELY and self._has_way(draw)

    def _nearest(self, time: float, place: Array) -> float:
        return float(length(self._tracks.at(time)[1] - place).min(initial=np.inf))

    def _has_way(self, draw: Draw) -> bool:
        """Whether a point that knows the future, and is no faster than the robot, gets through."""
        low = np.maximum(np.minimum(draw.start, draw.goal) - ASIDE, self._low)
        high = np.minimum(np.maximum(draw.start, draw.goal) + ASIDE, self._high)
        cells = np.stack(np.meshgrid(*map(np.arange, low, high + CELL, [CELL] * 2)), axis=-1)
        reached, step = length(cells - draw.start) < CELL, CELL / self._speed
        for time in draw.at + np.arange(step, PATIENCE + self.times[-1], step):
            people, reached = self._tracks.at(time)[1], ndimage.binary_dilation(reached)
            apart = length(cells[reached][:, None] - people).min(axis=1, initial=np.inf)
            reached[reached] = apart > self._safe + SPARE
            if (length(cells[reached] - draw.goal) < GOAL_RADIUS).any():
                return True
        return False


def write_episodes(folder: Path, files: CrowdFiles, tracks: TrackFile, draws: list[Draw]) -> Path:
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

    report = Report(folder, f"{len(draws)} episodes through {tracks.path.name}")
    report.text(str(tracks))
    page, axes = figure(height=7)
    axes.plot(*tracks.lines().T, color="0.85", lw=0.5, zorder=0)
    starts, goals = (np.array([getattr(draw, end) for draw in draws]) for end in ("start", "goal"))
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    arrows = axes.quiver(*starts.T, *(goals - starts).T, [draw.at for draw in draws], **style)
    page.colorbar(arrows, label="at (s)")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    report.plot(page, "each episode, from its start to its goal")
    report.text("Each arrow runs from a start to its goal. In grey: the recorded tracks.")
    return report.save()
