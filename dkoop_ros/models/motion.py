"""The motion lifting: the operator acts on observables of tracks.

Both sides follow blobs with a tracker, and keep the flow of the ground that they see. A UAV fits
the operator to its tracks. The predictor applies it to its own, which span the whole fleet's
ground, so that an obstacle keeps its history across borders.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.forecast.newcomers import Newcomers
from dkoop_ros.forecast.polytopes import Kind, Polytopes, ellipse_offsets
from dkoop_ros.forecast.uncertainty import Uncertainty
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.koopman.agent import SAME_FRAME, check_block
from dkoop_ros.models import regression
from dkoop_ros.models.baselines import BASELINES
from dkoop_ros.models.flow import Flow
from dkoop_ros.models.lifting import Lifted, Lifting, Share
from dkoop_ros.models.observables import Observables, Observed, is_moving
from dkoop_ros.models.regression import LEG, Legs, LegWatch, Regression
from dkoop_ros.sensing import blobs
from dkoop_ros.sensing.blobs import Blobs
from dkoop_ros.sensing.scan import PlacedScan
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.association import at_edge
from dkoop_ros.tracking.fusion import Fusion
from dkoop_ros.tracking.tracker import Tracker

CREDIBLE, CREDIBLE_NEW = 0.15, 0.25  # a track that is less likely to exist is left out
YOUNGEST = 0.7  # s: the filter of a younger track is still settling, and would teach that
FEWEST_FRAMES = 6  # for a track to settle, and then go one leg
JUMP = 0.05  # m: what was noted before a larger correction is not learned from
OVERSHOOT, SPURT = 1.25, 0.3  # nobody is forecast faster than this times their speed, plus m/s


class Motion(Lifting):
    LEARNED = ("tracker", "flow", "_regression", "_uncertainty")
    AWAITS_ROUNDS = False  # its model changes slowly

    flow: Flow

    def __init__(self, settings: Settings, uav: int | None) -> None:
        self._settings, learner, step = settings, settings.learner, settings.forecast.step
        self.shape, self.least_frames = regression.SHAPE, min(learner.window + 2, FEWEST_FRAMES)
        self.tracker, self.flow = Tracker(max(learner.window * step, 2 * LEG)), Flow()
        self._legs, self._regression = LegWatch(), Regression(learner.forgetting)
        self._newcomers, self._uncertainty = Newcomers(), Uncertainty(settings)
        self._views, self._seen = list[Octagons](), octagons.NONE
        self.fusion = Fusion(self.tracker) if settings.scan.enabled and uav is None else None
        self._z = np.zeros(self.shape)  # the fleet's model, which outlasts the fleet
        self._observables = Observables(settings)
        self._times = step * np.arange(settings.forecast.horizon + 1)
        self._interpolation = regression.interpolation(self._times)

    def lift(self, grid: Grid, structure: Array, seen: Octagons, z: Array) -> Lifted:
        found, others = blobs.find_blobs(grid, structure)
        self.tracker.update(grid.stamp, found[~found.cut], seen)
        if self._legs.due(self.tracker.time) and (legs := self._learn_flow(self._observe(), seen)):
            self._regression.add(legs, z)
        return Lifted(found.rows, structure | others, *self._regression.system(z))

    def check_share(self, share: Share) -> None:
        """A Z_i of another shape, as from another release, is no reason to refuse the blobs."""
        check_block(share.z, share.z.shape, share.sender)
        share.check_width(blobs.COLUMNS)
        found = Blobs.from_rows(share.rows)
        share.check_sizes(np.minimum(found.radius, found.mass))

    def see(self, scan: PlacedScan, transform: Transform) -> Octagons:
        assert self.fusion
        return self.fusion.take_scan(scan, transform)

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        """One moving ellipse for each track."""
        for frame in _frames(fresh):
            self._track(frame)
        seen, now = self._ground(live), self._observe()
        if self._legs.due(now.time):
            self._learn_flow(now, seen)
        tracks, velocities = self.tracker.tracks[now.rows], self._velocities(now, live)
        entering = self._newcomers.entering(stamp, tracks, seen)
        if self._settings.forecast.model != "still":
            velocities = velocities + entering
        stirred = tracks.stirred
        velocities = velocities * stirred[:, None]
        centres = now.place + self._times[:, None, None] * velocities

        moving = is_moving(now.velocity) & stirred
        angle = np.where(moving, np.angle(as_complex(now.velocity)), 0.0)
        covariances = self._uncertainty.covariances(self.tracker, now.rows, moving, angle, centres)
        uncertainty = ellipse_offsets(covariances, self._settings.delta)
        footprint = np.zeros(uncertainty.shape) + tracks.radius[:, None]
        kind = np.where(moving | tracks.new & stirred, Kind.MOVING.value, Kind.STANDING.value)
        return Polytopes(kind, angle, centres, footprint, uncertainty)

    def correct(self, change: Transform, steady: Octagons, aboard: bool) -> None:
        places = self.tracker.tracks.place
        moved = np.where(self.tracker.scanned, aboard, ~steady.contain(places))
        self.tracker.move(moved, change)
        if np.abs(change.places(places) - places)[moved].max(initial=0) > JUMP:
            self._legs = LegWatch()
            self._uncertainty.forget_pending()

    def _track(self, frame: Sequence[Share]) -> None:
        """Take in the shares of one instant."""
        seen = self._ground(frame)
        self._newcomers.forget_uncovered(self.tracker, seen)
        found, view = blobs.fuse([Blobs.from_rows(share.rows) for share in frame])
        if not self.fusion:
            self.tracker.update(frame[-1].stamp, found, seen)
            return
        found = replace(found, cut=found.cut & at_edge(found.place, seen))
        for number, share in enumerate(frame):
            self.fusion.take_view(share.sender, share.stamp, found[view == number], share.seen)

    def _ground(self, shares: Sequence[Share]) -> Octagons:
        """All that they see. While no view changes, it is one object, which keeps its facets."""
        if (views := [share.seen for share in shares]) != self._views:
            self._views, self._seen = views, Octagons.joined(views or [octagons.NONE])
        return self._seen

    def _observe(self) -> Observed:
        """The tracks that are credible."""
        tracks = self.tracker.tracks
        (rows,) = (tracks.existence > np.where(tracks.new, CREDIBLE_NEW, CREDIBLE)).nonzero()
        return self._observables.of(self.tracker, rows, self.flow)

    def _learn_flow(self, now: Observed, seen: Octagons) -> Legs | None:
        """Add the legs that have just ended to the flow, and return them, if there are any.

        A leg counts if it was expected to end in view. To ask whether it did would favour the slow.
        """
        tracks = self.tracker.tracks
        sound = (tracks.last > now.time - regression.SAMPLING) & (tracks.born < now.time - YOUNGEST)
        sound &= tracks.stirred
        sound = sound[now.rows] & ~at_edge(now.place + LEG * now.velocity, seen)
        legs = self._legs.follow(self.tracker, now, sound)
        if not legs or not len(legs.place):
            return None
        (some,) = (legs.in_sight & is_moving(legs.velocity)).nonzero()
        self.flow.add(*(part.take(some, 0) for part in (legs.place, legs.velocity, legs.change)))
        return legs

    def _velocities(self, now: Observed, live: Sequence[Share]) -> Array:
        """Each track's mean velocity until each step, (steps, n, 2); or (n, 2) for all steps."""
        settings = self._settings.forecast
        if settings.model in BASELINES:
            return BASELINES[settings.model](self.tracker, now.rows, settings.step)
        if live:
            models = [s.z for s in live if s.z.shape == self.shape and np.count_nonzero(s.z)]
            self._z = sum(models, np.zeros(self.shape)) / max(len(models), 1)
        velocities = now.velocity + (self._interpolation @ self._z @ now.psi).swapaxes(0, 1)
        limit = OVERSHOOT * length(now.velocity) + SPURT
        return velocities * (limit / np.maximum(length(velocities), limit))[..., None]


def _frames(shares: Sequence[Share]) -> list[list[Share]]:
    """The shares in order of time, with those of one instant together."""
    frames: list[list[Share]] = []
    for share in sorted(shares, key=lambda share: (share.stamp, share.sender)):
        if not frames or share.stamp - frames[-1][0].stamp > 2 * SAME_FRAME:
            frames.append([])
        frames[-1].append(share)
    return frames
