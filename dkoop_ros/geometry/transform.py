"""A rigid motion of the ground plane."""

import math
from dataclasses import dataclass, field

import numpy as np

from dkoop_ros.arrays import Array


@dataclass(frozen=True)
class Transform:
    """A turn about the origin, then a shift."""

    yaw: float = 0.0
    shift: Array = field(default_factory=lambda: np.zeros(2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transform) and (self.yaw, *self.shift) == (other.yaw, *other.shift)

    def __matmul__(self, first: "Transform") -> "Transform":
        return Transform(self.yaw + first.yaw, self.apply(first.shift))

    @property
    def inverse(self) -> "Transform":
        return self if self is IDENTITY else Transform(-self.yaw, -(self.shift @ self.rotation))

    @property
    def rotation(self) -> Array:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cos, -sin], [sin, cos]])

    def rotate(self, vectors: Array) -> Array:
        """(..., 2) velocities or offsets, which only turn."""
        return vectors @ self.rotation.T

    def apply(self, positions: Array) -> Array:
        """(..., 2) positions."""
        return positions if self is IDENTITY else self.rotate(positions) + self.shift


IDENTITY = Transform()
