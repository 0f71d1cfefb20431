"""All of a tracker's tracks, as arrays."""

from dataclasses import dataclass

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.tracking.kalman import POSITION, VELOCITY, Beliefs


@dataclass(frozen=True)
class Tracks(Rows):
    number: Array  # (n,): its identity
    beliefs: Beliefs
    existence: Array  # probability
    visible: Array  # probability that it was detected when it was last in view
    born: Array  # s: the time of its first detection
    last: Array  # s: that of its latest
    radius: Array  # m
    history: Array  # (n, frames, 6): its state after each recent frame

    @property
    def new(self) -> Array:
        """Seen only once, and so without a velocity."""
        return self.last == self.born

    @property
    def place(self) -> Array:
        return self.history[:, -1, POSITION]

    @property
    def velocity(self) -> Array:
        return self.history[:, -1, VELOCITY]
