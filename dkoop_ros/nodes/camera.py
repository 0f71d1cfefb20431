"""The node of one camera."""

import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.io import images, messages
from dkoop_ros.io.homographies import read_homography
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.nodes import compose, layout, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.perception.cadence import Cadence
from dkoop_ros.settings import Rule
from dkoop_ros.vision.camera import Camera
from dkoop_ros.vision.sighting import Sighting

POSE_PATIENCE = 0.1  # seconds for which a frame waits for the pose that follows it
PARAMETERS = {
    "homography": ("", Rule(str, "A file with the matrix from pixels to metres, if it has no pose"))
}


class CameraNode(StackNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("camera", ("frame_id", "camera"), PARAMETERS, **options)
        cv2.setNumThreads(1)
        file, self._input = self.values["homography"], self.settings.camera.input
        self.camera = Camera(self.settings.camera, read_homography(Path(file)) if file else None)
        self._cadence, self._waiting = Cadence(), deque[tuple[float, Any]](maxlen=10)
        self._sighting, self._seen_at, self._seconds = Sighting(0.0), -math.inf, 0.0
        self._pose_frame = ""
        self._info: Any = None
        self._grid = wiring.publisher(self, layout.GRID)
        self._patience = self.every(POSE_PATIENCE, lambda: self._work(wait=False))
        self.follow(layout.CAMERA_INPUTS[self._input], self._receive)
        if not file:
            self.follow(layout.CAMERA_INFO, self._calibrate)
            self.follow(layout.CAMERA_POSE, self._locate)

    def reset(self) -> None:
        self.camera.reset()
        self._cadence = Cadence()
        self._waiting.clear()

    def health(self) -> tuple[str, dict[str, Any]]:
        age, sighting = self.now() - self._seen_at, self._sighting
        figures = {
            "people": len(sighting.places),
            "frame_age": age,
            "detect_time_ms": 1e3 * self._seconds,
        }
        if age > SILENCE and not self.complaining:
            return f"nothing comes on {layout.CAMERA_INPUTS[self._input].name}", figures
        return sighting.trouble, figures

    def _calibrate(self, info: Any) -> None:
        info.header.stamp = compose.time(0)
        if info != self._info:
            self.camera.calibrate(images.read_lens(info))
            self._info = info

    def _locate(self, message: Any) -> None:
        stamp, pose = messages.read_stamp(message.header.stamp), message.pose
        self.check_stamp(stamp)
        frame_id = self._frame_of(message.header, self.settings.frame_id)
        p, q = pose.position, pose.orientation
        self.camera.poses.add(stamp, np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))
        self._pose_frame = frame_id
        self._work()

    def _receive(self, message: Any) -> None:
        stamp = messages.read_stamp(message.header.stamp, self.now())
        self.check_stamp(stamp)
        if self._cadence.restarts(stamp):
            self.reset()
        self._cadence.admit(stamp)
        self._waiting.append((stamp, message))
        self._work()

    def _work(self, wait: bool = True) -> None:
        """Take the newest frame whose pose is known, and pass over the older ones."""
        newest = None
        while self._waiting and not (wait and self.camera.awaits_pose(self._waiting[0][0])):
            newest = self._waiting.popleft()
        if not self._waiting:
            self._patience.cancel()
        elif newest or self._patience.is_canceled():
            self._patience.reset()
        if newest:
            self._publish(*newest)

    def _publish(self, stamp: float, message: Any) -> None:
        started, frame_id = time.perf_counter(), self.settings.frame_id or self._pose_frame
        if self._input == "places":
            frame_id = self._frame_of(message.header, frame_id)
        sighting = self._see(stamp, message)
        if grid := self.camera.grid(sighting, frame_id or "map"):
            self._grid.publish(compose.grid(grid))
        if sighting.trouble and sighting.trouble != self._sighting.trouble:
            self.get_logger().info(f"the ground is unknown: {sighting.trouble}")
        self._sighting, self._seen_at = sighting, self.now()
        self._seconds = time.perf_counter() - started

    def _see(self, stamp: float, message: Any) -> Sighting:
        if self._input == "places":
            places = [(pose.position.x, pose.position.y) for pose in message.poses]
            return self.camera.see_places(stamp, np.reshape(places, (-1, 2)))
        if self._input == "boxes":
            return self.camera.see_boxes(stamp, *images.read_boxes(message))
        read = images.read_image if self._input == "image" else images.read_compressed
        return self.camera.see_picture(stamp, read(message))

    @staticmethod
    def _frame_of(header: Any, expected: str) -> str:
        frame_id = messages.read_frame_id(header) or expected
        if expected and frame_id != expected:
            raise InputError(f"the frame id is {frame_id!r}, not {expected!r}")
        return frame_id
