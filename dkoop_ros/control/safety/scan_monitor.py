"""The controller's own copy of the scan: the newest one, and what is wrong if there is none."""

import math

from dkoop_ros.control.safety.seen_ground import SeenGround
from dkoop_ros.control.state.odometer import LONGEST_GAP
from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.settings import Settings


class ScanMonitor:
    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._settings = settings
        self._scanner = Scanner(settings, frames)
        self._scan: PlacedScan | None = None
        self.seen_ground = SeenGround(settings.robot.body)
        self._overdue = -math.inf
        self._refusal, self._refusal_ends = "", -math.inf

    def update_odometry(self, odometry: Odometry) -> None:
        self._scanner.update_odometry(odometry)

    def update_scan(self, now: float, scan: Scan) -> None:
        """Raises InputError for a scan that cannot be used."""
        try:
            if now - scan.stamp > self._settings.max_delay:
                raise InputError(f"the scan came {now - scan.stamp:.1f} s after its stamp")
            placed = self._scanner.admit(scan)
        except InputError as error:
            self.refuse(now, error)
            raise
        self._scan, self._refusal = placed, ""
        if pose := self._scanner.pose_near(scan.stamp):
            self.seen_ground.add(pose, placed)
        period = min(self._scanner.rate.period, LONGEST_GAP)
        self._overdue = now + period + self._settings.control.grace

    def refuse(self, now: float, error: InputError) -> None:
        """Note why a scan was of no use."""
        self._refusal = str(error)
        self._refusal_ends = now + LONGEST_GAP + self._settings.control.grace

    def scan(self, now: float) -> PlacedScan | None:
        """The newest, in the odometry's frame, unless the next is overdue."""
        if self._scan and now <= self._overdue and self._scan.frame_id == self._scanner.frame_id:
            return self._scan
        return None

    def fault(self, now: float) -> Status | None:
        """Whether a scan that should be there has stopped, or is being refused."""
        if not self._settings.scan.enabled or self.scan(now):
            return None
        return Status.BAD_SCAN if self._refusal and now <= self._refusal_ends else Status.STALE_SCAN

    def trouble(self, now: float) -> str:
        """The same in words."""
        if fault := self.fault(now):
            return f"bad scan: {self._refusal}" if fault is Status.BAD_SCAN else "no scan is coming"
        return ""
