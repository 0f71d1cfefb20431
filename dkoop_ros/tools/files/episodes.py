"""Episodes through recorded crowds, seen as they are, through detections, or through a film."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.files.text import MAX_TABLE_BYTES, read_text
from dkoop_ros.settings import FRAME_RATE, SCALE, CameraSettings
from dkoop_ros.tools.files.maps import read_map
from dkoop_ros.tools.files.tables import parse_tables
from dkoop_ros.tools.files.tracks import crowd_scene, read_detections, read_tracks
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.sensors import Sensor
from dkoop_ros.tools.sim.site import Site

if TYPE_CHECKING:
    from dkoop_ros.tools.files.films import Footage  # needs OpenCV

COLUMNS = ("tracks", "at", "start_x", "start_y", "goal_x", "goal_y")  # of a list
NUMBERS, FILES = {"fps": FRAME_RATE, "scale": SCALE}, ("detections", "video", "homography", "map")
OPTIONS = (*NUMBERS, "columns", *FILES)  # of a track file: as flags, columns and parameters
ASTRAY = 0.2  # share of the samples off a map's free cells, from which it may be the wrong one
_ALIASES = {"detection": "detections", "film": "video", "frame_rate": "fps"}


@dataclass(frozen=True)
class CrowdFiles:
    """The tracks are the truth. The stack sees the detections, or the film, or else the tracks."""

    tracks: Path
    fps: float | None = None
    scale: float | None = None
    columns: str = ""
    detections: Path | None = None
    video: Path | None = None
    homography: Path | None = None
    map: Path | None = None

    @classmethod
    def named(cls, tracks: str, folder: Path = Path(), **options: Any) -> "CrowdFiles":
        """From what a user typed. Whatever is empty is not given."""
        given = {name: value for name, value in options.items() if value}
        for name in given.keys() & NUMBERS:
            given[name] = NUMBERS[name].check(name, str(given[name]).replace(",", "."))
        for name in given.keys() & FILES:
            given[name] = folder / given[name]
        return cls(folder / tracks, **given)

    def __post_init__(self) -> None:
        if self.detections and self.video:
            raise InputError("give detections or a video, not both")
        if bool(self.video) != bool(self.homography):
            raise InputError("a video and a homography go together")


class RecordedCrowd:
    """The files, read once for all episodes through them."""

    def __init__(self, files: CrowdFiles, camera: CameraSettings) -> None:
        self._files = files
        self.recording = read_tracks(files.tracks, files.fps, files.scale, files.columns)
        self.site = read_map(files.map) if files.map else None
        self._sensor: Sensor | None = None
        if self.site:
            self._check_map(self.site)
        if files.detections:
            self._sensor = read_detections(files.detections, self.recording)
        elif files.video and files.homography:
            from dkoop_ros.tools.files.films import Film, Footage

            self._film = Film(files.video, self.recording.fps, self.recording.offset)
            walls = self.site.grid if self.site else None
            self._sensor = Footage(self._film, *read_calibration(files.homography, camera), walls)
            self._filmed_until = -1
            self._compare_film(self.recording)

    def episode(self, name: str, at: float, start: Sequence[float], goal: Sequence[float]) -> Scene:
        scene = replace(crowd_scene(name, self.recording, at, start, goal), sensor=self._sensor)
        scene = scene.on(self.site) if self.site else scene
        if self._files.video and (number := self._film.number(at)) > self._filmed_until:
            if self._film.picture(number) is None:
                raise InputError(f"{self._film.path}: the film has no frame {number}, at {at:g} s")
            self._filmed_until = number
        return scene

    def _check_map(self, site: Site) -> None:
        if (astray := np.mean(~site.is_free(self.recording.points))) > ASTRAY:
            where = f"{astray:.0%} of {self._files.tracks.name} is not on its free cells"
            warn(f"{self._files.map}: {where}: check its origin and resolution")

    def _compare_film(self, recording: Recording) -> None:
        film = self._film
        if not self._files.fps and abs(film.header_fps - film.fps) > 0.01:
            rate = f"the tracks' {film.fps:g} frames a second"
            given = f"its header's {film.header_fps:g}"
            warn(f"{film.path}: read at {rate}, not {given}; see --fps")
        if 0 < film.header_frames < film.number(recording.times.max() - 1):
            end = film.time(film.header_frames)
            warn(f"{film.path}: the film ends at {end:.1f} s, before the tracks do")


def footage_of(scene: Scene) -> "Footage | None":
    return cast("Footage", scene.sensor) if hasattr(scene.sensor, "film") else None


def read_episodes(
    path: Path, camera: CameraSettings, scan: bool = False, site: Path | None = None
) -> list[Scene]:
    """The episodes of a list, whose files are named relative to it.

    `site` is the map of those that name none, and `scan` says whether the robot has one.
    """
    crowd, scenes = functools.cache(lambda files: RecordedCrowd(files, camera)), []
    for table in parse_tables(path, read_text(path, MAX_TABLE_BYTES), COLUMNS, _ALIASES, 1):
        table.require(COLUMNS)
        times, ends = table.quantities("at").ravel().tolist(), table.quantities(*COLUMNS[2:])
        cells = {name: table.texts(name) for name in ("tracks", *OPTIONS)}
        for row, (start, goal) in enumerate(ends.reshape(-1, 2, 2).tolist()):
            place = f"{path}, line {table.lines[row]}"
            try:
                given = {name: column[row].replace("\\", "/") for name, column in cells.items()}
                files = CrowdFiles.named(folder=path.parent, **given)
                files = replace(files, map=files.map or site)
                scenes.append(crowd(files).episode(cells["tracks"][row], times[row], start, goal))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            for fault in scenes[-1].misplaced(scan):
                warn(f"{place}: {fault}")
    return scenes
