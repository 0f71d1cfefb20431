"""What to make of a track that has been seen only once, and so has no velocity of its own."""

from collections import deque

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.fusion.tracking.association import at_edge
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons

# Someone who appears on ground that was in view has most likely come from outside. They are taken
# to walk towards the middle of the view, more slowly within MIDDLE of it.
ENTERING, MIDDLE = 1.0, 3.0  # m/s, m
WATCHED = 2.0  # s for which the ground must have been in view


class Newcomers:
    def __init__(self) -> None:
        self._views: deque[tuple[float, Octagons]] = deque()
        self._uncovered = np.empty(0, dtype=int)  # numbers of tracks that a moving view found

    def entering(self, stamp: float, tracks: Tracks, seen: Octagons) -> Array:
        """The (n, 2) velocities to add to the tracks' own: zero for all but those who came in."""
        watched, added = self._watched(stamp, seen), np.zeros((len(tracks), 2))
        if np.count_nonzero(tracks.new):
            positions, speeds = tracks.position[tracks.new], length(tracks.velocity[tracks.new])
            came = watched.contain(positions)
            self._uncovered = tracks.number[tracks.new][~came & at_edge(positions, seen)]
            lacking = came * np.maximum(ENTERING - speeds, 0)
            added[tracks.new] = lacking[:, None] * _inward(positions, seen)
        return added

    def forget_uncovered(self, tracker: Tracker, seen: Octagons) -> None:
        """A blob that is half uncovered moves with the view's edge, so its track starts anew."""
        tracks = tracker.tracks
        if len(self._uncovered):
            again = np.isin(tracks.number, self._uncovered) & tracks.new
            again[again] = seen.contain(tracks.position[again])
            tracker.forget(again)

    def _watched(self, stamp: float, seen: Octagons) -> Octagons:
        """The ground that was seen a while ago."""
        views = self._views
        while len(views) > 1 and views[1][0] <= stamp - WATCHED:
            views.popleft()
        views.append((stamp, seen))
        return views[0][1] if len(views) > 1 else octagons.NONE


def _inward(positions: Array, seen: Octagons) -> Array:
    """From (n, 2) positions towards the middle of the seen ground: of length 1, or less near it."""
    inward = seen.areas @ seen.centre / max(seen.areas.sum(), 1e-9) - positions
    return inward / np.maximum(length(inward), MIDDLE)[:, None]
