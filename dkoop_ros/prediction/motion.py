"""The motion lifting: the operator acts on observables of tracks.

Both sides follow blobs with a tracker. A UAV learns the flow of its own ground from its tracks, and
fits Z to them. The predictor applies both to its own tracks, which span the whole fleet's ground,
so that an obstacle keeps its history across borders.
"""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.fusion.tracking.association import with_seams_closed
from dkoop_ros.fusion.tracking.fusion import Fusion
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.koopman.agent import check_block
from dkoop_ros.perception.grid import peaks
from dkoop_ros.perception.grid.peaks import Blobs
from dkoop_ros.perception.grid.plateaus import are_stubs
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction import operator
from dkoop_ros.prediction.baselines import BASELINES
from dkoop_ros.prediction.branches import Branches
from dkoop_ros.prediction.flow import Flow
from dkoop_ros.prediction.learner import Learner
from dkoop_ros.prediction.lifting import Lifted, Lifting, Share
from dkoop_ros.prediction.neighbours import NeighbourBuffer, instants
from dkoop_ros.prediction.newcomers import Newcomers
from dkoop_ros.prediction.observables import Observables, Sample, is_moving
from dkoop_ros.prediction.operator import WINDOW, OperatorFit
from dkoop_ros.prediction.polytopes import Kind, Polytopes, ellipse_offsets
from dkoop_ros.prediction.sliding import confine
from dkoop_ros.prediction.uncertainty import Uncertainty
from dkoop_ros.settings import Settings

FEWEST_FRAMES = 6  # for a track to settle, and then go a few steps
JUMP = 0.05  # m: what was noted before a larger correction is not learned from
PACE_FACTOR, PACE_MARGIN = (
    1.25,
    0.3,
)  # nobody is forecast faster than this times their preferred speed + m/s


