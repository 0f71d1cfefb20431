"""From a camera's pictures to frames that can be trusted, each placed on the ground."""

from dataclasses import dataclass

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.pulse import Pulse
from dkoop_ros.perception.camera.registration import Placement, Registration
from dkoop_ros.perception.camera.view import PERSON_RADIUS, Size, View, scaling

WORKING_PIXELS = 150_000  # larger pictures are shrunk to this, for speed
NARROWEST_PERSON = 7.0  # pixels: but not so far that most people are narrower
BLANK = 10  # grey levels between the lightest and the darkest part of a blank picture
DARK = 15  # grey level, which a tenth of a picture must pass
GLARING = 245  # and two fifths must stay under this one


@dataclass(frozen=True)
class Frame:
    stamp: float
    picture: Array  # (rows, columns, 3) bytes of blue, green and red, without distortion
    view: View  # of the picture
    small: Array  # the picture at the working size
    placement: Placement  # of the small picture


class Framer:
    def __init__(self, posed: bool) -> None:
        self._pulse, self.registration = Pulse(), Registration(posed)
        self._size: Size | None = None

    def frame(self, stamp: float, picture: Array, view: View) -> Frame | str:
        """Or why there is none. Without poses, `view` is that of the first picture."""
        size = self._size = self._size or _working_size(view)
        small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        valid = None if view.valid is None else _shrink(view.valid, size)
        if trouble := _exposure(small, valid):
            return trouble
        if self._pulse.frozen(stamp, picture):
            return "the picture is frozen"
        given = view.transformed(scaling(view.size, size), size, valid)
        if not (placement := self.registration.place(stamp, small, given)):
            return "registration is lost: the picture matches no ground that was seen"
        view = placement.view.transformed(scaling(size, view.size), view.size, view.valid)
        return Frame(stamp, picture, view, small, placement)


def _working_size(view: View) -> Size:
    width = 2 * PERSON_RADIUS * np.median(view.pixels_per_metre(view.samples())[1])
    scale = min(max(np.sqrt(WORKING_PIXELS / np.prod(view.size)), NARROWEST_PERSON / width), 1)
    return max(round(scale * view.size[0]), 1), max(round(scale * view.size[1]), 1)


def _shrink(mask: Array, size: Size) -> Array:
    return cv2.resize(255 * mask.view(np.uint8), size, interpolation=cv2.INTER_AREA) == 255


def _exposure(picture: Array, valid: Array | None) -> str:
    """What is wrong with it, if anything. A lamp or a caption does not light a dark picture."""
    grey = cv2.blur(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), (5, 5))
    inner = None if valid is None else cv2.erode(valid.view(np.uint8), np.ones((5, 5)))
    darkest, lightest, *_ = cv2.minMaxLoc(grey, inner)
    if lightest - darkest < BLANK:
        return "the picture is blank"
    low, high = np.percentile(grey[::8, ::8], [40, 90])
    if high < DARK or low > GLARING:
        return f"the picture is too {'dark' if high < DARK else 'bright'}"
    return ""
