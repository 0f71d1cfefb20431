"""All beams of one scan on the ground, in the scanner's own order."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.perception.scan.scan import PlacedScan, Scan

OWN_BODY = 0.03  # m beyond the robot's body, within which a return is of the robot itself


@dataclass(frozen=True)
class Beams:
    """Each leaves from where the robot then was. Points are complex here."""

    scan: Scan
    frame_id: str
    body: Footprint
    robot: Array  # (n,)
    facing: Array  # (n,): the robot's heading
    origins: Array  # (n,)
    bearings: Array  # (n,): evenly spaced
    ranges: Array  # (n,): `range_max` for no return, and NaN for no measurement
    range_max: float

    @property
    def origin(self) -> complex:
        return complex(self.origins[len(self.origins) // 2])

    @property
    def spacing(self) -> float:
        return abs(self.scan.angle_increment)

    @cached_property
    def ends(self) -> Array:
        return np.asarray(self.origins + self.ranges * np.exp(1j * self.bearings))

    @cached_property
    def beyond(self) -> Array:
        """Which measured something, and do not end on the robot itself."""
        return self.outside(self.ends, np.arange(len(self.ends)))

    @cached_property
    def hits(self) -> Array:
        """Which of those have a return."""
        return np.asarray(self.beyond & (self.ranges < self.range_max))

    def outside(self, points: Array, beams: Array) -> Array:
        """Whether points on these beams are off the robot's body."""
        local = (points - self.robot[beams]) * self.facing[beams].conj()
        outside = np.abs(local) > self.body.radius + OWN_BODY
        if not self.body.is_disc and (near := ~outside & np.isfinite(local)).any():
            outside[near] = self.body.distance(as_xy(local[near])) > OWN_BODY
        return np.asarray(outside)

    def towards(self, points: Array) -> tuple[Array, Array, Array]:
        """For each point: the nearest beam, the distance along it, and whether it is in view."""
        step, count = self._step, len(self.bearings)
        offset = points - self.origin
        turned = (np.sign(step) * (np.angle(offset) - self.bearings[0] + step / 2)) % math.tau
        beam = (turned / abs(step)).astype(int)
        in_view, beam = beam < count, np.minimum(beam, count - 1)
        return beam, np.abs(points - self.origins[beam]), in_view

    def placed(self) -> PlacedScan:
        """Raises InputError if it shows nothing."""
        if len(beams := self.beyond.nonzero()[0]) < 2:
            raise InputError(
                "the scanner is blind: no beam reaches beyond robot.radius, or robot.footprint"
            )
        bearings = self.bearings[beams] % math.tau
        order = bearings.argsort(kind="stable")
        beams = beams[order]
        return PlacedScan(
            stamp=self.scan.stamp,
            frame_id=self.frame_id,
            origin=as_xy(np.array(self.origin)),
            bearings=bearings[order],
            ranges=self.ranges[beams],
            ends=as_xy(self.ends[beams]),
            range_max=self.range_max,
            spacing=self.spacing,
            range_min=self.scan.range_min,
            scanner=self.scan.scanner,
        )

    @property
    def _step(self) -> float:
        return float(self.bearings[1] - self.bearings[0]) or self.spacing