class Motion(Lifting):
    AWAITS_ROUNDS = False  # its model changes slowly

    flow: Flow

    def __init__(self, settings: Settings, uav: int | None) -> None:
        self._settings, learner, step = settings, settings.learner, settings.forecast.step
        self.shape, self.least_frames = operator.SHAPE, min(learner.window + 2, FEWEST_FRAMES)
        self.tracker, self.flow = Tracker(max(learner.window * step, 2 * WINDOW)), Flow()
        self._regression = OperatorFit(learner.forgetting)
        self._newcomers, self._uncertainty = Newcomers(), Uncertainty(settings)
        self._views, self._seen = list[Octagons](), octagons.NONE
        self.fusion = Fusion(self.tracker) if settings.scan.enabled and uav is None else None
        self._z = np.zeros(self.shape)  # the fleet's model, which outlasts the fleet
        self._neighbours = NeighbourBuffer()
        self._times = step * np.arange(settings.forecast.horizon + 1)
        self._observables = Observables(settings, self._times[-1] if uav is None else 0.0)
        self._interpolation = operator.interpolation(self._times)
        self._learner = Learner(self.tracker, self._observables, self.flow, self._regression)

    def lift(self, grid: Grid, structure: Array) -> Lifted:
        found, others = peaks.find_blobs(grid, structure)
        return Lifted(found.rows, structure | others)

    def learn(self, share: Share) -> tuple[Array, Array]:
        newest: dict[int, Share] = {}
        for frame in instants(self._neighbours.take_before(share)):
            found, _ = peaks.fuse([Blobs.from_rows(each.rows) for each in frame])
            seen = self._ground(frame)
            found = with_seams_closed(found, seen)
            self.tracker.update(frame[-1].stamp, found[~found.cut], seen)
            newest |= {each.sender: each for each in frame}
        if newest:
            self._learner.update(share.seen, self._ground([*newest.values()]), share.z)
        self._neighbours.add(share)
        return self._regression.system(share.z)

    def receive_share(self, share: Share) -> None:
        self._neighbours.add(share)

    def check_share(self, share: Share) -> None:
        """A Z_i of another shape, as from another release, is no reason to refuse the blobs."""
        check_block(share.z, share.z.shape, share.sender)
        share.check_width(peaks.COLUMNS)
        found = Blobs.from_rows(share.rows)
        share.check_sizes(np.minimum(found.radius, found.mass))

    def see(self, scan: PlacedScan, transform: Transform, mapped: Octagons) -> Octagons:
        assert self.fusion
        return self.fusion.take_scan(scan, transform, mapped)

    def forecast(
        self, stamp: float, fresh: Sequence[Share], live: Sequence[Share], walls: Octagons
    ) -> Polytopes:
        """The people, and the tips of walls that looked like people to one UAV."""
        still = [share.structures.still for share in live if share.structures]
        pieces = Octagons.joined(still or [octagons.NONE])
        for frame in instants(fresh):
            self._track(frame, pieces)
        people = self._people(stamp, live, walls)
        if not len(pieces):
            return people
        found = Blobs.from_rows(np.concatenate([share.rows for share in live]))
        stubs = found[are_stubs(found, pieces)]
        shapes = Octagons.discs(stubs.position, stubs.radius)
        return Polytopes.joined([people, Polytopes.fixed(Kind.WALL, shapes, len(self._times))])

    def _people(self, stamp: float, live: Sequence[Share], walls: Octagons) -> Polytopes:
        """One moving ellipse for each track, and one more for each other way that it may go."""
        seen, now = self._ground(live), self._observables.sample(self.tracker)
        tracks, (branches, velocities) = self.tracker.tracks[now.rows], self._branches(now, live)
        entering = self._newcomers.entering(stamp, tracks, seen)
        which, confirmed = branches.track, tracks.motion_confirmed
        if self._settings.forecast.model != "still":
            velocities = velocities + entering[which]
        travel = self._times[:, None, None] * velocities * confirmed[which, None]
        centres = confine(now.position[which] + travel, walls)

        moving = is_moving(now.velocity) & confirmed
        angle = np.where(moving, np.angle(as_complex(now.velocity)), 0.0)[which]
        covariances = self._uncertainty.covariances(
            self.tracker, now.rows[which], moving[which], angle, centres, branches
        )
        uncertainty = ellipse_offsets(covariances, self._settings.delta)
        footprint = np.zeros(uncertainty.shape) + tracks.radius[which, None]
        kind = np.where(moving | tracks.new & confirmed, Kind.MOVING.value, Kind.STANDING.value)
        return branches.weigh(Polytopes(kind[which], angle, centres, footprint, uncertainty))

    def correct(self, change: Transform, steady: Octagons, aboard: bool) -> None:
        positions = self.tracker.tracks.position
        moved = np.where(self.tracker.scanned, aboard, ~steady.contain(positions))
        self.tracker.move(moved, change)
        if np.abs(change.apply(positions) - positions)[moved].max(initial=0) > JUMP:
            self._uncertainty.forget_pending()

    def _track(self, frame: Sequence[Share], walls: Octagons) -> None:
        """Take in the shares of one instant, given the walls that the UAVs see."""
        seen = self._ground(frame)
        self._newcomers.forget_uncovered(self.tracker, seen)
        views = [Blobs.from_rows(share.rows) for share in frame]
        found, view = peaks.fuse([v[~are_stubs(v, walls)] for v in views] if len(walls) else views)
        if not self.fusion:
            self.tracker.update(frame[-1].stamp, found, seen)
            return
        found = with_seams_closed(found, seen)
        for number, share in enumerate(frame):
            self.fusion.take_view(share.sender, share.stamp, found[view == number], share.seen)

    def _ground(self, shares: Sequence[Share]) -> Octagons:
        """All that they see. While no view changes, it is one object, which keeps its facets."""
        if (views := [share.seen for share in shares]) != self._views:
            self._views, self._seen = views, Octagons.joined(views or [octagons.NONE])
        return self._seen

    def _branches(self, now: Sample, live: Sequence[Share]) -> tuple[Branches, Array]:
        """With each one's mean velocity until each step, (steps, b, 2); or (b, 2) for all steps."""
        settings, times = self._settings.forecast, self._times
        if settings.model in BASELINES:
            velocities = BASELINES[settings.model](self.tracker, now.rows, settings.step)
            return Branches.straight(len(now.rows), len(times)), velocities
        if live:
            models = [s.z for s in live if s.z.shape == self.shape and np.count_nonzero(s.z)]
            self._z = sum(models, np.zeros(self.shape)) / max(len(models), 1)
        if not self._z.any() and not self.flow:  # nothing has been learned, as with no UAV
            return Branches.straight(len(now.rows), len(times)), now.velocity

        observed = self._observables.lift(self.tracker, now, self.flow)
        branches = observed.particles.branches(times)
        by_flow = branches.deviation / np.maximum(times, settings.step)[:, None, None]
        by_z = (self._interpolation @ self._z @ observed.psi)[branches.track].swapaxes(0, 1)
        # At a fork, Z has learned the mean of the branches, which is no part of any that is known.
        by_z *= np.where(branches.probability < 1, 1 - branches.trust, 1)[:, None]
        velocities = now.velocity[branches.track] + by_z + by_flow
        limit = PACE_FACTOR * now.preferred_speed[branches.track] + PACE_MARGIN
        return branches, velocities * (limit / np.maximum(length(velocities), limit))[..., None]
