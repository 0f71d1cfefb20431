"""The linear constraints that keep the body out of a region."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows, as_complex

ABSENT = -1e3  # the offset of a half-plane that is not there


@dataclass(frozen=True)
class HalfPlanes(Rows):
    """At each step, each of n asks for the slack gradient · z + turning δθ + offset.

    z is the robot's position, and δθ is how far its heading is from the candidate's.
    """

    gradient: Array  # (n, H), complex
    turning: Array  # (n, H)
    offset: Array  # (n, H)

    @classmethod
    def of(cls, gradient: Array, offset: Array, arms: Array) -> "HalfPlanes":
        """From (..., H) that hold for points of the body, at these complex offsets from z."""
        moment = gradient.conj() * arms
        parts = gradient, -moment.imag, np.maximum(offset + moment.real, ABSENT)
        return cls(*(part.reshape(-1, arms.shape[-1]) for part in parts))

    @classmethod
    def absent(cls, count: int, steps: int) -> "HalfPlanes":
        zeros = np.zeros((count, steps))
        return cls(zeros + 0j, zeros, zeros + ABSENT)

    def asked(self, points: Array, rejected: Array | None) -> Array:
        """Of a plan's (H, 2) points; or of those of a `rejected` one, where that has crossed."""
        asked = (self.gradient.conj() * as_complex(points)).real + self.offset
        if rejected is None:
            return np.asarray(asked)
        crossed = self.asked(rejected, None)
        return np.where(crossed > 0, np.maximum(asked, crossed), asked)

    def at_each_step(self, rows: Array) -> "HalfPlanes":
        """By (m, H) rows."""
        which = rows, np.arange(rows.shape[1])
        return HalfPlanes(self.gradient[which], self.turning[which], self.offset[which])

    def scaled(self, gain: float, added: float = 0.0) -> "HalfPlanes":
        return HalfPlanes(gain * self.gradient, gain * self.turning, gain * self.offset + added)
