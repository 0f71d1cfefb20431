"""The static layer's distance field as the MPC's linear constraints."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.mpc.half_planes import HalfPlanes
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.settings import WALL_FIT, Settings

ANOTHER_WALL = 0.7  # cosine between two normals, under which they are of two walls
# Slack for each margin's width that the body lacks: little in the outer half of its margin, which a
# narrow way may take, and much from there on. Touching the wall takes 1.
YIELDING, FIRM = 0.15, 2.0


class Walls:
    """As seen from `origin`, the robot's position, from which plans are measured."""

    def __init__(self, field: DistanceField, origin: Array, settings: Settings) -> None:
        self._field, self._origin, self._margin = field, origin, settings.control.margin
        self._body, self._clearance = settings.robot.body, settings.clearance + WALL_FIT
        self._discs = self._body.discs(self._margin, WALL_FIT)

    @staticmethod
    def count(settings: Settings) -> int:
        """Of the half-planes for each step."""
        return 4 if settings.robot.body.is_disc else 8

    def slack(self, points: Array, facing: Array) -> Array:
        """What the body takes at (..., 2) points, with (...) unit complex headings."""
        gap = self._field.distance(points := self._origin + points)
        if self._body.is_disc:
            gap = gap - self._body.rounding
        elif (near := gap < self._clearance).any():
            gaps = self._field.distance(self._discs.placed(points[near], facing[near]))
            gap[near] = (gaps - self._discs.radius[:, None]).min(axis=0)
        lacking = np.maximum(1 - gap / self._margin, 0)
        return np.maximum(YIELDING * lacking, FIRM * (lacking - 0.5))

    def half_planes(self, points: Array, facing: Array, rejected: Array | None) -> HalfPlanes:
        """For one plan: the nearest wall on each side of the body, and of each of its ends."""
        centres, radius = self._discs.placed(self._origin + points, facing), self._discs.radius
        sides = np.multiply.outer(np.outer([0, 1j, -1j], radius + self._margin / 2), facing)
        distance, normal = self._field.linearized(probes := centres + as_xy(sides))
        touched, found = probes - distance[..., None] * normal, length(normal) > 0.5
        normal[1:] = as_xy(np.exp(1j * np.angle(as_complex(centres - touched[1:]))))
        found[1:] &= (distance[0] > 0) & ((normal[1:] * normal[0]).sum(axis=-1) < ANOTHER_WALL)
        offset = radius[:, None] + self._margin + (normal * (touched - self._origin)).sum(axis=-1)
        arms = np.outer(self._discs.centre, facing)
        lacking = HalfPlanes.of(-as_complex(normal), np.where(found, offset, -np.inf), arms)

        side = (lacking.gradient * facing.conj()).imag > 0
        group = side if self._body.is_disc else side + 2 * (lacking.turning > 0)
        own = group == np.arange(2 if self._body.is_disc else 4)[:, None, None]
        asked = np.where(own, lacking.asked(points, rejected), -np.inf)
        nearest = lacking.at_each_step(asked.argmax(axis=1)).scaled(1 / self._margin)
        return nearest.scaled(YIELDING) + nearest.scaled(FIRM, -FIRM / 2)
