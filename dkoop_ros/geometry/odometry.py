"""The robot's pose: from tf where there is one, as Nav2 has it, and else from the odometry."""

import math
from collections import deque
from dataclasses import dataclass, replace

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames, MissingTransformError
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import MAX_COORDINATE, SAME_TIME

MOST_POSES = 1000  # that wait for their transform


@dataclass(frozen=True)
class Odometry:
    """One pose of the robot."""

    stamp: float
    frame_id: str
    child_frame_id: str
    pose: Transform


class TfPoses:
    """Under an EKF, tf and the wheels' odometry drift apart, though both name the same frames.

    The odometry only carries the pose on from the newest transform, which may be a little older.
    """

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._reported: deque[Odometry] = deque(maxlen=MOST_POSES)
        self._relied_on: tuple[str, str] | None = None

    def correct(self, odometry: Odometry) -> Odometry:
        """Raises InputError for NaN, and if a transform that has given the pose has stopped."""
        if not all(abs(x) < MAX_COORDINATE for x in (odometry.pose.yaw, *odometry.pose.shift)):
            raise InputError("the odometry is NaN or out of range")
        names, reported = (odometry.frame_id, odometry.child_frame_id), self._reported
        newest = self._frames.newest(*names, odometry.stamp)
        if newest is None:
            if names == self._relied_on:
                raise MissingTransformError(
                    f"the transform from {names[1]!r} to {names[0]!r} has stopped"
                )
            return odometry
        if names != self._relied_on or odometry.stamp < reported[-1].stamp:
            reported.clear()
        self._relied_on = names
        reported.append(odometry)
        while len(reported) > 1 and reported[1].stamp <= newest + SAME_TIME:
            reported.popleft()
        matrix = self._frames.matrix(*names, reported[0].stamp)
        by_tf = Transform(math.atan2(matrix[1, 0], matrix[0, 0]), matrix[:2, 3])
        pose = by_tf @ reported[0].pose.inverse @ odometry.pose
        return replace(odometry, pose=replace(pose, yaw=math.remainder(pose.yaw, math.tau)))
