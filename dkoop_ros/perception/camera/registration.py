"""Follows a camera over the ground, from key frame to key frame."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.stabilizer import Stabilizer
from dkoop_ros.perception.camera.view import Size, View, shifting, warp_points

MARGIN = 0.2  # of the picture, on each side: how far it may move before the next key frame
MOST_KEY_FRAMES = 24  # beyond which the oldest is forgotten
REFERENCE_LIFE = 30.0  # seconds, after which a key frame takes a new picture, as the light changes
POSE_MEMORY = 5.0  # seconds over which the poses are averaged
MOST_JITTER = 4.0  # m of ground: a pose that is further out has jumped, and is taken as it is
GIVE_UP_AFTER = 1.0  # seconds lost, after which it starts again if it can


class KeyFrame:
    """A canvas: the pixels of one picture, and a margin. Later pictures are laid on it."""

    def __init__(self, stamp: float, picture: Array, view: View) -> None:
        self.margin = np.round(MARGIN * np.array(view.size)).astype(int)
        width, height = (view.size + 2 * self.margin).tolist()
        self.size: Size = width, height
        self.centred = shifting(-self.margin)  # the motion of its own picture
        self.view = view.transformed(shifting(self.margin), self.size)
        self._stamp, self._offset = stamp, self.centred
        self.stabilizer = Stabilizer(picture, view.valid)

    def is_stale(self, stamp: float) -> bool:
        """A picture with nothing to hold on to may only have been dark, or out of focus."""
        life = REFERENCE_LIFE if self.stabilizer.has_corners else GIVE_UP_AFTER
        return stamp - self._stamp > life

    def refer_to(self, stamp: float, picture: Array, valid: Array | None, motion: Array) -> None:
        """Take a newer picture, which lies on the canvas by `motion`, if it has corners."""
        self._stamp = stamp
        if (stabilizer := Stabilizer(picture, valid)).has_corners:
            self.stabilizer, self._offset = stabilizer, motion

    def register(self, picture: Array, guess: Array) -> Array | None:
        """The homography from the canvas to the picture, or None if it is not found."""
        motion = self.stabilizer.register(picture, guess @ np.linalg.inv(self._offset))
        return None if motion is None else motion @ self._offset

    def holds(self, motion: Array) -> bool:
        """Whether each of the picture's corners is within the margin of its own."""
        corners = (self.size - 2 * self.margin) * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        on_canvas = warp_points(np.linalg.inv(motion), corners)
        return bool((np.abs(on_canvas - self.margin - corners) <= self.margin).all())


@dataclass(frozen=True)
class Placement:
    """Where a picture lies."""

    key_frame: KeyFrame
    motion: Array  # the homography from the canvas to the picture
    view: View  # of the picture
    step: Array | None = None  # the homography from the picture before, if that is known
    key_frames: tuple[KeyFrame, ...] = ()  # all that are remembered


