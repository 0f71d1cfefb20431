"""What `dkoop replay` works on: a bag's grids and scans, or the grids made from a film."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PIL.Image import Image

from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.geometry.transform import IDENTITY
from dkoop_ros.nodes.readers.messages import read_map, read_odometry, read_scan, read_transform
from dkoop_ros.nodes.readers.updates import PatchedGrid
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.prediction.flow import Arrows
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.episode import Snapshot

if TYPE_CHECKING:
    from dkoop_ros.tools.bags.bag import Bag

FEWEST_FRAMES = 6  # for a track to settle, and then go a few steps

Frame = tuple[int, Grid]  # a grid, and the number of its topic
Event = Frame | PlacedScan | Forecast | Arrows  # what a replay yields
MOST_WARNINGS = 20


class Sweep(NamedTuple):
    """A scan, and the odometry that has come since the one before."""

    odometry: list[Odometry]
    scan: Scan


@dataclass
class Source:
    path: Path
    topics: Sequence[str]
    count: int  # of frames and scans, about
    warnings: list[str]
    tree: Frames  # of coordinate frames, over the whole recording
    frames: Iterable[Frame] = ()
    overlay: Callable[[Snapshot], Image] | None = None  # draws on the film
    scan_topic: str = ""
    sweeps: Iterable[Sweep] = ()
    map: Grid | None = None

    def refuse(self, index: int, error: InputError) -> None:
        self.warn(f"{self.topics[index]}: {error}")

    def warn(self, text: str) -> None:
        if len(self.warnings) < MOST_WARNINGS and text not in self.warnings:
            self.warnings.append(text)


def from_film(
    path: Path, homography: Path, fps: float | None, settings: Settings, walls: Grid | None
) -> Source:
    from dkoop_ros.tools.files.films import Film, Footage
    from dkoop_ros.tools.reports.overlay import FilmPainter

    warnings: list[str] = []
    film = Film(path, fps, on_warning=warnings.append)
    footage = Footage(film, *read_calibration(homography, settings.camera), walls)
    frames = ((0, grid) for grid in footage.grids(settings.frame_id or "map"))
    overlay = FilmPainter(footage).paint
    return Source(
        path, [path.name], film.header_frames, warnings, Frames(settings), frames, overlay
    )


def read_frames(bag: "Bag", settings: Settings) -> Frames:
    """All of a bag's transforms."""
    frames = Frames(settings, memory=math.inf)
    for topic, _, message in bag.messages(bag.transform_topics):
        for transform in message.transforms:
            try:
                frames.add(*read_transform(transform, static=topic.endswith("_static")))
            except InputError as error:
                bag.warn(f"{topic}: {error}")
    return frames


def from_bag(bag: "Bag", topics: Sequence[str], settings: Settings) -> Source:
    updates = {name: name.removesuffix("_updates") for name in bag.update_topics(topics)}
    counts = Counter[str]()
    for name in (*topics, *updates):
        counts[updates.get(name, name)] += bag.topics[name][1]
    source = Source(bag.path, topics, counts.total(), bag.warnings, read_frames(bag, settings))

    def frames() -> Iterator[Frame]:
        streams = [PatchedGrid() for _ in topics]
        for topic, time, message in bag.messages([*topics, *updates]):
            index = topics.index(updates.get(topic, topic))
            read = streams[index].read_update if topic in updates else streams[index].read_whole
            try:
                yield index, source.tree.place(read(message, time))
            except InputError as error:
                source.refuse(index, error)

    needed = settings.learner.window + 2
    if settings.learner.lifting == "motion":
        needed = min(needed, FEWEST_FRAMES)
    if topics and max(counts.values()) < needed:
        first = dict(itertools.islice(frames(), needed * len(topics)))
        found = [
            f"{topics[i]} has {counts[topics[i]]} in {g.frame_id!r}, of "
            f"{g.cells.shape[1]} x {g.cells.shape[0]} cells of {g.resolution:g} m, "
            f"{(g.cells == 100).sum()} of them occupied"
            for i, g in sorted(first.items())
        ]
        causes = "; ".join([*found, *bag.warnings])
        raise InputError(
            f"{bag.path}: too few frames to learn from ({needed} are needed): {causes}"
        )
    source.frames = frames()
    return source


def with_map(source: Source, bag: "Bag") -> Source:
    """With the first message of the bag's static map, if it has one."""
    topic = bag.map_topic(source.topics)
    for _, time, message in itertools.islice(bag.messages([topic]) if topic else (), 1):
        try:
            return replace(source, map=read_map(message, time))
        except InputError as error:
            source.warn(f"{topic}: {error}")
    return source


def with_scans(source: Source, bag: "Bag", scan_topic: str, odometry_topic: str | None) -> Source:
    """Where the bag does not say where the scanner is, a warning says what is assumed."""
    topics, odom = bag.scan_topics(scan_topic), bag.odometry_topic(odometry_topic)
    topic, tree = ", ".join(topics), source.tree

    def mount(scan: Scan, robot: Odometry) -> None:
        child, frames = robot.child_frame_id, (robot.child_frame_id, robot.frame_id)
        if child and not any(tree.joins(frame, scan.frame_id, scan.stamp) for frame in frames):
            source.warn(f"{topic}: no transform places {scan.frame_id!r}; taken to be {child!r}")
            tree.add(child, scan.frame_id, None, np.array([0, 0, 0, 0, 0, 0, 1.0]))

    def sweeps() -> Iterator[Sweep]:
        odometry, robot = list[Odometry](), None
        for name, time, message in bag.messages([*topics, *filter(None, [odom])]):
            try:
                if name == odom:
                    odometry.append(robot := read_odometry(message, time))
                    continue
                scan = read_scan(message, time, name * (len(topics) > 1))
            except InputError as error:
                source.warn(f"{name}: {error}")
                continue
            if robot:
                mount(scan, robot)
            elif not odom and tree.ground(scan.frame_id, scan.stamp) == scan.frame_id:
                source.warn(f"{topic}: with no odometry or moving transform, the scanner stands")
                odometry = [Odometry(scan.stamp, scan.frame_id, scan.frame_id, IDENTITY)]
            if robot or not odom:
                yield Sweep(odometry, scan)
                odometry = []

    count = source.count + sum(bag.topics[name][1] for name in topics)
    return replace(source, count=count, scan_topic=topic, sweeps=sweeps())
