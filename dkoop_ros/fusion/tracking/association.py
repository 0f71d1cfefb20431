"""Which detection belongs to which track. The cost follows the number of pairs that are near."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.fusion.tracking.kalman import IDENTITY, Beliefs, Measurement, Mode, density
from dkoop_ros.fusion.tracking.sensor import SensorModel
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.geometry.octagons import Octagons, normals
from dkoop_ros.perception.grid.peaks import Blobs
from dkoop_ros.perception.scan.scan import PlacedScan

GATE, WIDEST_GATE = 4.0, 7.0  # deviations, and m
OUTLIER_SHARE, OUTLIER_ERROR = 0.001, 0.3  # of the detections, and their further error in m
MERGING = 0.4  # m from a blob within which two people may both be in it
NEGLIGIBLE = 1e-3  # probability
ROUNDS = 10  # of belief propagation, at most
FLANK = 0.35  # m from a blob's centre, within which an edge of the view cuts it
_FLANKS = FLANK * normals(0.0)[::2]
_OUTLIER = OUTLIER_ERROR**2 * IDENTITY


@dataclass(frozen=True)
class Detections:
    """One frame's m blobs."""

    stamp: float
    in_view: Callable[[Array], Array]  # whether someone at each of (n, 2) positions would show
    area: float  # of that ground, m²
    positions: Array  # (m, 2)
    radii: Array  # (m,)
    cut: Array  # (m,): whether it reaches past the seen ground
    moved: Array  # (m,): from 0 to 1, how surely it has moved to where it is

    @classmethod
    def of(cls, stamp: float, blobs: Blobs, seen: Octagons) -> "Detections":
        cut = with_seams_closed(blobs, seen).cut
        area, moved = seen.areas.sum(), np.ones(len(cut))
        return cls(stamp, seen.contain, area, blobs.position, blobs.radius, cut, moved)

    @classmethod
    def in_scan(cls, scan: PlacedScan, blobs: Blobs, moved: Array) -> "Detections":
        shown = blobs.position, blobs.radius, blobs.cut
        return cls(scan.stamp, scan.would_show, scan.area, *shown, moved)


def with_seams_closed(blobs: Blobs, seen: Octagons) -> Blobs:
    """A blob on a border between two views is whole, though each of them cut it."""
    if not np.count_nonzero(blobs.cut):
        return blobs
    cut = blobs.cut.copy()
    cut[cut] = at_edge(blobs.position[cut], seen)
    return replace(blobs, cut=cut)


def at_edge(positions: Array, seen: Octagons) -> Array:
    """Whether someone at each of the (n, 2) positions would reach past the seen ground."""
    flanks = (positions[:, None] + _FLANKS).reshape(-1, 2)
    return np.asarray(~seen.contain(flanks).reshape(-1, len(_FLANKS)).all(axis=1))


@dataclass(frozen=True)
class Association:
    """The p pairs of a track and a detection in its gate, and what is left of both."""

    track: Array  # (p,) rows
    detection: Array  # (p,) rows
    probability: Array  # (p,)
    beliefs: Beliefs  # of the track, if the detection is its own
    missed: Array  # (n,): probability that a track exists, and was not detected
    in_view: Array  # (n,)
    unexplained: Array  # (m,): probability that a detection is new or false


@dataclass(frozen=True)
class _Gated:
    """The p pairs of a track and a detection in its gate."""

    track: Array  # (p,) rows
    detection: Array  # (p,) rows
    modes: Array  # (p, 3): the track's
    innovation: Array  # y, (p, 3, 2)
    covariance: Array  # S, (p, 3, 2, 2)
    shared: Array  # (p,): probability that the blob holds this track and another
    contested: bool  # whether any detection is in two gates


