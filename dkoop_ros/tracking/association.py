"""Which detection belongs to which track. The cost follows the number of pairs that are near."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.geometry.octagons import Octagons, normals
from dkoop_ros.sensing.blobs import Blobs
from dkoop_ros.sensing.scan import PlacedScan
from dkoop_ros.tracking.kalman import IDENTITY, Beliefs, Measurement, density
from dkoop_ros.tracking.sensor import SensorModel
from dkoop_ros.tracking.tracks import Tracks

GATE, WIDEST_GATE = 4.0, 7.0  # deviations, and m
WILD_SHARE, WILD_ERROR = 0.001, 0.3  # of the detections, and the m by which those are further out
MERGING = 0.4  # m from a blob within which two people may both be in it
NEGLIGIBLE = 1e-3  # probability
ROUNDS = 10  # of belief propagation, at most
FLANK = 0.35  # m from a blob's centre, within which an edge of the view cuts it
_FLANKS = FLANK * normals(0.0)[::2]
_WILD = WILD_ERROR**2 * IDENTITY


@dataclass(frozen=True)
class Detections:
    """One frame's m blobs."""

    stamp: float
    in_view: Callable[[Array], Array]  # whether someone at each of (n, 2) places would show
    area: float  # of that ground, m²
    places: Array  # (m, 2)
    radii: Array  # (m,)
    cut: Array  # (m,): whether it reaches past the seen ground
    moved: Array  # (m,): from 0 to 1, how surely it has moved to where it is

    @classmethod
    def of(cls, stamp: float, blobs: Blobs, seen: Octagons) -> "Detections":
        """A blob on a border between two views is whole, though each of them cut it."""
        cut = blobs.cut.copy()
        if np.count_nonzero(cut):
            cut[cut] = at_edge(blobs.place[cut], seen)
        area, moved = seen.areas.sum(), np.ones(len(cut))
        return cls(stamp, seen.contain, area, blobs.place, blobs.radius, cut, moved)

    @classmethod
    def in_scan(cls, scan: PlacedScan, blobs: Blobs, moved: Array) -> "Detections":
        shown = blobs.place, blobs.radius, blobs.cut
        return cls(scan.stamp, scan.would_show, scan.area, *shown, moved)


def at_edge(places: Array, seen: Octagons) -> Array:
    """Whether someone at each of the (n, 2) places would reach past the seen ground."""
    flanks = (places[:, None] + _FLANKS).reshape(-1, 2)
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


def associate(
    tracks: Tracks, detections: Detections, sensor: SensorModel, lateness: float
) -> Association:
    """Joint probabilistic data association, from which the sensor's model learns.

    The tracks are predicted to `lateness` seconds after the detections' stamp.
    """
    places, count, beliefs, old = detections.places, len(tracks), tracks.beliefs, ~tracks.new
    viewpoint, visible = sensor.viewpoint, tracks.visible[:, sensor.viewpoint.column]
    model = Measurement.of(sensor.noise, viewpoint.drifts, lateness)
    expected, spread = beliefs.expected(model)
    centres = (beliefs.modes[:, None] @ expected)[:, 0]
    widest = (spread[..., 0, 0] + spread[..., 1, 1]).max(axis=1) / 2 + viewpoint.shift**2
    i, j = pairs_within(centres, np.minimum(GATE * np.sqrt(widest), WIDEST_GATE), places)
    modes, spread, shown = beliefs.modes.take(i, 0), spread.take(i, 0), places.take(j, 0)
    innovation, cut = shown[:, None] - expected.take(i, 0), detections.cut[j]
    contested = len(j) > np.count_nonzero(np.bincount(j))  # else no two tracks want one detection
    shared = np.zeros(len(i))
    if contested:
        shared = _shared(tracks.existence * old, i, j, length(shown - centres[i]) < MERGING)
    merged = np.bincount(i, shared, count)
    spread += (viewpoint.shift**2 * np.maximum(shared, cut))[:, None, None, None] * IDENTITY
    likelihood, robust = _likelihood(modes, innovation, spread)

    found = (
        tracks.existence * sensor.detection_probability(visible) * (1 - viewpoint.hiding * merged)
    )
    in_view = detections.in_view(centres) & (tracks.born <= detections.stamp)
    unfound = 1 - found * in_view  # elsewhere, a track's absence proves nothing
    odds = (found / unfound)[i] * likelihood / sensor.unexplained.value
    claims = _claims(i, j, odds) if contested else odds
    probability = claims / (1 + np.bincount(i, claims)[i])
    detected = np.bincount(i, probability, count)
    missed = (1 - detected) * (1 - (1 - tracks.existence) / unfound)
    unexplained = np.maximum(1 - np.bincount(j, probability, len(places)), 0)

    plain = (old & in_view) * visible * (1 - merged)
    sensor.misses.count(plain @ missed, plain @ (missed + detected))
    sensor.unexplained.count(unexplained.sum(), detections.area)
    blend = modes[:, None]
    sensor.learn_noise(
        (blend @ innovation)[:, 0],
        (blend @ spread.reshape(-1, modes.shape[1], 4)).reshape(-1, 2, 2),
        probability * (old[i] & ~cut & (shared < 0.5)),
    )

    (some,) = (probability > NEGLIGIBLE).nonzero()
    i, innovation, robust = i[some], innovation.take(some, 0), robust.take(some, 0)
    corrected = beliefs[i].corrected(innovation, robust, model)
    return Association(i, j[some], probability[some], corrected, missed, in_view, unexplained)


def _shared(established: Array, i: Array, j: Array, near: Array) -> Array:
    """For each pair, the probability that its blob holds this track and another one."""
    within = near * established[i]
    others = np.minimum(np.bincount(j, within)[j] - within, 1)
    only_blob = np.bincount(i, near)[i] == 1  # with a blob for each, nothing has merged
    return within * others * only_blob


def _likelihood(modes: Array, innovation: Array, spread: Array) -> tuple[Array, Array]:
    """Per m², for each pair; and the spread, widened where the detection seems to be a wild one."""
    usual, wild = (modes * density(innovation, np.array([spread, spread + _WILD]))).sum(axis=-1)
    likelihood = (1 - WILD_SHARE) * usual + WILD_SHARE * wild + 1e-300
    return likelihood, spread + ((WILD_SHARE * wild / likelihood) ** 2)[:, None, None, None] * _WILD


def _claims(tracks: Array, detections: Array, odds: Array) -> Array:
    """Each pair's odds, given that no detection has two tracks. By loopy belief propagation.

    `odds` weighs a pair against the track being missed and the detection being new or false.
    """
    claim = odds
    for _ in range(ROUNDS):
        offer = odds / (1 + (np.bincount(tracks, claim)[tracks] - claim))
        before, claim = claim, odds / (1 + (np.bincount(detections, offer)[detections] - offer))
        if not np.count_nonzero(np.abs(claim - before) > NEGLIGIBLE * before):
            break
    return claim
