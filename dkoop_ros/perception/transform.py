"""A rigid motion of the ground plane."""

import cmath
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array


@dataclass(frozen=True)
class Transform:
    """A turn about the origin, then a shift."""

    yaw: float = 0.0
    shift: complex = 0j

    def __matmul__(self, first: "Transform") -> "Transform":
        return Transform(self.yaw + first.yaw, self.point(first.shift))

    @property
    def inverse(self) -> "Transform":
        return Transform(-self.yaw, -self.shift * cmath.exp(-1j * self.yaw))

    @property
    def rotation(self) -> Array:
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        return np.array([[cos, -sin], [sin, cos]])

    def point(self, point: complex) -> complex:
        return point * cmath.exp(1j * self.yaw) + self.shift

    def path(self, points: Array) -> Array:
        """Of complex points."""
        return points * cmath.exp(1j * self.yaw) + self.shift

    def places(self, rows: Array) -> Array:
        """Of (..., columns) rows that begin with x and y. The other columns stay."""
        moved = rows.copy()
        moved[..., :2] = rows[..., :2] @ self.rotation.T + (self.shift.real, self.shift.imag)
        return moved

    def octagons(self, rows: Array) -> Array:
        """Of rows that begin with x, y and an angle."""
        moved = self.places(rows)
        moved[:, 2] += self.yaw
        return moved


IDENTITY = Transform()
