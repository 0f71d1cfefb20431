"""The controller's own copy of the scans: the newest ones, and what is wrong if one is missing."""

import math
from dataclasses import dataclass

from dkoop_ros.control.safety.scans import Scans
from dkoop_ros.control.safety.seen_ground import SeenGround
from dkoop_ros.control.state.odometer import LONGEST_GAP
from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.fusion.static_layer import StaticLayer
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.settings import Settings

ESTABLISHED = 3  # scans from which a scanner is missed. Fewer may be strays.


@dataclass(frozen=True)
class _Newest:
    scan: PlacedScan
    overdue: float  # the time after which it is stale
    count: int  # of its scanner's scans


class ScanMonitor:
    def __init__(self, settings: Settings, frames: Frames, static_layer: StaticLayer) -> None:
        self._settings, self._static_layer = settings, static_layer
        self._scanner, self._newest = Scanner(settings, frames), dict[str, _Newest]()
        self.seen_ground = SeenGround(settings.robot.body)
        self._refusal, self._refused, self._refusal_ends = "", "", -math.inf

    def update_odometry(self, odometry: Odometry) -> None:
        self._scanner.update_odometry(odometry)

    def update_scan(self, now: float, scan: Scan) -> None:
        """Raises InputError for a scan that cannot be used."""
        try:
            if now - scan.stamp > self._settings.max_delay:
                raise InputError(f"the scan came {now - scan.stamp:.1f} s after its stamp")
            placed = self._scanner.admit(scan)
            self._static_layer.check_sight(placed)
        except InputError as error:
            self.refuse(now, error, scan.scanner)
            raise
        if self._refused in ("", scan.scanner):
            self._refusal = ""
        last, period = self._newest.get(scan.scanner), min(self._scanner.period(scan), LONGEST_GAP)
        overdue = now + period + self._settings.control.grace
        self._newest[scan.scanner] = _Newest(placed, overdue, last.count + 1 if last else 1)
        if (pose := self._scanner.pose_near(scan.stamp)) and (scans := self.scans(now)):
            self.seen_ground.add(pose, scans)

    def refuse(self, now: float, error: InputError, scanner: str = "") -> None:
        """Note why a scan was of no use."""
        self._refusal, self._refused = str(error), scanner
        self._refusal_ends = now + LONGEST_GAP + self._settings.control.grace

    def scans(self, now: float) -> Scans | None:
        """In the odometry's frame: the newest of each scanner whose next is not overdue."""
        live = [each.scan for each in self._newest.values() if self._is_live(each, now)]
        return Scans(live) if live else None

    def fault(self, now: float) -> Status | None:
        """Whether a scanner that should be there has stopped, or is being refused."""
        if not self._settings.scan.enabled or self.scans(now) and not self._missed(now):
            return None
        return Status.BAD_SCAN if self._refusal and now <= self._refusal_ends else Status.STALE_SCAN

    def trouble(self, now: float) -> str:
        """The same in words. Of several scanners, it says which."""
        if not (fault := self.fault(now)):
            return ""
        missed = self._missed(now) if len(self._newest) > 1 else []
        which = f" from {' and '.join(missed)}" if missed else ""
        bad = fault is Status.BAD_SCAN
        return f"bad scan{which}: {self._refusal}" if bad else f"no scan is coming{which}"

    def _missed(self, now: float) -> list[str]:
        known = (each for each in self._newest.values() if each.count >= ESTABLISHED)
        return [each.scan.scanner for each in known if not self._is_live(each, now)]

    def _is_live(self, newest: _Newest, now: float) -> bool:
        return now <= newest.overdue and newest.scan.frame_id == self._scanner.frame_id
