"""Where a camera was at the time of a picture."""

from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.settings import MAX_COORDINATE

STALE = 0.5  # seconds between a picture and the nearest pose
LOWEST = 0.1  # m: a camera below this is on the ground
LEVEL = np.sin(np.radians(15))  # a camera that looks down by less must be upright
UPRIGHT = np.cos(np.radians(60))
AXES_HINT = "if its pose is in body axes or NED, set camera.axes"

# For each convention: its world's axes in east-north-up, and the optical axes in its body's.
_AXES = {
    "optical": (np.eye(3), np.eye(3)),
    "body": (np.eye(3), np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])),
    "ned": (np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), np.eye(3)[[2, 0, 1]]),
}


class Poses:
    """The recent poses of a camera. One with the stamp 0 is that of a fixed camera."""

    def __init__(self, axes: str = "optical") -> None:
        self._axes = axes
        self._stamps: deque[float] = deque(maxlen=1000)
        self._poses: deque[tuple[Array, Array]] = deque(maxlen=1000)
        self.parent = np.eye(4)  # from the frame that they are given in, to that of the ground

    def add(self, stamp: float, position: Array, quaternion: Array) -> None:
        """The quaternion is x, y, z, w."""
        if not (np.abs(np.r_[position, quaternion]) < MAX_COORDINATE).all() or not quaternion.any():
            raise InputError("the camera's pose is NaN, or its orientation is all zeros")
        while self._stamps and (self._stamps[-1] >= stamp or not self._stamps[-1]):
            self._stamps.pop(), self._poses.pop()
        self._stamps.append(stamp)
        self._poses.append((position, quaternion))

    def reach(self, stamp: float) -> bool:
        """Whether no later pose could change the one at this time."""
        return bool(self._stamps) and not 0 < self._stamps[-1] < stamp

    def at(self, stamp: float) -> tuple[Array, Array] | None:
        """The optical frame's rotation matrix and position, or None if no pose is near in time."""
        if not self._stamps:
            return None
        stamps = np.array(self._stamps)
        if stamps[-1] and np.abs(stamps - stamp).min() > STALE:
            return None
        after = int(stamps.searchsorted(stamp))
        pair = [max(after - 1, 0), min(after, len(stamps) - 1)]
        positions, quaternions = map(np.array, zip(*(self._poses[i] for i in pair), strict=True))
        share = (stamp - stamps[pair[0]]) / np.ptp(stamps[pair]) if pair[0] < pair[1] else 0.0
        rotation = Slerp([0, 1], Rotation.from_quat(quaternions))(share)
        position = positions[0] + share * (positions[1] - positions[0])
        world, optical = _AXES[self._axes]
        turn, shift = self.parent[:3, :3] @ world, self.parent[:3, 3]
        return _checked(turn @ rotation.as_matrix() @ optical, turn @ position + shift)


def _checked(rotation: Array, position: Array) -> tuple[Array, Array]:
    """In the wrong axes, a camera is under the ground, or lies on its side and looks up or out."""
    if not position[2] > LOWEST:
        height = f"z = {position[2]:g} m"
        raise InputError(f"the camera must be above the ground, not at {height}: {AXES_HINT}")
    _, down, forward = -rotation[2]
    if forward < LEVEL and down < UPRIGHT:
        raise InputError(f"the camera is not upright, and does not look down: {AXES_HINT}")
    return rotation, position
