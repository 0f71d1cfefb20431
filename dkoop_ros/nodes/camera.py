"""The node of one camera."""

import math
import re
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.nodes import compose, layout, tf, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import images, messages
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.frames import Frame
from dkoop_ros.perception.camera.poses import Poses
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.camera.trained import too_slow
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.settings import Rule

PARAMETERS = {
    "homography": ("", Rule(str, "A file with the matrix from pixels to metres, if it has no pose"))
}
POLL = 0.01  # s between looks at a trained detector


class _Job(NamedTuple):
    started: float
    frame_id: str  # of the sighting
    ground: str  # of its grid


class CameraNode(StackNode):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            "camera", ("frame_id", "transform_tolerance", "camera"), PARAMETERS, **options
        )
        cv2.setNumThreads(1)
        file, self._input = self.values["homography"], self.settings.camera.input
        camera = self.settings.camera
        homography, camera = read_calibration(Path(file), camera) if file else (None, camera)
        self.camera = Camera(camera, homography)
        self._rate, self._waiting = RateEstimator(), deque[tuple[float, Any]](maxlen=10)
        self._sighting, self._seen_at, self._seconds = Sighting(0.0), -math.inf, 0.0
        self._pose_frame: str | None = None  # of the poses, if any have come
        self._info: Any = None
        self._worker, self._detection = ThreadPoolExecutor(1), Future[Sighting]()
        self._detection.cancel()
        self._job: _Job | None = None
        if self.settings.camera.detector:
            self.every(POLL, self._collect)
        self._grid = wiring.publisher(self, layout.GRID)
        self._patience = self.every(tf.WAIT, lambda: self._work(wait=False))
        self._tf = tf.Listener(self, self._work)
        self._source = self.follow(layout.CAMERA_INPUTS[self._input], self._receive)
        self._map_frame_id: str | None = None
        self.follow_map(layout.MAP, self._on_map)
        if not file:
            self.follow(layout.CAMERA_INFO, self._calibrate)
            self._pose_source = self.follow(layout.CAMERA_POSE, self._locate)

    def reset(self) -> None:
        self.camera.reset()
        self._rate, self._job = RateEstimator(), None
        self._waiting.clear()

    def health(self) -> tuple[str, dict[str, Any]]:
        age, sighting = self.now() - self._seen_at, self._sighting
        figures = {
            "people": len(sighting.positions),
            "frame_age": age,
            "detect_time_ms": 1e3 * self._seconds,
        }
        if age > SILENCE and not self.complaining and not self._job:
            return f"nothing comes on {layout.CAMERA_INPUTS[self._input].name}", figures
        return sighting.trouble or sighting.caution or self._too_slow, figures

    @property
    def _rectified(self) -> bool:
        """image_proc names its pictures image_rect and image_rect_color."""
        topic = self.resolve_topic_name(layout.CAMERA_INPUTS[self._input].name)
        named = any(word in ("rect", "rectified") for word in re.split("[/_]", topic))
        return {"auto": named, "raw": False, "rectified": True}[self.settings.camera.lens]

    def _on_map(self, walls: Grid) -> None:
        self.camera.set_map(walls)
        self._map_frame_id = walls.frame_id

    def _calibrate(self, info: Any) -> None:
        info.header.stamp = compose.time(0)
        if info != self._info:
            self.camera.calibrate(images.read_lens(info, self._rectified))
            self._info = info

    def _locate(self, message: Any) -> None:
        stamp, pose = messages.read_stamp(message.header.stamp), message.pose
        if stamp:
            self.check_stamp(stamp, self._pose_source)
        frame_id = messages.read_frame_id(message.header)
        if frame_id != self._pose_frame:
            self.camera.poses = Poses(self.settings.camera.axes)
        p, q = pose.position, pose.orientation
        self.camera.poses.add(stamp, np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))
        self._pose_frame = frame_id
        self._work()

    def _receive(self, message: Any) -> None:
        stamp = messages.read_stamp(message.header.stamp, self.now()) - self.settings.camera.delay
        self.check_stamp(stamp, self._source)
        if self._rate.restarts(stamp):
            self.reset()
        self._rate.admit(stamp)
        self._waiting.append((stamp, message))
        self._work()

    def _work(self, wait: bool = True) -> None:
        """Take the newest frame whose pose is known, and pass over the older ones."""
        newest = None
        while self._waiting and not (wait and self._awaits(*self._waiting[0])):
            newest = self._waiting.popleft()
        if not self._waiting:
            self._patience.cancel()
        elif newest or self._patience.is_canceled():
            self._patience.reset()
        if newest:
            self.guarded(self._source, lambda: self._publish(*newest))()

    def _awaits(self, stamp: float, message: Any) -> bool:
        mount = self._mount(stamp, message)
        by_topic = self._pose_frame is not None or not mount
        if by_topic and self.camera.awaits_pose(stamp):
            return True
        return any(
            self.frames.awaits(name, stamp) for name in (mount, self._frame_of_places(message))
        )

    def _frame_of_places(self, message: Any) -> str:
        return messages.read_frame_id(message.header) if self._input == "places" else ""

    def _mount(self, stamp: float, message: Any) -> str:
        """The frame of the camera's poses; or if none come, its optical frame, if tf knows that."""
        if self._info and not (self._pose_frame is not None and self.camera.poses.at(stamp)):
            optical = messages.read_frame_id(self._info.header)
            if self.frames.ground(optical, stamp) != optical:
                self._pose_frame = None
                return optical
        return self._pose_frame or ""

    def _publish(self, stamp: float, message: Any) -> None:
        started, frames, mount = time.perf_counter(), self.frames, self._mount(stamp, message)
        ground = frames.ground(mount or self._frame_of_places(message), stamp)
        frame_id = self.settings.frame_id or ground or "map"
        self._aim(stamp, mount, frame_id)
        trouble = self._place_map(stamp, frame_id)
        seen, job = self._see(stamp, message, frame_id), _Job(started, frame_id, ground or frame_id)
        if trouble:
            seen = Sighting(stamp, trouble=trouble)
        if isinstance(seen, Sighting) or not self.settings.camera.detector:
            self._job = None  # what it finds would be older
            self._finish(self.camera.detect(seen), job)
        elif self._detection.done() and not self._job:
            self._job, self._detection = job, self._worker.submit(self.camera.detect, seen)

    def _collect(self) -> None:
        """A trained detector works beside the node, which registers the frames that it skips."""
        if (job := self._job) and self._detection.done():
            self._job = None
            self._finish(self._detection.result(), job)

    def _place_map(self, stamp: float, frame_id: str) -> str:
        """Returns why it is not known what the walls hide, if so."""
        if self._map_frame_id is not None and self.settings.camera.wall_height:
            try:
                self.camera.to_map = self.frames.transform(self._map_frame_id, frame_id, stamp)
            except InputError as error:
                return f"the map's walls cannot be placed: {error}"
        return self.map_refusal

    def _finish(self, sighting: Sighting, job: _Job) -> None:
        if grid := self.camera.grid(sighting, job.frame_id):
            # In the camera's own ground frame, a localizer's corrections move nobody.
            self._grid.publish(compose.grid(self.frames.place(grid, job.ground)))
        if sighting.trouble and sighting.trouble != self._sighting.trouble:
            self.get_logger().info(f"the ground is unknown: {sighting.trouble}")
        if sighting.caution:
            self.get_logger().warning(sighting.caution, once=True)
        self._sighting, self._seen_at = sighting, self.now()
        self._seconds = time.perf_counter() - job.started
        if slow := self._too_slow:
            self.get_logger().warning(slow, throttle_duration_sec=60)

    @property
    def _too_slow(self) -> str:
        busy = time.perf_counter() - self._job.started if self._job else 0.0
        return too_slow(max(self._seconds, busy)) if self.settings.camera.detector else ""

    def _aim(self, stamp: float, mount: str, frame_id: str) -> None:
        """Tell the camera where its mount is. Raises InputError if tf cannot say."""
        if self._pose_frame is None:
            self.camera.poses = Poses("body" if self.settings.camera.axes == "body" else "optical")
            if mount:  # it is the camera's own frame
                self.camera.poses.add(0.0, np.zeros(3), np.array([0, 0, 0, 1.0]))
        self.camera.poses.parent = self.frames.matrix(frame_id, mount, stamp)

    def _see(self, stamp: float, message: Any, frame_id: str) -> Frame | Sighting:
        if self._input == "places":
            matrix = self.frames.matrix(frame_id, self._frame_of_places(message), stamp)
            points = [(p.position.x, p.position.y, p.position.z, 1) for p in message.poses]
            return self.camera.see_places(stamp, np.reshape(points, (-1, 4)) @ matrix[:2].T)
        if self._input == "boxes":
            return self.camera.see_boxes(stamp, *images.read_boxes(message))
        read = images.read_image if self._input == "image" else images.read_compressed
        return self.camera.register(stamp, read(message))
