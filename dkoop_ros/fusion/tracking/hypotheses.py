"""What may have become of each track in one update, and the tracks that come of that.

A track takes in every detection in its gate by the probability that it is its own. One that was
seen once has no velocity to choose by, so it branches instead: into one track for each detection
that may be its second.
"""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.fusion.tracking.association import NEGLIGIBLE, Association, Look
from dkoop_ros.fusion.tracking.kalman import Beliefs
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.perception.observation import Detections
from dkoop_ros.settings import PERSON_RADIUS

MOTION_MEMORY = 0.8  # s over which the detections that bear out a motion are counted


@dataclass(frozen=True)
class Hypotheses(Rows):
    """Those of one track are together, the likeliest first."""

    parent: Array  # the track's row
    weight: Array  # probability
    detected: Array  # or else missed
    beliefs: Beliefs
    radius: Array
    moved: Array

    @classmethod
    def of(cls, tracks: Tracks, detections: Detections, pairs: Association) -> "Hypotheses":
        parent = np.concatenate([np.arange(len(tracks)), pairs.track])  # misses, and then pairs
        weight = np.concatenate([pairs.missed, pairs.probability])
        every = cls(
            parent,
            weight,
            detected=np.arange(len(parent)) >= len(tracks),
            beliefs=tracks.beliefs + pairs.beliefs,
            radius=np.concatenate([tracks.radius, detections.radius[pairs.detection]]),
            moved=np.concatenate([tracks.motion, detections.moved[pairs.detection]]),
        )
        order = np.lexsort((-weight, parent))
        return every[order[weight[order] > NEGLIGIBLE]]

    def merged(self, tracks: Tracks, look: Look, stamp: float) -> Tracks:
        """The tracks after a frame with this stamp. A branch that is new has the number -1."""
        likeliest = self.parent != np.concatenate([[-1], self.parent[:-1]])
        starts = likeliest | tracks.new[self.parent]
        (firsts,) = starts.nonzero()
        beliefs, parent = self.beliefs, self.parent[firsts]
        if len(firsts) < len(self):  # squared weights keep two who walk close from merging
            beliefs = beliefs.merged(self.weight**2, starts)
        existence = np.add.reduceat(self.weight, firsts)
        p_detected = np.add.reduceat(self.weight * self.detected, firsts) / existence

        after, found = tracks[parent], p_detected > 0.5
        own = np.arange(len(parent)), look.view[parent]
        since = np.minimum(np.maximum(stamp - after.detected[own], 0), MOTION_MEMORY / 4)
        kept = np.exp(-since / MOTION_MEMORY)
        after.visible[own] = np.maximum(p_detected, ~look.in_view[parent] * after.visible[own])
        after.detected[own] = np.maximum(after.detected[own], np.where(found, stamp, -np.inf))
        after.motion[:] = kept * after.motion + (1 - kept) * self.moved[firsts]
        if not after.mobile.all():
            after.mobile[:] |= after.motion_confirmed
        radius = self.radius[firsts]
        known = np.where(after.radius > 0, after.radius, PERSON_RADIUS)
        after.radius = np.where(radius > 0, (radius + known) / 2, known * after.mobile)
        after.number[~likeliest[firsts]] = -1
        after.beliefs, after.existence = beliefs, np.minimum(existence, 1)
        return after
