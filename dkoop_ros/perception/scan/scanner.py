"""From the scans of the robot's scanners to beams on the ground."""

import contextlib
import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import LEVEL, Frames, MissingTransformError, StaleTransformError
from dkoop_ros.geometry.odometry import Odometry, TfPoses
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.perception.scan.beams import OWN_BODY, Beams
from dkoop_ros.perception.scan.driver import Driver
from dkoop_ros.perception.scan.dropouts import Dropouts
from dkoop_ros.perception.scan.freeze import FreezeCheck
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.settings import Settings

MEMORY = 3.0  # s for which the odometry's poses are kept
BASELINE = 0.04  # s: the least over which two of them give a velocity to go on by
FURTHEST = 15.0  # m: what lies beyond is of no use to a ground robot, and costs time
MOST_SCANNERS = 8


@dataclass
class _Stream:
    """What is remembered of one scanner, in one ground frame."""

    driver: Driver
    frame_id: str
    rate: RateEstimator = field(default_factory=RateEstimator)
    freeze: FreezeCheck = field(default_factory=FreezeCheck)
    dropouts: Dropouts = field(default_factory=Dropouts)


class Scanner:
    """Places scans in the odometry's frame. Each `Scan.scanner` is a stream of its own.

    The odometry says where the robot was, and tf where the scanner is on it. With no odometry, tf
    must lead from the scan's frame to a ground frame.
    """

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._settings, self._frames = settings, frames
        self._poses, self._tf = list[Odometry](), TfPoses(frames)
        self._streams: dict[str, _Stream] = {}

    @property
    def frame_id(self) -> str:
        """Of the odometry; empty until there is some."""
        return self._poses[-1].frame_id if self._poses else ""

    @property
    def stands(self) -> bool:
        """Whether the odometry gives the robot's own frame for the ground's, as with no wheels."""
        return bool(self._poses) and self._poses[-1].child_frame_id == self.frame_id

    def update_odometry(self, odometry: Odometry) -> None:
        poses, odometry = self._poses, self._tf.correct(odometry)
        if poses and poses[-1].frame_id != odometry.frame_id:
            poses.clear()
        del poses[self._index(odometry.stamp) :], poses[: self._index(odometry.stamp - MEMORY)]
        poses.append(odometry)

    def admit(self, scan: Scan) -> PlacedScan:
        """Place the next of its stream. Raises InputError also for a late or a blind one."""
        beams, stream = self._beams(scan), self._streams[scan.scanner]
        if stream.rate.restarts(scan.stamp) or stream.frame_id != beams.frame_id:
            stream = self._streams[scan.scanner] = _Stream(stream.driver, beams.frame_id)
        stream.rate.admit(scan.stamp)
        stream.freeze.check(beams)
        return stream.dropouts.mend(beams, stream.driver.proven).placed()

    def place(self, scan: Scan) -> PlacedScan:
        """By itself. Raises InputError for a scan that cannot be placed, or that shows nothing."""
        return self._beams(scan).placed()

    def period(self, scan: Scan) -> float:
        """The usual seconds between the scans of one that has been admitted."""
        return self._streams[scan.scanner].rate.period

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

    def _beams(self, scan: Scan) -> Beams:
        frame_id, mount, first, last = self._sweep(scan)
        if scan.scanner not in self._streams:
            if len(self._streams) == MOST_SCANNERS:
                raise InputError(f"scans have come in more than {MOST_SCANNERS} frames")
            self._streams[scan.scanner] = _Stream(Driver(self._settings.scan.no_return), frame_id)
        driver, body = self._streams[scan.scanner].driver, self._settings.robot.body
        upright, range_max = math.copysign(1, mount[2, 2]), min(scan.range_max, FURTHEST)
        angles = math.atan2(mount[1, 0], mount[0, 0]) + upright * scan.angles
        ranges = np.minimum(driver.ranges(scan, angles, body.radius + OWN_BODY), range_max)

        share = np.linspace(0, 1, len(ranges))
        yaw = first.yaw + share * math.remainder(last.yaw - first.yaw, math.tau)
        robot = complex(*first.shift) + share * complex(*(last.shift - first.shift))
        facing = np.exp(1j * yaw)
        origins = robot + complex(*mount[:2, 3]) * facing
        return Beams(scan, frame_id, body, robot, facing, origins, yaw + angles, ranges, range_max)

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
