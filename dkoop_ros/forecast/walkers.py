"""The forecast under the motion lifting: one moving ellipse for each track."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import Kind, Polytopes, ellipse_offsets
from dkoop_ros.forecast.uncertainty import Uncertainty
from dkoop_ros.koopman.agent import SAME_FRAME
from dkoop_ros.perception import blobs, motion, octagons
from dkoop_ros.perception.association import at_edge
from dkoop_ros.perception.kalman import DRIFT, POSITION
from dkoop_ros.perception.tracker import Tracker
from dkoop_ros.perception.uav import Share
from dkoop_ros.settings import Settings

CREDIBLE, CREDIBLE_NEW = 0.15, 0.25  # a track that is less likely to exist is left out
# Someone who appears on ground that was in view has no velocity yet, but has most likely come from
# outside. They are taken to walk towards the middle of the view, more slowly within MIDDLE of it.
ENTERING, MIDDLE = 1.0, 3.0  # m/s, m
WATCHED = 2.0  # s for which the ground must have been in view
OVERSHOOT = 1.25  # whatever was learned, nobody is sent off faster than this times their pace


class Walkers:
    """Tracks span the whole fleet's ground, so an obstacle keeps its history across borders."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._window = settings.forecast, settings.learner.window
        self.tracker = Tracker(self._window * settings.forecast.step)
        self._uncertainty, self._delta = Uncertainty(settings), settings.delta
        self._views: deque[tuple[float, Array]] = deque()
        self._uncovered = np.empty(0, dtype=int)  # numbers of tracks
        self._steps = np.arange(settings.forecast.horizon + 1)[:, None, None]

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        self._follow(fresh)
        seen = np.concatenate([share.seen for share in live])
        watched = self._watched(stamp, seen)
        tracks, step = self.tracker.tracks, self._settings.step
        (shown,) = (tracks.existence > np.where(tracks.new, CREDIBLE_NEW, CREDIBLE)).nonzero()
        tracks = tracks[shown]
        displacements = motion.displacements(self.tracker, shown, step, self._window)
        moving = motion.is_moving(displacements, step)
        centres = self._centres(shown, displacements, moving, live)
        newcomers, places = tracks.new, centres[0, tracks.new]
        if len(places):
            came = octagons.inside(watched, places)  # the others were uncovered by a moving view
            self._uncovered = tracks.number[newcomers][~came & at_edge(places, seen)]
            pace = np.linalg.norm(displacements[newcomers, 0], axis=1) / step
            speed = came * np.maximum(ENTERING - pace, 0) * (self._settings.model != "still")
            centres[:, newcomers] += step * self._steps * speed[:, None] * _inward(places, seen)

        angle = np.where(moving, np.arctan2(displacements[:, 0, 1], displacements[:, 0, 0]), 0.0)
        covariances = self._uncertainty.covariances(self.tracker, shown, moving, angle, centres)
        doubt = ellipse_offsets(covariances, self._delta)
        body = np.zeros(doubt.shape) + tracks.radius[:, None]
        kind = np.where(moving | tracks.new, Kind.MOVING.value, Kind.STANDING.value)
        return Polytopes(kind, angle, centres, body, doubt)

    def _follow(self, fresh: Sequence[Share]) -> None:
        frames: list[list[Share]] = []
        for share in sorted(fresh, key=lambda share: (share.stamp, share.sender)):
            if not frames or share.stamp - frames[-1][0].stamp > 2 * SAME_FRAME:
                frames.append([])
            frames[-1].append(share)
        for frame in frames:
            seen = np.concatenate([share.seen for share in frame])
            # A blob that is half uncovered moves with the view's edge, so its track starts anew.
            tracks = self.tracker.tracks
            if (again := np.isin(tracks.number, self._uncovered) & tracks.new).any():
                again[again] = octagons.inside(seen, tracks.history[again, -1, POSITION])
                self.tracker.forget(again)
            self.tracker.update(frame[-1].stamp, blobs.fuse([s.rows for s in frame]), seen)

    def _centres(
        self, shown: Array, displacements: Array, moving: Array, live: Sequence[Share]
    ) -> Array:
        """Where the tracks will be, (steps, n, 2)."""
        tracker, step, steps = self.tracker, self._settings.step, self._steps
        state = tracker.tracks.history[shown, -1]
        if self._settings.model == "still":
            return state[:, POSITION] + np.zeros(steps.shape)
        if self._settings.model == "constant_velocity":
            span = np.clip(tracker.time - tracker.tracks.born[shown], step / 3, step)
            change = state - tracker.states(shown, tracker.time - span)
            velocity = (change[:, POSITION] + change[:, DRIFT]) / span[:, None]
            return state[:, POSITION] + steps * step * velocity
        gains = motion.gains(np.mean([share.z for share in live], axis=0), len(steps))
        travel = np.einsum("hnk,nkc->hnc", gains[:, moving.astype(int)], displacements)
        pace = np.linalg.norm(displacements, axis=-1, keepdims=True).max(axis=1)
        length = np.linalg.norm(travel, axis=-1, keepdims=True) + 1e-12
        return state[:, POSITION] + travel * np.minimum(1, OVERSHOOT * steps * pace / length)

    def _watched(self, stamp: float, seen: Array) -> Array:
        """The ground that was seen a while ago."""
        views = self._views
        while len(views) > 1 and views[1][0] <= stamp - WATCHED:
            views.popleft()
        views.append((stamp, seen))
        return views[0][1] if len(views) > 1 else seen[:0]


def _inward(places: Array, seen: Array) -> Array:
    """From (n, 2) places towards the middle of the seen ground: of length 1, or less near it."""
    areas = octagons.areas(seen)
    inward = areas @ seen[:, :2] / max(areas.sum(), 1e-9) - places
    return inward / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), MIDDLE)