def associate(
    tracks: Tracks, detections: Detections, sensor: SensorModel, lateness: float
) -> Association:
    """Joint integrated probabilistic data association, from which the sensor's model learns.

    The tracks are predicted to `lateness` seconds after the detections' stamp.
    """
    viewpoint, count = sensor.viewpoint, len(tracks)
    model = Measurement.of(sensor.noise, viewpoint.drifts, lateness)
    pairs, centres = _gate(tracks, detections, model, viewpoint.shift)
    i, j = pairs.track, pairs.detection
    likelihood, robust_covariance = _likelihood(pairs)

    # That a track exists and is detected. Out of view, its absence proves nothing.
    visible, merged = tracks.visible[:, viewpoint.column], np.bincount(i, pairs.shared, count)
    hidden = viewpoint.hiding * merged
    p_detection = tracks.existence * sensor.detection_probability(visible) * (1 - hidden)
    in_view = detections.in_view(centres) & (tracks.born <= detections.stamp)
    p_no_detection = 1 - p_detection * in_view

    # Each pair against its track being missed and its detection being new or false.
    odds = (p_detection / p_no_detection)[i] * likelihood / sensor.unexplained.value
    if pairs.contested:
        odds = _belief_propagation(i, j, odds)
    probability = odds / (1 + np.bincount(i, odds)[i])
    detected = np.bincount(i, probability, count)
    missed = (1 - detected) * (1 - (1 - tracks.existence) / p_no_detection)
    unexplained = np.maximum(1 - np.bincount(j, probability, len(detections.positions)), 0)

    # The sensor's model learns from established tracks that are whole, alone and in plain view.
    established = ~tracks.new
    plain = (established & in_view) * visible * (1 - merged)
    sensor.misses.count(plain @ missed, plain @ (missed + detected))
    sensor.unexplained.count(unexplained.sum(), detections.area)
    clean = established[i] & ~detections.cut[j] & (pairs.shared < 0.5)
    sensor.learn_noise(*_mean_over_modes(pairs), probability * clean)

    (likely,) = (probability > NEGLIGIBLE).nonzero()
    i, j, innovation = i[likely], j[likely], pairs.innovation[likely]
    beliefs = tracks.beliefs[i].corrected(innovation, robust_covariance[likely], model)
    return Association(i, j, probability[likely], beliefs, missed, in_view, unexplained)


def _gate(
    tracks: Tracks, detections: Detections, model: Measurement, shift: float
) -> tuple[_Gated, Array]:
    """The pairs, and where each track is expected. A cut or shared blob errs by `shift` m more."""
    expected, covariance = tracks.beliefs.expected(model)
    centres = (tracks.beliefs.modes[:, None] @ expected)[:, 0]
    variance = (covariance[..., 0, 0] + covariance[..., 1, 1]).max(axis=1) / 2 + shift**2
    gates = np.minimum(GATE * np.sqrt(variance), WIDEST_GATE)
    i, j = pairs_within(centres, gates, detections.positions)

    positions, shared = detections.positions[j], np.zeros(len(i))
    contested = bool(len(j) > np.count_nonzero(np.bincount(j)))
    if contested:
        near = length(positions - centres[i]) < MERGING
        shared = _shared(tracks.existence * ~tracks.new, i, j, near)
    added_variance = shift**2 * np.maximum(shared, detections.cut[j])
    covariance = covariance[i] + added_variance[:, None, None, None] * IDENTITY
    innovation = positions[:, None] - expected[i]
    return _Gated(i, j, tracks.beliefs.modes[i], innovation, covariance, shared, contested), centres


def _mean_over_modes(pairs: _Gated) -> tuple[Array, Array]:
    """The innovations, (p, 2), and their covariances, (p, 2, 2)."""
    weights = pairs.modes[:, None]
    covariance = weights @ pairs.covariance.reshape(-1, len(Mode), 4)
    return (weights @ pairs.innovation)[:, 0], covariance.reshape(-1, 2, 2)


def _shared(established: Array, i: Array, j: Array, near: Array) -> Array:
    """For each pair, the probability that its blob holds this track and another one."""
    within = near * established[i]
    others = np.minimum(_sum_of_others(j, within), 1)
    only_blob = np.bincount(i, near)[i] == 1  # with a blob for each, nothing has merged
    return within * others * only_blob


def _likelihood(pairs: _Gated) -> tuple[Array, Array]:
    """Per m², for each pair; and its S, widened where the detection seems to be an outlier."""
    both = np.array([pairs.covariance, pairs.covariance + _OUTLIER])
    usual, outlier = (pairs.modes * density(pairs.innovation, both)).sum(axis=-1)
    likelihood = (1 - OUTLIER_SHARE) * usual + OUTLIER_SHARE * outlier + 1e-300
    p_outlier = OUTLIER_SHARE * outlier / likelihood
    return likelihood, pairs.covariance + (p_outlier**2)[:, None, None, None] * _OUTLIER


def _belief_propagation(tracks: Array, detections: Array, odds: Array) -> Array:
    """Each pair's odds, given that no detection has two tracks (Williams and Lau, 2014)."""
    to_track = odds
    for _ in range(ROUNDS):
        before = to_track
        to_detection = odds / (1 + _sum_of_others(tracks, to_track))
        to_track = odds / (1 + _sum_of_others(detections, to_detection))
        if not np.count_nonzero(np.abs(to_track - before) > NEGLIGIBLE * before):
            break
    return to_track


def _sum_of_others(groups: Array, values: Array) -> Array:
    """For each value, the sum of the others in its group."""
    return np.asarray(np.bincount(groups, values)[groups] - values)
