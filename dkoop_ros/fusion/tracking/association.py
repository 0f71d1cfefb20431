"""Which detection belongs to which track. The cost follows the number of pairs that are near."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.fusion.tracking.kalman import IDENTITY, Beliefs, Measurement, Mode, density
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.perception.observation import Detections, Sensor

GATE, WIDEST_GATE = 4.0, 7.0  # deviations, and m
OUTLIER_SHARE, OUTLIER_ERROR = 0.001, 0.3  # of the detections, and their further error in m
MERGING = 0.4  # m from a detection within which two people may both be in it
NEGLIGIBLE = 1e-3  # probability
ROUNDS = 10  # of belief propagation, at most
_OUTLIER = OUTLIER_ERROR**2 * IDENTITY


@dataclass(frozen=True)
class Look:
    """How the sources of one update see each of n tracks, and each of their m detections."""

    sensor: Sensor
    source: Array  # (n,): the number of the one whose view it is in, or near
    view: Array  # (n,): how that one stands to it, as a `View`
    measurement: Measurement
    in_view: Array  # (n,)
    visible: Array  # (n,): probability that it was detected at such a source's last look
    p_detection: Array  # (n,): if it exists, and is in view and alone
    clutter: Array  # (m,): new or false detections in a frame, per m²


@dataclass(frozen=True)
class Association:
    """The p pairs of a track and a detection in its gate, and what is left of both."""

    track: Array  # (p,) rows
    detection: Array  # (p,) rows
    probability: Array  # (p,)
    beliefs: Beliefs  # of the track, if the detection is its own
    missed: Array  # (n,): probability that a track exists, and was not detected
    detected: Array  # (n,): that it exists, and was
    merged: Array  # (n,): that it shares a detection with another
    unexplained: Array  # (m,): that a detection is new or false
    innovation: Array  # (p, 2), over all modes
    covariance: Array  # (p, 2, 2), of that
    clean: Array  # (p,): whether its error is the source's alone: it is whole, and of one track


@dataclass(frozen=True)
class _Gated:
    """The p pairs of a track and a detection in its gate."""

    track: Array  # (p,) rows
    detection: Array  # (p,) rows
    modes: Array  # (p, 3): the track's
    innovation: Array  # y, (p, 3, 2)
    covariance: Array  # S, (p, 3, 2, 2)
    shared: Array  # (p,): probability that the detection holds this track and another
    contested: bool  # whether any detection is in two gates


def associate(tracks: Tracks, detections: Detections, look: Look) -> Association:
    """Joint integrated probabilistic data association."""
    pairs, count = _gate(tracks, detections, look.measurement, look.sensor.shift), len(tracks)
    i, j = pairs.track, pairs.detection
    likelihood, robust_covariance = _likelihood(pairs)

    # That a track exists and is detected. Out of view, its absence proves nothing.
    merged = np.bincount(i, pairs.shared, count)
    p_detection = tracks.existence * look.p_detection * (1 - look.sensor.hiding * merged)
    p_no_detection = 1 - p_detection * look.in_view

    # Each pair against its track being missed and its detection being new or false.
    odds = (p_detection / p_no_detection)[i] * likelihood / look.clutter[j]
    if pairs.contested:
        odds = _belief_propagation(i, j, odds)
    probability = odds / (1 + np.bincount(i, odds)[i])
    detected = np.bincount(i, probability, count)
    missed = (1 - detected) * (1 - (1 - tracks.existence) / p_no_detection)
    unexplained = np.maximum(1 - np.bincount(j, probability, len(detections)), 0)

    (likely,) = (probability > NEGLIGIBLE).nonzero()
    i, j, probability = i[likely], j[likely], probability[likely]
    innovation, covariance = (each[likely] for each in _mean_over_modes(pairs))
    clean = ~tracks.new[i] & ~detections.truncated[j] & (pairs.shared[likely] < 0.5)
    beliefs = tracks.beliefs[i].corrected(
        pairs.innovation[likely], robust_covariance[likely], look.measurement[i]
    )
    return Association(
        i,
        j,
        probability,
        beliefs,
        missed,
        detected,
        merged,
        unexplained,
        innovation,
        covariance,
        clean,
    )


def _gate(tracks: Tracks, detections: Detections, model: Measurement, shift: float) -> _Gated:
    """A detection that is truncated or shared errs by `shift` m more."""
    expected, covariance = tracks.beliefs.expected(model)
    centres = (tracks.beliefs.modes[:, None] @ expected)[:, 0]
    variance = (covariance[..., 0, 0] + covariance[..., 1, 1]).max(axis=1) / 2 + shift**2
    gates = np.minimum(GATE * np.sqrt(variance), WIDEST_GATE)
    i, j = pairs_within(centres, gates, detections.position)

    positions, shared = detections.position[j], np.zeros(len(i))
    contested = bool(len(j) > np.count_nonzero(np.bincount(j)))
    if contested:
        near = length(positions - centres[i]) < MERGING
        shared = _shared(tracks.existence * ~tracks.new, i, j, near)
    added_variance = shift**2 * np.maximum(shared, detections.truncated[j])
    covariance = covariance[i] + added_variance[:, None, None, None] * IDENTITY
    innovation = positions[:, None] - expected[i]
    return _Gated(i, j, tracks.beliefs.modes[i], innovation, covariance, shared, contested)


def _mean_over_modes(pairs: _Gated) -> tuple[Array, Array]:
    """The innovations, (p, 2), and their covariances, (p, 2, 2)."""
    weights = pairs.modes[:, None]
    covariance = weights @ pairs.covariance.reshape(-1, len(Mode), 4)
    return (weights @ pairs.innovation)[:, 0], covariance.reshape(-1, 2, 2)


def _shared(established: Array, i: Array, j: Array, near: Array) -> Array:
    """For each pair, the probability that its detection holds this track and another one."""
    within = near * established[i]
    others = np.minimum(_sum_of_others(j, within), 1)
    only_one = np.bincount(i, near)[i] == 1  # with a detection for each, nothing has merged
    return within * others * only_one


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
