"""The part of the world node that shows a film to a camera node."""

import array
import time
from collections import deque
from typing import Any

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage

from dkoop_ros.nodes import compose, layout, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.files.films import Film
from dkoop_ros.tools.sim.world import World

EARLIER_FRAMES = 40
PATIENCE = 2.0  # real seconds to wait for the grid of one of them
QUALITY = 95  # of the JPEG, in percent


class Projector:
    """Before the clock starts, the camera gets the first frame and a few of those that follow.

    The homography is that of the first, and the others teach it the background.
    """

    def __init__(self, node: StackNode, film: Film, world: World) -> None:
        self._film, self._world = film, world
        self._shown, self._due = -1, 0.0
        before = max(film.number(world.shown_time), 0)
        spread = np.linspace(0, before, min(before, EARLIER_FRAMES), endpoint=False)
        self._earlier = deque(spread.astype(int).tolist())
        self.publisher = wiring.publisher(node, layout.COMPRESSED)
        node.listen(layout.GRID, self._answered)

    def catch_up(self) -> bool:
        """Show the next early frame, once the last is answered. True when all have been."""
        if time.monotonic() < self._due:
            return False
        if not self._earlier:
            return True
        self._send(self._earlier.popleft())
        self._due = time.monotonic() + PATIENCE
        return False

    def show(self) -> None:
        """The frame that arrives now, if it is new."""
        if (number := self._film.number(self._world.shown_time)) > self._shown:
            self._send(number)

    def _send(self, number: int) -> None:
        self._shown = number
        if (picture := self._film.picture(number)) is not None:
            data = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, QUALITY])[1]
            message = CompressedImage(header=compose.header(self._stamp, "camera"), format="jpeg")
            message.data = array.array("B", data.tobytes())
            self.publisher.publish(message)

    @property
    def _stamp(self) -> float:
        return self._film.time(self._shown) + self._world.epoch

    def _answered(self, grid: Any) -> None:
        if messages.read_stamp(grid.header.stamp) > self._stamp - 1e-6:
            self._due = 0.0
