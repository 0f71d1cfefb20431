"""Films, and the people whom the built-in detector finds in them."""

import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.settings import FRAME_RATE, CameraSettings
from dkoop_ros.vision.camera import Camera
from dkoop_ros.vision.sighting import Sighting

_TEXT = cv2.VideoWriter_fourcc(*"ansi")  # FFmpeg plays text files


class Film:
    """Frame k is taken at the time k / fps − offset. Without `fps`, the file's header gives it."""

    def __init__(
        self,
        path: Path,
        fps: float | None = None,
        offset: float = 0.0,
        on_warning: Callable[[str], None] = warn,
    ) -> None:
        self.path, self.offset, self._warn = path, offset, on_warning
        self._length = math.inf  # known once the end is met
        self._capture: Any
        self._open()
        self.header_fps = float(self._capture.get(cv2.CAP_PROP_FPS))
        self.header_frames = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
        self.fps = fps or FRAME_RATE.check(f"{path}: its frame rate (see --fps)", self.header_fps)
        if (first := self.picture(0)) is None:
            raise InputError(f"{path}: the film has no frame that can be read")
        self.first: Array = first

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_capture": None}

    def time(self, number: int) -> float:
        return number / self.fps - self.offset

    def number(self, time: float) -> int:
        """Of the newest frame at this time."""
        return math.floor((time + self.offset + 1e-6) * self.fps)

    def picture(self, number: int) -> Array | None:
        """As blue, green and red; None outside the film. It is quickest in rising order."""
        if not 0 <= number < self._length:
            return None
        if self._capture is None or number < self._read - 1:
            self._open()  # seeking is not exact in every format
        while self._read <= number:
            if not self._capture.grab():
                self._end()
                return None
            self._read += 1
        return self._capture.retrieve()[1]

    def _open(self) -> None:
        if not self.path.is_file():
            raise InputError(f"{self.path}: no such film")
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # quiet: we name the cause ourselves
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)
        cv2.setNumThreads(1)
        self._capture, self._read = cv2.VideoCapture(str(self.path.resolve()), cv2.CAP_FFMPEG), 0
        if not self._capture.isOpened() or self._capture.get(cv2.CAP_PROP_FOURCC) == _TEXT:
            raise InputError(f"{self.path}: cannot be opened as a film")

    def _end(self) -> None:
        self._length, self._capture = self._read, None
        if 0 < self._read < self.header_frames - 2:  # many headers are a frame or two out
            frames = f"{self._read} of its {self.header_frames} frames"
            self._warn(f"{self.path}: the film ends early, after {frames}")


class Footage:
    """A film as a camera node would see it: every frame in order, and each only once."""

    def __init__(self, film: Film, homography: Array, settings: CameraSettings) -> None:
        self.name, self.begins, self.film = film.path.name, film.time(0), film
        self._camera = Camera(settings, homography)
        self._sightings: list[Sighting] = []
        self.view = self._camera.fixed_view(film.first)

    def sighting(self, time: float) -> Sighting:
        number = self.film.number(time)
        while len(self._sightings) <= number and self._detect():
            pass
        if 0 <= number < len(self._sightings):
            return self._sightings[number]
        return Sighting(self.film.time(number), trouble="the film has no frame at this time")

    def grids(self, frame_id: str) -> Iterator[Grid]:
        """What a camera node would publish, from the first picture that it trusts."""
        trusted, sighting = False, None
        while latest := self._detect():
            sighting, trusted = latest, trusted or not latest.trouble
            if trusted and (grid := self._camera.grid(sighting, frame_id)):
                yield grid
        if sighting and not trusted:
            raise InputError(f"{self.film.path}: no frame can be used: {sighting.trouble}")

    def _detect(self) -> Sighting | None:
        number = len(self._sightings)
        if (picture := self.film.picture(number)) is None:
            return None
        self._sightings.append(self._camera.see_picture(self.film.time(number), picture))
        return self._sightings[-1]