class Registration:
    """With `posed`, each picture comes with a view, whose jitter is averaged out.

    Without, the view is that of the first picture, and errors add up until old ground is met.
    """

    def __init__(self, posed: bool) -> None:
        self._posed = posed
        self._key_frames = deque[KeyFrame](maxlen=MOST_KEY_FRAMES)
        self._last: Placement | None = None
        self._stamp, self._picture, self._pictures = -np.inf, np.empty(0), 0
        self._pose = np.eye(3)  # the ground's homography, by the last picture's pose
        self._tries, self.travelled = count(), False

    def place(self, stamp: float, picture: Array, given: View) -> Placement | None:
        """None while registration is lost."""
        placement = self._follow(self._last, picture, given) if self._last else None
        if not placement:
            # A pose can place a new start. Without, only a start that nothing confirmed is left.
            replaceable = self._posed or self._pictures <= 1
            if not replaceable or stamp - self._stamp <= GIVE_UP_AFTER:
                return None
            self._key_frames.clear()
            placement, self._pictures = self._begin(stamp, picture, given), 0
        elif self._posed:
            placement = self._averaged(stamp, placement, given)
        if not placement.key_frame.holds(placement.motion):
            placement = replace(self._move_on(stamp, picture, placement), step=placement.step)
        if placement.key_frame.is_stale(stamp):
            placement.key_frame.refer_to(stamp, picture, given.valid, placement.motion)
        self._pictures += not np.array_equal(picture, self._picture)
        self._last, self._stamp, self._picture = placement, stamp, picture
        self._pose = given.ground
        return replace(placement, key_frames=tuple(self._key_frames))

    def _begin(self, stamp: float, picture: Array, view: View) -> Placement:
        self._key_frames.append(key_frame := KeyFrame(stamp, picture, view))
        return Placement(key_frame, key_frame.centred, view)

    def _follow(self, last: Placement, picture: Array, given: View) -> Placement | None:
        """On the last key frame; or on the last picture, if the ground looks different by now."""
        steps = [np.eye(3)] if last.step is None else [last.step, np.eye(3)]
        if self._posed:
            steps = [given.ground @ np.linalg.inv(self._pose), np.eye(3)]
        for step in steps:
            if (motion := last.key_frame.register(picture, step @ last.motion)) is not None:
                return self._moved(last, motion)
        latest = Stabilizer(self._picture, given.valid)
        if not latest.has_corners or (since := latest.register(picture, steps[0])) is None:
            return None if self._posed else self._recognize(picture, last.view)
        last.key_frame.refer_to(self._stamp, self._picture, given.valid, last.motion)
        return self._moved(last, since @ last.motion)

    def _moved(self, last: Placement, motion: Array) -> Placement:
        step = motion @ np.linalg.inv(last.motion)
        view = last.view.transformed(step, last.view.size, last.view.valid)
        return Placement(last.key_frame, motion, view, step)

    def _recognize(self, picture: Array, view: View) -> Placement | None:
        """A camera that is lost may come back to any key frame. Each picture tries the next."""
        key_frame = self._key_frames[next(self._tries) % len(self._key_frames)]
        return self._on(key_frame, picture, key_frame.centred, view)

    def _on(
        self, key_frame: KeyFrame, picture: Array, guess: Array, view: View
    ) -> Placement | None:
        """On another key frame, whose view is older and so has gathered less error."""
        if (motion := key_frame.register(picture, guess)) is None:
            return None
        if not self._posed:
            view = key_frame.view.transformed(motion, view.size, view.valid)
        return Placement(key_frame, motion, view)

    def _move_on(self, stamp: float, picture: Array, placement: Placement) -> Placement:
        """To a key frame of ground that was seen before, or else to a new one."""
        view, self.travelled = placement.view, True
        for key_frame in list(self._key_frames):
            guess = view.ground @ np.linalg.inv(key_frame.view.ground)
            if key_frame is not placement.key_frame and key_frame.holds(guess):
                found = self._on(key_frame, picture, guess, view)
                if found and key_frame.holds(found.motion):
                    return found
        if not self._posed:  # the way up changes as the camera flies, and no homography shows it
            view = View.from_homography(np.linalg.inv(view.ground), view.size)
        new = self._begin(stamp, picture, view)
        if self._posed or new.key_frame.stabilizer.has_corners:
            return new
        self._key_frames.pop()
        return placement

    def _averaged(self, stamp: float, placement: Placement, posed: View) -> Placement:
        """Registration says how the view has changed, and the poses where it is in the long run."""
        weight = min(max(1 / (self._pictures + 1), (stamp - self._stamp) / POSE_MEMORY), 1)
        followed = placement.view.ground
        middle = np.append(posed.middle(), 1)
        shown = placement.view.to_ground(posed.to_pixels(middle[:2]))
        if not np.linalg.norm(shown - middle[:2]) < MOST_JITTER:
            return replace(placement, view=posed)
        followed = followed * (posed.ground[2] @ middle) / (followed[2] @ middle)
        projection = posed.projection.copy()
        projection[:, [0, 1, 3]] += (1 - weight) * (followed - posed.ground)
        return replace(placement, view=replace(posed, projection=projection))
