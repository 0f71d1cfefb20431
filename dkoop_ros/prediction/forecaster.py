"""From tracks to polytopes, by the operator Z and the flow."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction import operator
from dkoop_ros.prediction.baselines import BASELINES
from dkoop_ros.prediction.branches import Branches
from dkoop_ros.prediction.corners import round_corners
from dkoop_ros.prediction.layers import Layers
from dkoop_ros.prediction.observables import Observables, Sample, is_moving
from dkoop_ros.prediction.polytopes import Kind, Polytopes, ellipse_offsets
from dkoop_ros.prediction.sliding import confine
from dkoop_ros.prediction.uncertainty import SPEED_FACTOR, Uncertainty
from dkoop_ros.settings import PERSON_RADIUS, RUNNING, Settings

SPEED_MARGIN = 0.3  # m/s beyond SPEED_FACTOR times their preferred speed: nobody is forecast faster
# Someone who appears on ground that was in view has most likely come from outside. They are taken
# to walk towards the middle of the view, more slowly within MIDDLE of it.
ENTERING, MIDDLE = 1.0, 3.0  # m/s, m


class Forecaster:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._times = settings, settings.forecast.times
        self.z, self.flow = np.zeros((0, *operator.SHAPE)), Layers()
        self.uncertainty = Uncertainty(settings)
        self._observables = Observables(settings, self._times[-1])
        self._interpolation = operator.interpolation(self._times)

    def set_model(self, z: Array, flow: Layers) -> None:
        """Before each forecast, as `z` holds an operator for each of the tracks."""
        self.z, self.flow = z * (self._settings.forecast.model != "flow_alone"), flow

    def forecast(self, tracker: Tracker, ground: Octagons, walls: DistanceField) -> Polytopes:
        """One moving ellipse for each track, and one more for each other way that it may go."""
        now = self._observables.sample(tracker, self.flow)
        tracks = tracker.tracks[now.rows]
        branches, velocities = self._branches(tracker, now, walls)
        which, confirmed = branches.track, now.confirmed
        if self._settings.forecast.model != "still":
            velocities = velocities + _entering(tracks, ground)[which]
        travel = self._times[:, None, None] * velocities * confirmed[which, None]
        centres = confine(now.position[which] + travel, walls)

        moving = is_moving(now.velocity) & confirmed
        angle = np.where(moving, np.angle(as_complex(now.velocity)), 0.0)[which]
        covariances = self.uncertainty.covariances(
            tracker, now.rows[which], moving[which], angle, centres, branches
        )
        uncertainty = ellipse_offsets(covariances, self._settings.delta)
        radius = np.where(tracks.radius > 0, tracks.radius, PERSON_RADIUS * moving)
        footprint = np.zeros(uncertainty.shape) + radius[which, None]
        kind = np.where(moving | tracks.new & confirmed, Kind.MOVING.value, Kind.STANDING.value)
        return branches.weigh(Polytopes(kind[which], angle, centres, footprint, uncertainty))

    def _branches(
        self, tracker: Tracker, now: Sample, walls: DistanceField
    ) -> tuple[Branches, Array]:
        """With each one's mean velocity until each step, (steps, b, 2); or (b, 2) for all steps."""
        settings, times = self._settings.forecast, self._times
        if settings.model in BASELINES:
            velocities = BASELINES[settings.model](tracker, now.rows, settings.step)
            return Branches.straight(len(now.rows), len(times)), velocities
        observed = self._observables.lift(tracker, now, self.flow)
        branches, unknown = observed.particles.branches(times), ~observed.particles.known
        if walls and self._settings.uses_flow and np.count_nonzero(unknown):
            guessed = round_corners(now.position, now.velocity, times, walls)
            branches = branches.replaced(unknown, guessed)
        by_z = self._interpolation @ self.z[now.rows] @ observed.psi
        by_z = by_z[branches.track].swapaxes(0, 1)
        # At a fork, Z has learned the mean of the branches, which is no part of any that is known.
        by_z *= np.where(branches.probability < 1, 1 - branches.trust, 1)[:, None]
        # Z is learned mostly from people on foot, and a rider's observables lie far beyond theirs.
        by_z *= (RUNNING / np.maximum(length(now.velocity), RUNNING))[branches.track, None] ** 2
        velocities = now.velocity[branches.track] + by_z + branches.veering(times)
        limit = SPEED_FACTOR * now.preferred_speed[branches.track] + SPEED_MARGIN
        return branches, velocities * (limit / np.maximum(length(velocities), limit))[..., None]


def _entering(tracks: Tracks, ground: Octagons) -> Array:
    """The (n, 2) velocities to add to those of tracks that have been seen only once."""
    if not np.count_nonzero(came := tracks.new & tracks.appeared):
        return np.zeros((len(tracks), 2))
    inward = ground.areas @ ground.centre / max(ground.areas.sum(), 1e-9) - tracks.position
    lacking = came * np.maximum(ENTERING - length(tracks.velocity), 0)
    return np.asarray(inward * (lacking / np.maximum(length(inward), MIDDLE))[:, None])
