"""The grids that `dkoop replay` works on: those in a bag, or those made from a film."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from PIL.Image import Image

from dkoop_ros.bags.messages import read_transform
from dkoop_ros.bags.updates import PatchedGrid
from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import read_homography
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.models import LIFTINGS
from dkoop_ros.settings import Settings
from dkoop_ros.sim.episode import Snapshot

if TYPE_CHECKING:
    from dkoop_ros.bags.bag import Bag

Frame = tuple[int, Grid]  # a grid, and the number of its topic
MOST_WARNINGS = 20


@dataclass
class Source:
    path: Path
    topics: Sequence[str]
    count: int  # of frames, about
    warnings: list[str]
    tree: Frames  # of coordinate frames, over the whole recording
    frames: Iterable[Frame] = ()
    overlay: Callable[[Snapshot], Image] | None = None  # draws on the film

    def refuse(self, index: int, error: InputError) -> None:
        text = f"{self.topics[index]}: {error}"
        if len(self.warnings) < MOST_WARNINGS and text not in self.warnings:
            self.warnings.append(text)


def from_film(path: Path, homography: Path, fps: float | None, settings: Settings) -> Source:
    from dkoop_ros.files.films import Film, Footage
    from dkoop_ros.reports.overlay import FilmPainter

    warnings: list[str] = []
    film = Film(path, fps, on_warning=warnings.append)
    footage = Footage(film, read_homography(homography), settings.camera)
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

    needed = LIFTINGS[settings.learner.lifting](settings, 0).least_frames
    if max(counts.values()) < needed:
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
