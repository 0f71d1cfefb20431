"""Episodes through recorded crowds, seen as they are, through detections, or through a film."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dkoop_ros.errors import InputError, warn
from dkoop_ros.io.homographies import read_homography
from dkoop_ros.io.tables import read_table
from dkoop_ros.io.tracks import FPS, crowd_scene, read_detections, read_tracks
from dkoop_ros.settings import FRAME_RATE, CameraSettings
from dkoop_ros.sim.scene import Recording, Scene
from dkoop_ros.sim.sensors import Sensor

if TYPE_CHECKING:
    from dkoop_ros.io.films import Footage  # needs OpenCV

_COLUMNS = ("tracks", "at", "start_x", "start_y", "goal_x", "goal_y")
SENSING = ("fps", "detections", "video", "homography")
_ALIASES = {"detection": "detections", "film": "video", "frame_rate": "fps"}


@dataclass(frozen=True)
class CrowdFiles:
    """The tracks are the truth. The stack sees the detections, or the film, or else the tracks."""

    tracks: Path
    fps: float | None = None
    detections: Path | None = None
    video: Path | None = None
    homography: Path | None = None

    @classmethod
    def named(
        cls, tracks: str, fps: Any = None, folder: Path = Path(), **more: str
    ) -> "CrowdFiles":
        """From what a user typed. Whatever is empty is not given."""
        paths = {key: folder / name for key, name in more.items() if name}
        rate = FRAME_RATE.check("fps", str(fps).replace(",", ".")) if fps else None
        return cls(folder / tracks, rate, **paths)

    def __post_init__(self) -> None:
        if self.detections and self.video:
            raise InputError("give detections or a video, not both")
        if bool(self.video) != bool(self.homography):
            raise InputError("a video and a homography go together")


class RecordedCrowd:
    """The files, read once for all episodes through them."""

    def __init__(self, files: CrowdFiles, camera: CameraSettings) -> None:
        self._files, fps = files, files.fps or FPS
        self.recording = read_tracks(files.tracks, fps)
        self._sensor: Sensor | None = None
        if files.detections:
            self._sensor = read_detections(files.detections, self.recording, fps)
        elif files.video and files.homography:
            from dkoop_ros.io.films import Film, Footage

            self._film = Film(files.video, fps, self.recording.offset)
            self._sensor = Footage(self._film, read_homography(files.homography), camera)
            self._filmed_until = -1
            self._compare_film(self.recording)

    def episode(self, name: str, at: float, start: Sequence[float], goal: Sequence[float]) -> Scene:
        scene = replace(crowd_scene(name, self.recording, at, start, goal), sensor=self._sensor)
        if self._files.video and (number := self._film.number(at)) > self._filmed_until:
            if self._film.picture(number) is None:
                raise InputError(f"{self._film.path}: the film has no frame {number}, at {at:g} s")
            self._filmed_until = number
        return scene

    def _compare_film(self, recording: Recording) -> None:
        film = self._film
        if not self._files.fps and abs(film.header_fps - film.fps) > 0.01:
            given = f"its header's {film.header_fps:g}"
            warn(
                f"{film.path}: read at the tracks' {FPS:g} frames a second, not {given}; see --fps"
            )
        if 0 < film.header_frames < film.number(recording.times.max() - 1):
            end = film.time(film.header_frames)
            warn(f"{film.path}: the film ends at {end:.1f} s, before the tracks do")


def footage_of(scene: Scene) -> "Footage | None":
    return cast("Footage", scene.sensor) if hasattr(scene.sensor, "film") else None


def read_episodes(path: Path, camera: CameraSettings) -> list[Scene]:
    """The episodes of a list, whose files are named relative to it."""
    crowd, scenes = functools.cache(lambda files: RecordedCrowd(files, camera)), []
    for number, row in read_table(path, _COLUMNS, 1, _ALIASES, SENSING):
        (name, at, *ends), sensing = row[: len(_COLUMNS)], row[len(_COLUMNS) :]
        try:
            cells = (cell.replace("\\", "/") for cell in (name, *sensing))
            given = dict(zip(("tracks", *SENSING), cells, strict=True))
            files = CrowdFiles.named(folder=path.parent, **given)
            scenes.append(crowd(files).episode(name, at, ends[:2], ends[2:]))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return scenes
