"""The motion lifting: the operator acts on observables of tracks.

Both sides follow blobs with a tracker, and keep the flow of the ground that they see. A UAV fits
the operator to its tracks. The predictor applies it to its own, which span the whole fleet's
ground, so that an obstacle keeps its history across borders.
"""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.newcomers import Newcomers
from dkoop_ros.forecast.polytopes import Kind, Polytopes, ellipse_offsets
from dkoop_ros.forecast.uncertainty import Uncertainty
from dkoop_ros.koopman.agent import SAME_FRAME, check_block
from dkoop_ros.models import regression
from dkoop_ros.models.baselines import BASELINES
from dkoop_ros.models.flow import Flow
from dkoop_ros.models.lifting import Lifted, Lifting, Share
from dkoop_ros.models.observables import Observed, is_moving, observe
from dkoop_ros.models.regression import LEG, Legs, LegWatch, Regression
from dkoop_ros.perception import blobs, octagons
from dkoop_ros.perception.association import at_edge
from dkoop_ros.perception.grid import Grid
from dkoop_ros.perception.kalman import POSITION
from dkoop_ros.perception.tracker import Tracker
from dkoop_ros.perception.transform import Transform
from dkoop_ros.settings import Settings

CREDIBLE, CREDIBLE_NEW = 0.15, 0.25  # a track that is less likely to exist is left out
YOUNGEST = 0.7  # s: the filter of a younger track is still settling, and would teach that
JUMP = 0.05  # m: what was noted before a larger correction is not learned from
OVERSHOOT, SPURT = 1.25, 0.3  # nobody is forecast faster than this times their speed, plus m/s


class Motion(Lifting):
    LEARNED = ("tracker", "flow", "_regression", "_uncertainty")
    AWAITS_ROUNDS = False  # its model changes slowly

    flow: Flow

    def __init__(self, settings: Settings, uav: int | None) -> None:
        self._settings, learner, step = settings, settings.learner, settings.forecast.step
        self.shape, self.least_frames = regression.SHAPE, min(learner.window, 4) + 2
        self.tracker, self.flow = Tracker(max(learner.window * step, 2 * LEG)), Flow()
        self._legs, self._regression = LegWatch(), Regression(learner.forgetting)
        self._newcomers, self._uncertainty = Newcomers(), Uncertainty(settings)
        self._times = step * np.arange(settings.forecast.horizon + 1)

    def lift(self, grid: Grid, structure: Array, seen: Array, z: Array) -> Lifted:
        found, others = blobs.find_blobs(grid, structure)
        self.tracker.update(grid.stamp, found[found[:, blobs.CUT] == 0], seen)
        if self._legs.due(self.tracker.time) and (legs := self._learn_flow(*self._observe(), seen)):
            self._regression.add(legs, z)
        return Lifted(found, structure | others, *self._regression.system(z))

    def check_share(self, share: Share) -> None:
        """A Z_i of another shape, as from another release, is no reason to refuse the blobs."""
        check_block(share.z, share.z.shape, share.sender)
        share.check_rows(blobs.COLUMNS, sizes=[blobs.RADIUS, blobs.MASS])

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        """One moving ellipse for each track."""
        for frame in _frames(fresh):
            seen = np.concatenate([share.seen for share in frame])
            self._newcomers.forget_uncovered(self.tracker, seen)
            self.tracker.update(frame[-1].stamp, blobs.fuse([s.rows for s in frame]), seen)
        seen = np.concatenate([share.seen for share in live])
        rows, now = self._observe()
        if self._legs.due(now.time):
            self._learn_flow(rows, now, seen)
        tracks = self.tracker.tracks[rows]
        velocities = self._velocities(rows, now, live)
        entering = self._newcomers.entering(stamp, tracks, seen)
        if self._settings.forecast.model != "still":
            velocities = velocities + entering
        centres = now.place + self._times[:, None, None] * velocities

        moving = is_moving(now.velocity)
        angle = np.where(moving, np.arctan2(now.velocity[:, 1], now.velocity[:, 0]), 0.0)
        covariances = self._uncertainty.covariances(self.tracker, rows, moving, angle, centres)
        doubt = ellipse_offsets(covariances, self._settings.delta)
        body = np.zeros(doubt.shape) + tracks.radius[:, None]
        kind = np.where(moving | tracks.new, Kind.MOVING.value, Kind.STANDING.value)
        return Polytopes(kind, angle, centres, body, doubt)

    def correct(self, change: Transform, steady: Array) -> None:
        places = self.tracker.tracks.history[:, -1:, POSITION].reshape(-1, 2)
        moved = ~octagons.inside(steady, places)
        self.tracker.move(moved, change)
        if np.abs(change.places(places) - places)[moved].max(initial=0) > JUMP:
            self._legs = LegWatch()
            self._uncertainty.forget_pending()

    def _observe(self) -> tuple[Array, Observed]:
        """The rows of the credible tracks, and their observables."""
        tracks = self.tracker.tracks
        (rows,) = (tracks.existence > np.where(tracks.new, CREDIBLE_NEW, CREDIBLE)).nonzero()
        return rows, observe(self.tracker, rows, self.flow, self._settings)

    def _learn_flow(self, rows: Array, now: Observed, seen: Array) -> Legs | None:
        """Add the legs that have just ended to the flow, and return them, if there are any.

        A leg counts if it was expected to end in view. To ask whether it did would favour the slow.
        """
        tracks = self.tracker.tracks
        detected = now.time - tracks.last[rows] < regression.SAMPLING
        sound = detected & (now.time - tracks.born[rows] > YOUNGEST)
        sound &= ~at_edge(now.place + LEG * now.velocity, seen)
        legs = self._legs.follow(self.tracker, now, sound)
        if not legs or not len(legs.place):
            return None
        some = legs.in_sight & is_moving(legs.velocity)
        self.flow.add(legs.place[some], legs.velocity[some], legs.change[some])
        return legs

    def _velocities(self, rows: Array, now: Observed, live: Sequence[Share]) -> Array:
        """Each track's mean velocity until each step, (steps, n, 2); or (n, 2) for all steps."""
        settings = self._settings.forecast
        if settings.model in BASELINES:
            return BASELINES[settings.model](self.tracker, rows, settings.step)
        models = [share.z for share in live if share.z.shape == self.shape and share.z.any()]
        z = np.mean(models, axis=0) if models else np.zeros(self.shape)
        velocities = regression.mean_velocities(z, now, self._times)
        limit = OVERSHOOT * np.linalg.norm(now.velocity, axis=-1, keepdims=True) + SPURT
        speeds = np.linalg.norm(velocities, axis=-1, keepdims=True)
        return velocities * limit / np.maximum(speeds, limit)


def _frames(shares: Sequence[Share]) -> list[list[Share]]:
    """The shares in order of time, with those of one instant together."""
    frames: list[list[Share]] = []
    for share in sorted(shares, key=lambda share: (share.stamp, share.sender)):
        if not frames or share.stamp - frames[-1][0].stamp > 2 * SAME_FRAME:
            frames.append([])
        frames[-1].append(share)
    return frames
