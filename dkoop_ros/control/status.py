"""What the controller is doing, and why. The values are those on the topic `status`."""

from enum import Enum


class Status(Enum):
    IDLE = "idle"
    DRIVING = "driving"
    DRIVING_BY_SCAN = "driving_by_scan"
    DRIVING_WITHOUT_SCAN = "driving_without_scan"
    OBSTRUCTED = "obstructed"
    STALLED = "stalled"
    ARRIVED = "arrived"
    BLOCKED = "blocked"
    UNREACHABLE = "unreachable"
    UNSEEN_GROUND = "unseen_ground"
    STALE_FORECAST = "stale_forecast"
    STALE_ODOMETRY = "stale_odometry"
    FROZEN_ODOMETRY = "frozen_odometry"
    ODOMETRY_JUMPED = "odometry_jumped"
    STALE_SCAN = "stale_scan"
    BAD_SCAN = "bad_scan"
    BAD_MAP = "bad_map"
    WRONG_FRAME = "wrong_frame"
    STALE_TRANSFORM = "stale_transform"
    SOLVER_FAILED = "solver_failed"


UNDER_WAY = {Status.DRIVING, Status.DRIVING_BY_SCAN, Status.DRIVING_WITHOUT_SCAN}
FAULTS = {  # of an input: the robot stands, and that is no lack of headway
    Status.STALE_FORECAST,
    Status.STALE_ODOMETRY,
    Status.FROZEN_ODOMETRY,
    Status.ODOMETRY_JUMPED,
    Status.STALE_SCAN,
    Status.BAD_SCAN,
    Status.BAD_MAP,
    Status.WRONG_FRAME,
    Status.STALE_TRANSFORM,
}
