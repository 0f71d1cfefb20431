"""All of a tracker's tracks, as arrays."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.kalman import Beliefs


@dataclass(frozen=True)
class Tracks:
    """Each array has a row for each of n tracks."""

    beliefs: Beliefs
    number: Array  # its identity
    existence: Array  # probability
    visible: Array  # probability that it was detected when it was last in view
    born: Array  # s: the time of its first detection
    last: Array  # s: that of its latest
    radius: Array  # m
    history: Array  # (n, frames, 6): its state after each recent frame

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, which: Array) -> "Tracks":
        return Tracks(*(column[which] for column in vars(self).values()))

    def __add__(self, other: "Tracks") -> "Tracks":
        _, *columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Tracks(self.beliefs + other.beliefs, *map(np.concatenate, columns))

    @property
    def new(self) -> Array:
        """Seen only once, and so without a velocity."""
        return self.last == self.born
