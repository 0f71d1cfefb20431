"""Whether a stream of pictures is alive."""

import cv2
import numpy as np

from dkoop_ros.arrays import Array

FROZEN_AFTER = 1.0  # seconds with no sign of life
NOISY = 0.2  # share of the pixels that a live sensor's noise changes, at least
MOVED = 12  # grey levels by which a pixel changes where something moves
MEMORY = 2.0  # seconds before the last sign of life, from which a change in a place is old
SOON = 0.5  # seconds: changes that come further apart are a clock's, or a codec's key frames
NEAR = np.ones((5, 5), dtype=np.uint8)  # pixels that count as one place
MOST_PIXELS = 120_000  # that are compared


class Pulse:
    """A live picture keeps changing: all over, by noise, or in new places, as things move.

    A clock drawn on a frozen picture does neither.
    """

    def __init__(self) -> None:
        self._last: Array = np.empty(0)
        self._moved: Array = np.empty(0)  # when each pixel last did
        self._stamp = self._changed = self._alive = -np.inf

    def frozen(self, stamp: float, picture: Array) -> bool:
        step = int(np.ceil(np.sqrt(picture[..., 0].size / MOST_PIXELS)))
        grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)[::step, ::step].copy()
        if grey.shape != self._last.shape:
            self._moved, self._changed = np.full(grey.shape, -np.inf), stamp
            self._alive = stamp
        elif signs := self._signs(stamp, cv2.absdiff(grey, self._last)):
            if signs > 1 or stamp - self._changed < SOON or self._changed == self._stamp:
                self._alive = stamp
            self._changed = stamp
        self._last, self._stamp = grey, stamp
        return stamp - self._alive > FROZEN_AFTER

    def _signs(self, stamp: float, difference: Array) -> int:
        """How many of the two it shows. One counts only if it keeps coming."""
        moved = difference > MOVED
        elsewhere = moved & (self._moved < self._alive - MEMORY)
        self._moved[moved | (cv2.dilate(elsewhere.view(np.uint8), NEAR) > 0)] = stamp
        return int(elsewhere.any()) + int(np.count_nonzero(difference) > NOISY * difference.size)
