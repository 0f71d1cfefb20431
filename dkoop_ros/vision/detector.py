"""The built-in detector: registration, background subtraction, and silhouettes."""

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.vision.background import Background
from dkoop_ros.vision.people import PeopleFinder
from dkoop_ros.vision.sighting import Sighting
from dkoop_ros.vision.stabilizer import Stabilizer, align
from dkoop_ros.vision.view import PERSON_RADIUS, View, scaling

WORKING_PIXELS = 150_000  # larger pictures are shrunk to this, for speed
NARROWEST_PERSON = 7.0  # pixels: but not so far that most people are narrower
BLANK = 10  # grey levels between the lightest and the darkest part of a blank picture
FROZEN_AFTER = 1.0  # seconds in which not one pixel has changed
MOST_FOREGROUND = 0.4  # share of the picture
LEAST_OVERLAP = 0.5  # share of the reference that a picture must cover
GIVE_UP_AFTER = 1.0  # seconds of such trouble, after which learning starts again
FRINGE = np.ones((5, 5), dtype=np.uint8)  # pixels around a person that teach no background
REFERENCE_LIFE = 30.0  # seconds, after which the background replaces the reference


class Detector:
    """Finds people in the pictures of a camera that stands or hovers.

    All work is done in the pixels of a reference picture, the first. With `posed`, each picture
    comes with its own view. Without, the view is that of the first, and registration does the rest.
    """

    def __init__(self, posed: bool) -> None:
        self._posed = posed
        self._scene: _Scene | None = None
        self._last, self._changed = np.empty(0, dtype=np.uint8), -np.inf

    def see(self, stamp: float, picture: Array, view: View) -> Sighting:
        """The picture is (rows, columns, 3) bytes of blue, green and red, without distortion."""
        size = self._scene.view.size if self._scene else _working_size(view)
        picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        valid = None if view.valid is None else _shrink(view.valid, size)
        view = view.transformed(scaling(view.size, size), size, valid)
        if _is_blank(picture, valid):
            return Sighting(stamp, trouble="the picture is blank")
        if not np.array_equal(picture, self._last):
            self._last, self._changed = picture, stamp
        elif stamp - self._changed > FROZEN_AFTER:
            return Sighting(stamp, trouble="the picture is frozen")
        self._scene = self._scene or _Scene(stamp, picture, view)
        sighting = self._scene.see(stamp, picture, view if self._posed else None)
        # A pose can place a new reference. Without one, only an unconfirmed reference is given up.
        replaceable = self._posed or self._scene.registered == self._scene.begun
        if replaceable and stamp - self._scene.registered > GIVE_UP_AFTER:
            self._scene = None
        return sighting


class _Scene:
    """What has been learned in the pixels of one reference picture."""

    def __init__(self, stamp: float, picture: Array, view: View) -> None:
        self.view, self.begun, self.registered = view, stamp, stamp
        self._stabilizer, self._motion = Stabilizer(picture, view.valid), np.eye(3)
        self._background, self._finder = Background(), PeopleFinder(view)
        self._trusted, self._renewed = stamp, -np.inf
        self._valid = np.ones(picture.shape[:2], dtype=bool) if view.valid is None else view.valid

    def see(self, stamp: float, picture: Array, posed: View | None) -> Sighting:
        guesses = [self._motion, np.eye(3)]
        if posed:
            guesses = [posed.ground @ np.linalg.inv(self.view.ground)]
        motions = (self._stabilizer.register(picture, guess) for guess in guesses)
        motion = next((motion for motion in motions if motion is not None), None)
        if (
            motion is None
            or (valid := self._covered(motion)).mean() < LEAST_OVERLAP * self._valid.mean()
        ):
            return Sighting(stamp, trouble="registration is lost: the view is not the first one")
        self._motion, self.registered = motion, stamp
        picture, background = align(picture, motion, self.view.size), self._background

        if not background.learned:
            background.learn(stamp, picture, valid)
            self._trusted = stamp
            return Sighting(stamp, trouble="the background is not yet learned")
        if stamp - self._renewed > REFERENCE_LIFE:
            reference = background.mean.clip(0, 255).astype(np.uint8)
            self._stabilizer, self._renewed = Stabilizer(reference, self.view.valid), stamp
        foreground = background.subtract(picture, valid)
        if foreground.sum() > MOST_FOREGROUND * valid.sum():
            if stamp - self._trusted > GIVE_UP_AFTER:
                self._background = Background()
            return Sighting(stamp, trouble="most of the picture differs from the background")
        feet, occupied = self._finder.find(foreground, valid)
        empty = valid & (cv2.dilate(occupied, FRINGE) == 0)
        background.update(stamp - self._trusted, empty)
        self._trusted = stamp

        now = posed or self.view.transformed(motion, self.view.size, self.view.valid)
        reference_view = now.transformed(np.linalg.inv(motion), self.view.size, self.view.valid)
        places = reference_view.to_ground(feet)
        return Sighting(stamp, places[~np.isnan(places).any(axis=1)], (reference_view, now))

    def _covered(self, motion: Array) -> Array:
        """The reference's pixels that the picture shows."""
        if np.array_equal(motion, np.eye(3)):
            return self._valid
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        shown = cv2.warpPerspective(
            255 * self._valid.view(np.uint8), motion, self.view.size, flags=flags
        )
        return self._valid & (shown == 255)


def _working_size(view: View) -> tuple[int, int]:
    width = 2 * PERSON_RADIUS * np.median(view.pixels_per_metre(view.samples())[1])
    scale = min(max(np.sqrt(WORKING_PIXELS / np.prod(view.size)), NARROWEST_PERSON / width), 1)
    return max(round(scale * view.size[0]), 1), max(round(scale * view.size[1]), 1)


def _shrink(mask: Array, size: tuple[int, int]) -> Array:
    return cv2.resize(255 * mask.view(np.uint8), size, interpolation=cv2.INTER_AREA) == 255


def _is_blank(picture: Array, valid: Array | None) -> bool:
    grey = cv2.blur(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), (5, 5))
    inner = None if valid is None else cv2.erode(valid.view(np.uint8), np.ones((5, 5)))
    darkest, lightest, *_ = cv2.minMaxLoc(grey, inner)
    return lightest - darkest < BLANK
