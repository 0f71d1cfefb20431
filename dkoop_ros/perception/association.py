"""Which detection belongs to which track. The cost follows the number of pairs that are near."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.blobs import CUT, RADIUS
from dkoop_ros.perception.kalman import Beliefs, density
from dkoop_ros.perception.sensor import SensorModel
from dkoop_ros.perception.tracks import Tracks

GATE, WIDEST_GATE = 4.0, 7.0  # deviations, and m
SHIFT = 0.2  # m by which a blob may be out, if it holds two people or the view cuts it
WILD_SHARE, WILD_ERROR = 0.001, 0.3  # of the detections, and the m by which those are further out
MERGING = 0.4  # m from a blob within which two people may both be in it
HIDDEN = 0.7  # by which that lowers the chance that each is detected
NEGLIGIBLE = 1e-3  # probability
ROUNDS = 10  # of belief propagation
_FLANKS = 0.35 * octagons.normals(0.0)[::2]  # m from a blob's centre


@dataclass(frozen=True)
class Detections:
    """One frame's m blobs."""

    stamp: float
    seen: Array  # octagons
    places: Array  # (m, 2)
    radii: Array  # (m,)
    cut: Array  # (m,): whether it reaches past the seen ground

    @classmethod
    def of(cls, stamp: float, blobs: Array, seen: Array) -> "Detections":
        """A blob on a border between two views is whole, though each of them cut it."""
        places, cut = blobs[:, :2], blobs[:, CUT] > 0
        if cut.any():
            cut[cut] = at_edge(places[cut], seen)
        return cls(stamp, seen, places, blobs[:, RADIUS], cut)


def at_edge(places: Array, seen: Array) -> Array:
    """Whether someone at each of the (n, 2) places would reach past the seen ground."""
    flanks = (places[:, None] + _FLANKS).reshape(-1, 2)
    return np.asarray(~octagons.inside(seen, flanks).reshape(-1, len(_FLANKS)).all(axis=1))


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
    places, count, beliefs = detections.places, len(tracks), tracks.beliefs
    expected, spread = beliefs.expected(sensor.noise, lateness)
    centres = (beliefs.modes[:, None] @ expected)[:, 0]
    widest = np.trace(spread, axis1=-2, axis2=-1).max(axis=1) / 2 + SHIFT**2
    i, j = _gate(centres, np.minimum(GATE * np.sqrt(widest), WIDEST_GATE), places)
    shared = _shared(tracks, i, j, np.linalg.norm(places[j] - centres[i], axis=1) < MERGING)
    merged = np.bincount(i, shared, count)
    added = (SHIFT**2 * np.maximum(shared, detections.cut[j]))[:, None, None, None] * np.eye(2)
    innovation, spread = places[j, None] - expected[i], spread[i] + added
    likelihood, robust = _likelihood(beliefs.modes[i], innovation, spread)

    found = tracks.existence * sensor.detection_probability(tracks.visible) * (1 - HIDDEN * merged)
    in_view = octagons.inside(detections.seen, centres)
    unfound = 1 - found * in_view  # elsewhere, a track's absence proves nothing
    probability = _marginals(i, j, (found / unfound)[i] * likelihood / sensor.unexplained.value)
    detected = np.bincount(i, probability, count)
    missed = (1 - detected) * (1 - (1 - tracks.existence) / unfound)
    unexplained = np.maximum(1 - np.bincount(j, probability, len(places)), 0)

    plain = ~tracks.new * in_view * tracks.visible * (1 - merged)
    sensor.count_misses(plain @ missed, plain @ (missed + detected))
    sensor.count_clutter(unexplained.sum(), octagons.areas(detections.seen).sum())
    telling = ~tracks.new[i] & ~detections.cut[j] & (shared < 0.5)
    mode = beliefs.modes[i[telling], :, None]
    blend = (
        (mode * innovation[telling]).sum(axis=1),
        (mode[..., None] * spread[telling]).sum(axis=1),
    )
    sensor.learn_noise(*blend, probability[telling])

    some = probability > NEGLIGIBLE
    corrected = beliefs[i[some]].corrected(innovation[some], robust[some], lateness)
    return Association(i[some], j[some], probability[some], corrected, missed, in_view, unexplained)


def _shared(tracks: Tracks, i: Array, j: Array, near: Array) -> Array:
    """For each pair, the probability that its blob holds this track and another one."""
    within = near * (tracks.existence * ~tracks.new)[i]
    others = np.minimum(np.bincount(j, within)[j] - within, 1)
    only_blob = np.bincount(i, near)[i] == 1  # with a blob for each, nothing has merged
    return within * others * only_blob


def _likelihood(modes: Array, innovation: Array, spread: Array) -> tuple[Array, Array]:
    """Per m², for each pair; and the spread, widened where the detection seems to be a wild one."""
    wild = WILD_ERROR**2 * np.eye(2)
    as_usual = (1 - WILD_SHARE) * (modes * density(innovation, spread)).sum(axis=1)
    as_wild = WILD_SHARE * (modes * density(innovation, spread + wild)).sum(axis=1)
    likelihood = as_usual + as_wild + 1e-300
    return likelihood, spread + (as_wild / likelihood)[:, None, None, None] ** 2 * wild


def _gate(centres: Array, radii: Array, places: Array) -> tuple[Array, Array]:
    """The rows of each centre and place that are within that centre's radius."""
    near = cKDTree(places).query_ball_point(centres, radii) if len(centres) else []
    tracks = np.repeat(np.arange(len(centres)), np.fromiter(map(len, near), int))
    return tracks, np.fromiter(itertools.chain.from_iterable(near), int, len(tracks))


def _marginals(tracks: Array, detections: Array, odds: Array) -> Array:
    """The probability of each pair, if nothing has two partners. By loopy belief propagation.

    `odds` weighs a pair against the track being missed and the detection being new or false.
    """
    claim = odds
    for _ in range(ROUNDS):
        offer = odds / (1 + (np.bincount(tracks, claim)[tracks] - claim))
        claim = odds / (1 + (np.bincount(detections, offer)[detections] - offer))
    return claim / (1 + np.bincount(tracks, claim)[tracks])
