"""A laser scan: as its driver gives it, and placed on the ground."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.perception.observation import FieldOfView
from dkoop_ros.settings import LEG_REACH, PERSON_WIDTH

MOST_BEAMS = 20_000
LONGEST_SWEEP = 0.5  # s from the first beam to the last
WIDEST_GAP = math.radians(15)  # between two beams that vouch for the ground between them
HALF_BODY = 0.12  # m by which a person's legs are beside their centre
BEHIND, BESIDE = 0.2, 0.05  # m that beams must pass beyond a point, and on each side, to clear it
NO_RETURN = 0.25  # how sure that is if they give no return: nor does a dark or a glancing wall


@dataclass(frozen=True)
class Scan:
    """The fields of a sensor_msgs/LaserScan."""

    stamp: float  # of the first beam
    frame_id: str
    angle_min: float
    angle_increment: float  # negative if it turns clockwise
    time_increment: float
    range_min: float
    range_max: float
    ranges: Array
    topic: str = ""  # if scans come on several

    def __post_init__(self) -> None:
        count, step = len(self.ranges), abs(self.angle_increment)
        if not 2 <= count <= MOST_BEAMS:
            raise InputError(f"a scan must have 2 to {MOST_BEAMS:,} beams, not {count}")
        if not math.isfinite(self.angle_min) or not 0 < step <= WIDEST_GAP:
            raise InputError(
                f"the scan's angle_min {self.angle_min:g} and angle_increment "
                f"{self.angle_increment:g} are no angles of beams, in radians"
            )
        if step * (count - 1) > math.tau + WIDEST_GAP:
            raise InputError(f"the scan's {count} beams, {step:.4g} rad apart, are over a turn")
        if not 0 <= self.range_min < self.range_max:
            raise InputError(
                f"the scan's range_min {self.range_min:g} and range_max {self.range_max:g} "
                "leave no range"
            )

    @property
    def scanner(self) -> str:
        """The name that tells it from the robot's other scanners."""
        return f"{self.frame_id!r} on {self.topic}" if self.topic else repr(self.frame_id)

    @property
    def angles(self) -> Array:
        return self.angle_min + self.angle_increment * np.arange(len(self.ranges))

    @property
    def duration(self) -> float:
        """Seconds from the first beam to the last; 0 if the driver's figure cannot be right."""
        seconds = self.time_increment * (len(self.ranges) - 1)
        return seconds if abs(seconds) <= LONGEST_SWEEP else 0.0


@dataclass(frozen=True)
class PlacedScan(FieldOfView):
    """The n beams that measured something, in a ground frame, in anticlockwise order."""

    stamp: float
    frame_id: str
    origin: Array  # (2,): where the scanner was, half way through its sweep
    bearings: Array  # (n,): ascending, and within one turn
    ranges: Array  # (n,): `range_max` for a beam with no return
    ends: Array  # (n, 2): each from where the scanner was for that beam
    range_max: float
    spacing: float  # rad from one of the scanner's beams to the next
    range_min: float = 0.0
    scanner: str = ""

    @cached_property
    def hits(self) -> Array:
        """Which beams have a return."""
        return self.ranges < self.range_max

    @cached_property
    def returns(self) -> Array:
        """(m, 2)."""
        return self.ends[self.hits]

    @cached_property
    def gaps(self) -> Array:
        """The angle from each beam to the next, and from the last round to the first."""
        return np.concatenate([self.bearings[1:], self.bearings[:1] + math.tau]) - self.bearings

    @cached_property
    def _clear(self) -> Array:
        """How far the wedge after each beam is free. So one lost beam opens no hole in a wall."""
        following = np.concatenate([self.ranges[1:], self.ranges[:1]])
        return np.minimum(self.ranges, following) * (self.gaps <= WIDEST_GAP)

    @property
    def area(self) -> float:
        """Of the ground that it sees, in m²."""
        return float(self.gaps @ self._clear**2 / 2)

    @property
    def outline(self) -> Array:
        """The polygon of that ground, (2n, 2)."""
        sides = np.column_stack([self.bearings, self.bearings + self.gaps])
        return (self.origin + self._clear[:, None, None] * directions(sides)).reshape(-1, 2)

    def moved(self, transform: Transform) -> "PlacedScan":
        if transform == IDENTITY:
            return self
        origin, ends = transform.apply(self.origin), transform.apply(self.ends)
        bearings = self.bearings + transform.yaw
        return replace(self, origin=origin, bearings=bearings, ends=ends)

    def sight(self, points: Array, half_width: float = 0.0) -> tuple[Array, Array]:
        """For (m, 2) points: the distance to each, and how far the scan sees in its direction.

        With a half width, the second is the least of that at the point and so far to each side.
        """
        distance, clear = self._probe(points, half_width)
        return distance, clear.min(axis=0)

    def screened(self, points: Array) -> Array:
        """Whether something wider than a person hides each of (m, 2) points."""
        distance, clear = self._probe(points, PERSON_WIDTH)
        return np.asarray(clear.max(axis=0) < np.minimum(distance, self.range_max))

    def _probe(self, points: Array, half_width: float) -> tuple[Array, Array]:
        offset = as_complex(points) - complex(*self.origin)
        distance, bearing = np.abs(offset), np.angle(offset)[None]
        if half_width:
            aside = np.arctan2(half_width, distance)
            bearing = np.concatenate([bearing - aside, bearing, bearing + aside])
        first = self.bearings[0]
        wedge = self.bearings.searchsorted(first + (bearing - first) % math.tau, "right") - 1
        return distance, self._clear[wedge]

    def sees(self, points: Array) -> Array:
        """Whether each of (m, 2) points is on ground that it sees free."""
        distance, clear = self.sight(points)
        return distance < clear

    def would_show(self, positions: Array) -> Array:
        distance, clear = self.sight(positions, HALF_BODY)
        return (np.maximum(distance - LEG_REACH, 0) < clear) & (
            distance + LEG_REACH < self.range_max
        )

    def free(self, points: Array, beside: float = BESIDE) -> Array:
        distance, clear = self.sight(points, beside)
        unanswered = NO_RETURN * (distance > self.range_min)
        return (distance + BEHIND < clear) * np.where(clear < self.range_max, 1.0, unanswered)


def directions(bearings: Array) -> Array:
    """Unit vectors, (..., 2)."""
    return as_xy(np.exp(1j * bearings))
