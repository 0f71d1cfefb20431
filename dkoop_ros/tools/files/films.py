"""Films, and the people whom the built-in detector finds in them."""

import bisect
import copy
import itertools
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import cv2

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.frames import Frame
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.camera.trained import too_slow
from dkoop_ros.perception.camera.view import View
from dkoop_ros.settings import FRAME_RATE, CameraSettings

DETECT_PERIOD = 0.4  # s
_TEXT = cv2.VideoWriter_fourcc(*"ansi")  # FFmpeg plays text files


class Film:
    """Frame k is taken at the time k / fps − offset. Without `fps`, each has its own time."""

    def __init__(
        self,
        path: Path,
        fps: float | None = None,
        offset: float = 0.0,
        on_warning: Callable[[str], None] = warn,
    ) -> None:
        self.path, self.offset, self.warn = path, offset, on_warning
        self._length = math.inf  # known once the end is met
        self._capture: Any
        self._open()
        self.header_fps = float(self._capture.get(cv2.CAP_PROP_FPS))
        self.header_frames = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
        self.fps = fps or FRAME_RATE.check(f"{path}: its frame rate (see --fps)", self.header_fps)
        self._stamps = [] if fps else self._read_stamps()
        if (first := self.picture(0)) is None:
            raise InputError(f"{path}: the film has no frame that can be read")
        self.first: Array = first

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_capture": None}

    def time(self, number: int) -> float:
        if not self._stamps or number < 0:
            return number / self.fps - self.offset
        known = min(number, len(self._stamps) - 1)
        return self._stamps[known] + (number - known) / self.fps - self.offset

    def number(self, time: float) -> int:
        """Of the newest frame at this time."""
        time += self.offset + 1e-6
        if not self._stamps or time < 0:
            return math.floor(time * self.fps)
        beyond = max(math.floor((time - self._stamps[-1]) * self.fps), 0)
        return bisect.bisect(self._stamps, time) - 1 + beyond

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

    def _read_stamps(self) -> list[float]:
        """Seconds from the first frame to each; none if the file's do not rise."""
        stamps = []
        while self._capture.grab():
            stamps.append(self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
        self._capture = None
        rising = all(earlier < later for earlier, later in itertools.pairwise(stamps))
        return [stamp - stamps[0] for stamp in stamps] if rising else []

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
            self.warn(f"{self.path}: the film ends early, after {frames}")


class Footage:
    """A film as a camera node would see it: every frame in order, and each only once.

    A trained detector is given a frame each DETECT_PERIOD, however long it takes.
    """

    def __init__(
        self, film: Film, homography: Array, settings: CameraSettings, walls: Grid | None = None
    ) -> None:
        self.name, self.begins, self.film = film.path.name, film.time(0), film
        self.homography, self.size = homography, settings.size
        self._camera = Camera(settings, homography)
        self._camera.set_map(walls)
        self._camera.fixed_view(film.first)  # raises if the homography does not fit
        self._period, self._warned = DETECT_PERIOD if settings.detector else 0.0, False
        self._sightings: list[Sighting] = []  # the newest at each frame

    def sighting(self, time: float) -> Sighting:
        number = self.film.number(time)
        while len(self._sightings) <= number and self._detect():
            pass
        if 0 <= number < len(self._sightings):
            return self._sightings[number]
        return Sighting(self.film.time(number), trouble="the film has no frame at this time")

    def grids(self, frame_id: str) -> Iterator[Grid]:
        """What a camera node would publish, from the first picture that it trusts."""
        trusted, sighting = False, Sighting(0.0)
        while latest := self._detect():
            if latest is sighting:
                continue
            if trusted and latest.trouble and latest.trouble != sighting.trouble:
                self.film.warn(f"{self.film.path}: at {latest.stamp:.1f} s, {latest.trouble}")
            sighting, trusted = latest, trusted or not latest.trouble
            if trusted and (grid := self._camera.grid(sighting, frame_id)):
                yield grid
        if not trusted:
            raise InputError(f"{self.film.path}: no frame can be used: {sighting.trouble}")

    def _detect(self) -> Sighting | None:
        number, last = len(self._sightings), self._sightings[-1] if self._sightings else None
        if (picture := self.film.picture(number)) is None:
            return None
        frame, started = self._camera.register(self.film.time(number), picture), perf_counter()
        if not last or frame.stamp - last.stamp > self._period - 1e-6:
            last = self._camera.detect(frame)
        if self._period and not self._warned and (slow := too_slow(perf_counter() - started)):
            self.film.warn(f"{self.film.path}: {slow}")
            self._warned = True
        self._sightings.append(last)
        return last


class Flight:
    """Where a film's camera looked in each frame, by registration alone."""

    def __init__(self, footage: Footage) -> None:
        self.film = copy.copy(footage.film)  # the copy reads at a pace of its own
        self._camera = Camera(CameraSettings(size=footage.size), footage.homography)
        self._first, self._views = self._camera.fixed_view(self.film.first), list[View]()

    def view(self, number: int) -> View:
        """The last one known, for a frame that cannot be placed."""
        while (k := len(self._views)) <= number and (picture := self.film.picture(k)) is not None:
            frame = self._camera.register(self.film.time(k), picture)
            self._views.append(frame.view if isinstance(frame, Frame) else self.view(k - 1))
        known = min(number, len(self._views) - 1)
        return self._views[known] if known >= 0 else self._first
