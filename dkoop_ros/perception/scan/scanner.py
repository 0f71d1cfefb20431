"""From a driver's scan to beams on the ground, whatever that driver's habits."""

import contextlib
import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import LEVEL, Frames, MissingTransformError, StaleTransformError
from dkoop_ros.geometry.odometry import Odometry, TfPoses
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.perception.scan.scan import PlacedScan, Scan, directions
from dkoop_ros.settings import Settings

MEMORY = 3.0  # s for which the odometry's poses are kept
BASELINE = 0.04  # s: the least over which two of them give a velocity to go on by
OWN_BODY = 0.03  # m beyond the robot's body, within which a return is of the robot itself
FURTHEST = 15.0  # m: what lies beyond is of no use to a ground robot, and costs time


class Scanner:
    """Places scans in the odometry's frame.

    The odometry says where the robot was, and tf where the scanner is on it. With no odometry, tf
    must lead from the scan's frame to a ground frame.
    """

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._settings, self._frames = settings, frames
        self._poses, self._tf = list[Odometry](), TfPoses(frames)
        self._uses_infinity = settings.scan.no_return == "inf"
        self.rate = RateEstimator()

    @property
    def frame_id(self) -> str:
        """Of the odometry; empty until there is some."""
        return self._poses[-1].frame_id if self._poses else ""

    def update_odometry(self, odometry: Odometry) -> None:
        poses, odometry = self._poses, self._tf.correct(odometry)
        if poses and poses[-1].frame_id != odometry.frame_id:
            poses.clear()
        del poses[self._index(odometry.stamp) :], poses[: self._index(odometry.stamp - MEMORY)]
        poses.append(odometry)

    def admit(self, scan: Scan) -> PlacedScan:
        """Place the next of its stream. Raises InputError also for a repeated or a late one."""
        placed = self.place(scan)
        if self.rate.restarts(scan.stamp):
            self.rate = RateEstimator()
        self.rate.admit(scan.stamp)
        return placed

    def place(self, scan: Scan) -> PlacedScan:
        """Raises InputError for a scan that cannot be placed, or that shows nothing."""
        range_max = min(scan.range_max, FURTHEST)
        ranges = np.minimum(self._ranges(scan), range_max)
        frame_id, mount, first, last = self._sweep(scan)

        # Each beam leaves from where the robot then was.
        share = np.linspace(0, 1, len(ranges))
        yaw = first.yaw + share * math.remainder(last.yaw - first.yaw, math.tau)
        robot = first.shift + share[:, None] * (last.shift - first.shift)
        upright = math.copysign(1, mount[2, 2])
        bearings = yaw + math.atan2(mount[1, 0], mount[0, 0]) + upright * scan.angles
        lever, lever_angle = math.hypot(*mount[:2, 3]), math.atan2(mount[1, 3], mount[0, 3])
        origins = robot + lever * directions(yaw + lever_angle)
        ends = origins + ranges[:, None] * directions(bearings)

        body, local = self._settings.robot.body, as_complex(ends - robot)
        beyond = np.abs(local) > body.radius + OWN_BODY  # and not NaN
        (near,) = (np.abs(local) <= body.radius + OWN_BODY).nonzero()
        beyond[near] = body.distance(as_xy(local[near] * np.exp(-1j * yaw[near]))) > OWN_BODY
        (beams,) = beyond.nonzero()
        if len(beams) < 2:
            raise InputError(
                "the scanner is blind: no beam reaches beyond robot.radius, or robot.footprint"
            )
        bearings = bearings[beams] % math.tau
        order = bearings.argsort(kind="stable")
        beams, middle = beams[order], origins[len(origins) // 2]
        spacing = abs(scan.angle_increment)
        return PlacedScan(
            scan.stamp,
            frame_id,
            middle,
            bearings[order],
            ranges[beams],
            ends[beams],
            range_max,
            spacing,
        )

    def pose_near(self, stamp: float) -> Transform | None:
        """The robot's, if there is odometry from about that time."""
        with contextlib.suppress(StaleTransformError):
            return self._pose(stamp) if self._poses else None
        return None

    def detached(self, scan: Scan) -> tuple[list[Odometry], Scan]:
        """The same scan for a reader with no tf: from an upright scanner that is its own robot."""
        frame_id, mount, first, last = self._sweep(scan)
        lever = Transform(math.atan2(mount[1, 0], mount[0, 0]), mount[:2, 3])
        poses = {scan.stamp: first @ lever, scan.stamp + scan.duration: last @ lever}
        if mount[2, 2] < 0:
            scan = replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)
        return [Odometry(t, frame_id, scan.frame_id, poses[t]) for t in sorted(poses)], scan

    def _ranges(self, scan: Scan) -> Array:
        """As REP 117 has them: inf for no return, and NaN for no measurement.

        Some drivers give 0 or NaN for no return. One that has ever given inf is not among those.
        """
        ranges = np.where(scan.ranges == -np.inf, scan.range_min or np.nan, scan.ranges)
        blank, beyond = np.isnan(scan.ranges) | (scan.ranges == 0), ranges >= scan.range_max
        habit = self._settings.scan.no_return
        self._uses_infinity |= habit == "auto" and bool((scan.ranges == np.inf).any())
        ranges = np.where(beyond, np.inf, np.where(ranges < scan.range_min, np.nan, ranges))
        ranges[blank] = np.nan
        if habit != "blank" and np.isnan(ranges).all():
            raise InputError(
                "the scanner is blind: every range is 0, NaN or under range_min "
                "(if that means open ground, set scan.no_return to blank)"
            )
        if not self._uses_infinity and (habit == "blank" or self._sees_out(ranges)):
            ranges[blank] = np.inf
        return ranges

    def _sees_out(self, ranges: Array) -> bool:
        """Whether anything but the robot itself is in view. If not, the scanner may be covered."""
        return bool((ranges > self._settings.robot.body.radius + OWN_BODY).any())

    def _sweep(self, scan: Scan) -> tuple[str, Array, Transform, Transform]:
        """The ground frame; the scanner's 4 x 4 pose on the robot; and the robot's two poses.

        Those are at the first beam and at the last.
        """
        stamps, newest = (scan.stamp, scan.stamp + scan.duration), self._poses[-1:]
        if not newest:
            return self._sweep_by_tf(scan, self._frames.ground(scan.frame_id, scan.stamp), stamps)
        frame_id, child = newest[0].frame_id, newest[0].child_frame_id
        try:
            if not child and scan.frame_id:
                raise MissingTransformError("the odometry has no child_frame_id")
            mount = _level(self._frames.matrix(child, scan.frame_id, scan.stamp), scan)
        except MissingTransformError as error:
            try:
                return self._sweep_by_tf(scan, frame_id, stamps)
            except MissingTransformError:
                raise error from None
        return frame_id, mount, self._pose(stamps[0]), self._pose(stamps[1])

    def _sweep_by_tf(
        self, scan: Scan, frame_id: str, stamps: tuple[float, float]
    ) -> tuple[str, Array, Transform, Transform]:
        """The scanner stands in for the robot."""
        if frame_id == scan.frame_id or not frame_id:
            raise MissingTransformError(f"no odometry or transform says where {scan.frame_id!r} is")
        first, last = (
            _level(self._frames.matrix(frame_id, scan.frame_id, stamp), scan) for stamp in stamps
        )
        upright = math.copysign(1, first[2, 2])
        poses = [Transform(math.atan2(m[1, 0], m[0, 0]), m[:2, 3]) for m in (first, last)]
        return frame_id, np.diag([1, upright, upright, 1]), poses[0], poses[1]

    def _pose(self, stamp: float) -> Transform:
        """Between the two poses around a time, or onward from the newest."""
        poses = self._poses
        gap = max(stamp - poses[-1].stamp, poses[0].stamp - stamp)
        if gap > self._settings.transform_tolerance:
            raise StaleTransformError(f"the odometry is {gap:.1f} s from the scan's stamp")
        after = self._index(stamp)
        if after == 0 or len(poses) == 1:
            return poses[0].pose
        if after < len(poses):
            early, late = poses[after - 1], poses[after]
        else:
            early, late = poses[max(self._index(poses[-1].stamp - BASELINE) - 1, 0)], poses[-1]
        share = (stamp - early.stamp) / (late.stamp - early.stamp)
        turn = math.remainder(late.pose.yaw - early.pose.yaw, math.tau)
        travel = late.pose.shift - early.pose.shift
        return Transform(early.pose.yaw + share * turn, early.pose.shift + share * travel)

    def _index(self, stamp: float) -> int:
        return bisect_left(self._poses, stamp, key=lambda odometry: odometry.stamp)


def _level(matrix: Array, scan: Scan) -> Array:
    if abs(matrix[2, 2]) < LEVEL:
        raise MissingTransformError(f"the scan's frame {scan.frame_id!r} is not level")
    return matrix
