"""The frame in which the robot keeps its flow: one that stays on the ground for good."""

import contextlib
import math

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.transform import Transform

PATIENCE = 2.0  # s for which a localizer may be missing before that is worth telling


class FixedFrame:
    """It is that of a saved flow, or else the first that is found; and it never changes."""

    def __init__(self, frames: Frames) -> None:
        self._frames, self.frame_id = frames, ""
        self.transform: Transform | None = None  # to it from the tracks' frame, if there is one now
        self.trouble, self._missed = "", math.inf  # why there is none, and since when

    def locate(self, frame_id: str, stamp: float, standing: bool) -> None:
        """For tracks in this frame. That of a `standing` scanner is fixed, whatever its name."""
        found = frame_id if standing else self._frames.fixed(frame_id, stamp)
        self.transform = None
        if found and self.frame_id in ("", found):
            with contextlib.suppress(InputError):
                self.transform = self._frames.transform(found, frame_id, stamp)
                self.frame_id = found
        self._missed = math.inf if self.transform else min(self._missed, stamp)
        self.trouble = self._cause(frame_id) if stamp - self._missed > PATIENCE else ""

    def _cause(self, frame_id: str) -> str:
        target = repr(self.frame_id) if self.frame_id else "a fixed frame, such as 'map'"
        return (
            "the robot neither learns nor uses a flow of its own "
            f"while no localizer ties {frame_id!r} to {target}"
        )
