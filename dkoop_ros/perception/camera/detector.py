"""The built-in detector: background subtraction, and silhouettes."""

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.background import Background, Comparison
from dkoop_ros.perception.camera.frames import Frame
from dkoop_ros.perception.camera.people import PeopleFinder
from dkoop_ros.perception.camera.registration import KeyFrame
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.camera.stabilizer import align
from dkoop_ros.perception.camera.view import KNEES, View, shifting, warp_points

MOST_FOREGROUND = 0.4  # share of the picture
LEAST_KNOWN = 0.1  # share of the picture whose background must be learned
GIVE_UP_AFTER = 1.0  # seconds in which most of it differs, after which learning starts again
FRINGE = np.ones((5, 5), dtype=np.uint8)  # pixels around a person that teach no background
COARSER = 4  # pixels a side in a cell of the mask that says what is known


class Detector:
    """Finds what differs from the background, which it keeps on each key frame's canvas."""

    def __init__(self) -> None:
        self._backgrounds = dict[KeyFrame, Background]()
        self._finder = PeopleFinder()
        self._last: Frame | None = None
        self._trusted = -np.inf

    def see(self, frame: Frame) -> Sighting:
        stamp, seconds = frame.stamp, frame.stamp - (self._last or frame).stamp
        background, picture, shown, view = self._lay(frame)
        comparison = Comparison(background, picture, shown)
        if comparison.light_has_jumped:
            self._backgrounds.clear()
            return Sighting(stamp, trouble="the light has changed: the background is learned again")
        comparison.learn_new_ground(seconds)
        known = comparison.known
        if known.sum() < LEAST_KNOWN * shown.sum():
            self._trusted = stamp
            return Sighting(stamp, trouble="the background is not yet learned")
        foreground = comparison.foreground()
        if foreground.sum() > MOST_FOREGROUND * known.sum():
            if stamp - self._trusted > GIVE_UP_AFTER:
                self._backgrounds.clear()
            return Sighting(stamp, trouble="most of the picture differs from the background")
        positions, occupied, unexplained = self._finder.find(view, foreground, known)
        comparison.update(stamp - self._trusted, known & (cv2.dilate(occupied, FRINGE) == 0))
        self._trusted = stamp
        if trouble := self._finder.sizes.trouble:
            return Sighting(stamp, trouble=trouble)
        trusted = frame.view
        if not np.array_equal(clear := known & ~unexplained, shown):
            mask = cv2.erode(clear.view(np.uint8), FRINGE)[::COARSER, ::COARSER] > 0
            trusted = View(view.projection, view.size, mask)
        return Sighting(stamp, positions, (trusted, trusted.raised(KNEES)))

    def _lay(self, frame: Frame) -> tuple[Background, Array, Array, View]:
        """In the part of the canvas that the picture covers: the background, the picture, the
        pixels that it shows, and their view."""
        placement, whole = frame.placement, self._background(frame)
        corners = (np.array(placement.view.size) - 1) * [[0, 0], [0, 1], [1, 0], [1, 1]]
        corners = np.nan_to_num(warp_points(np.linalg.inv(placement.motion), corners)).round()
        canvas = np.array(placement.key_frame.size)
        low = corners.min(axis=0).clip(0, canvas - 1).astype(int)
        high = (corners.max(axis=0) + 1).clip(low + 1, canvas).astype(int)
        motion, (width, height) = placement.motion @ shifting(low), (high - low).tolist()
        valid = placement.view.valid
        valid = np.ones(frame.small.shape[:2], dtype=bool) if valid is None else valid
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        shown = cv2.warpPerspective(
            255 * valid.view(np.uint8), motion, (width, height), flags=flags
        )
        return (
            whole.part(np.s_[low[1] : high[1], low[0] : high[0]]),
            align(frame.small, motion, (width, height)),
            shown == 255,
            placement.view.transformed(np.linalg.inv(motion), (width, height)),
        )

    def _background(self, frame: Frame) -> Background:
        """That of the frame's key frame, which takes over what the one before had learned."""
        now, before = frame.placement, (self._last or frame).placement
        earlier = self._backgrounds.get(before.key_frame)
        self._backgrounds = {k: b for k, b in self._backgrounds.items() if k in now.key_frames}
        if now.key_frame not in self._backgrounds:
            self._backgrounds[now.key_frame] = Background.blank(now.key_frame.size)
        background, self._last = self._backgrounds[now.key_frame], frame
        if earlier and before.key_frame is not now.key_frame and now.step is not None:
            background.take_over(earlier, np.linalg.inv(now.motion) @ now.step @ before.motion)
        return background
