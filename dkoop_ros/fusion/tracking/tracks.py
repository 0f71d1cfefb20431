"""All of a tracker's tracks, as arrays."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, Rows, length, pairs_within
from dkoop_ros.fusion.tracking.kalman import POSITION, VELOCITY, Beliefs
from dkoop_ros.perception.observation import Detections

# At these m/s, a track needs so much `motion`: a slow drift is more often false than a brisk walk.
SLOW, BRISK, MOTION_NEEDED = 0.1, 0.6, (0.9, 0.4)
FIRST_MOTION = 0.1  # share of its evidence of motion that the first detection from the robot gives
SETTLED = 0.7  # s from a track's birth, after which its velocity is worth learning from
CERTAIN = 0.95  # probability from which it surely exists
TWINS = 0.1  # m and m/s within which two tracks are of one person


class View(IntEnum):
    """How a source stands to a track: the columns of `visible` and `detected`."""

    PRIMARY = 0  # the one source off the robot whose drift its state holds
    SECONDARY = 1  # any other whose view overlaps that one's, and which places it differently
    ABOARD = 2


@dataclass
class Tracks(Rows):
    number: Array  # (n,): its identity
    beliefs: Beliefs
    existence: Array  # probability
    visible: Array  # (n, views): probability that it was detected when it was last in view
    born: Array  # s: the time of its first detection
    detected: Array  # (n, views), s: that of its latest from each
    source: Array  # the number of its primary source, or of the last that was
    released: Array  # whether it has left that one's view, or never had a primary source
    doubted: Array  # whether its secondary source is far poorer than that one
    appeared: Array  # whether it was born on ground that had been watched for a while
    provisional: Array  # whether it was born where a moving view had half uncovered it
    mobile: Array  # whether it has ever moved, or been seen from above
    motion: Array  # share of its recent detections that bear out a motion
    radius: Array  # m; 0 if it has never moved, and the static layer has its shape
    history: Array  # (n, frames, 6): its state after each recent frame

    @classmethod
    def first(
        cls, stamp: float, found: Detections, beliefs: Beliefs, source: Array, view: View
    ) -> "Tracks":
        """One for each detection, as sure to exist, and with no number as yet."""
        count, aboard, seen = len(found), view is View.ABOARD, np.arange(len(View)) == view
        each = count, len(View)
        return cls(
            number=np.full(count, -1),
            beliefs=beliefs,
            existence=np.ones(count),
            visible=np.full(each, np.where(seen, 1.0, 0.5)),  # even odds, until a look
            born=np.full(count, stamp),
            detected=np.full(each, np.where(seen, stamp, -np.inf)),
            source=source,
            released=np.full(count, aboard),
            doubted=np.full(count, False),
            appeared=np.full(count, False),
            provisional=found.truncated & (not aboard),
            mobile=np.full(count, not aboard),
            motion=found.moved * (FIRST_MOTION if aboard else 1.0),
            radius=found.radius,
            history=beliefs.mean[:, :1],
        )

    def without_twins(self) -> "Tracks":
        """Two that have coalesced would share their detections for ever. The older one stays."""
        one, other = pairs_within(self.position, np.full(len(self), TWINS), self.position)
        if len(one) == len(self):
            return self
        apart = length(self.velocity[one] - self.velocity[other])
        twins = (one < other) & (apart < TWINS)
        existence, kept = self.existence.copy(), np.full(len(self), True)
        np.add.at(existence, one[twins], self.existence[other[twins]])
        kept[other[twins]] = False
        return replace(self, existence=np.minimum(existence, 1)).only(kept)

    @cached_property
    def last(self) -> Array:
        """The time of its latest detection."""
        return self.detected.max(axis=1)

    @cached_property
    def new(self) -> Array:
        """Seen only once, and so without a velocity."""
        return self.last == self.born

    @property
    def watched(self) -> Array:
        """Whether its primary source has it in view, and found it there at its last look."""
        return ~self.released & (self.visible[:, View.PRIMARY] > 0.5)

    @property
    def refuted(self) -> Array:
        """Only a poor source sees it: a better one has missed it for longer than it followed it."""
        primary, _, aboard = self.detected.T
        missed = self.last - primary > primary - self.born
        return np.asarray(self.doubted & missed & ~self.released & (aboard <= primary))

    @property
    def motion_confirmed(self) -> Array:
        """Whether its velocity is to be believed: what a scan sees of a wall slides too.

        A sure track that has moved before needs no new proof of a brisk walk. A scan has none to
        give while people walk into their own shadow, or in someone else's steps.
        """
        speed = length(self.velocity)
        proven = self.motion > np.interp(speed, (SLOW, BRISK), MOTION_NEEDED)
        walker = self.mobile & (self.existence > CERTAIN)
        return np.asarray(self.watched | proven | walker & (speed > BRISK))

    @property
    def position(self) -> Array:
        return self.history[:, -1, POSITION]

    @property
    def velocity(self) -> Array:
        return self.history[:, -1, VELOCITY]
