"""The static layer's distance field as the MPC's linear constraints."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.settings import Settings

ANOTHER_WALL = 0.7  # cosine between two normals, under which they are of two walls


@dataclass(frozen=True)
class Walls:
    """A point that is too near to a wall takes one unit of slack for each margin's width."""

    field: DistanceField
    origin: Array  # (2,): the robot, from which plans are measured
    settings: Settings

    def slack(self, points: Array) -> Array:
        """What plans, (plans, H, 2), take at each step."""
        lacking = self.settings.clearance - self.field.distance(self.origin + points)
        return np.asarray(np.maximum(lacking, 0) / self.settings.control.margin)

    def half_planes(self, points: Array, heading: Array) -> tuple[Array, Array]:
        """For one plan, (H, 2): the wall nearest to each point, and those to its left and right.

        Each asks for the slack gradient · z + offset, and these are (3, H, 2) and (3, H).
        """
        sides = self.settings.robot.radius * np.array([[0], [1j], [-1j]]) * np.exp(1j * heading)
        probes = self.origin + points + as_xy(sides)
        distance, normal = self.field.linearized(probes)
        touched, found = probes - distance[..., None] * normal - self.origin, length(normal) > 0.5
        normal[1:] = as_xy(np.exp(1j * np.angle(as_complex(points - touched[1:]))))
        found[1:] &= (distance[0] > 0) & ((normal[1:] * normal[0]).sum(axis=-1) < ANOTHER_WALL)
        offset = self.settings.clearance + (normal * touched).sum(axis=-1)
        gain = 1 / self.settings.control.margin
        return -gain * normal * found[..., None], np.where(found, gain * offset, -np.inf)
