"""All of a tracker's tracks, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, Rows, length
from dkoop_ros.fusion.tracking.kalman import POSITION, VELOCITY, Beliefs

# At these m/s, a track needs so much `motion`: a slow drift is more often false than a brisk walk.
SPEEDS, MOTION_NEEDED = (0.1, 0.6), (0.9, 0.35)


@dataclass(frozen=True)
class Tracks(Rows):
    number: Array  # (n,): its identity
    beliefs: Beliefs
    existence: Array  # probability
    visible: Array  # (n, viewpoints): probability that it was detected when it was last in view
    born: Array  # s: the time of its first detection
    detected: Array  # (n, viewpoints), s: that of its latest from each
    sensor: Array  # the number of the sensor whose drift its state holds
    motion: Array  # share of its recent detections that bear out a motion
    radius: Array  # m
    history: Array  # (n, frames, 6): its state after each recent frame

    @cached_property
    def last(self) -> Array:
        """The time of its latest detection."""
        return self.detected.max(axis=1)

    @property
    def new(self) -> Array:
        """Seen only once, and so without a velocity."""
        return self.last == self.born

    @property
    def motion_confirmed(self) -> Array:
        """Whether its velocity is to be believed: what a scan sees of a wall slides too."""
        return self.motion > np.interp(length(self.velocity), SPEEDS, MOTION_NEEDED)

    @property
    def position(self) -> Array:
        return self.history[:, -1, POSITION]

    @property
    def velocity(self) -> Array:
        return self.history[:, -1, VELOCITY]
