"""The multi-object tracker, for a UAV and for the predictor alike.

Each track has a probability that it exists, and takes in every detection in its gate by the
probability that it is its own. A track that was seen once has no velocity to choose by, so it
branches instead: into one track for each detection that may be its second.
"""

from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.arrivals import Arrivals
from dkoop_ros.perception.association import NEGLIGIBLE, SHIFT, Association, Detections, associate
from dkoop_ros.perception.blobs import COLUMNS
from dkoop_ros.perception.kalman import POSITION, SIZE, Beliefs
from dkoop_ros.perception.sensor import SensorModel
from dkoop_ros.perception.tracks import Tracks
from dkoop_ros.perception.transform import Transform

LIFETIME = 15.0  # s that someone stays, on average
LONGEST_COAST = 4.0  # s for which a track can outlive its last detection
NEWCOMER = 0.5  # probability that a detection of nobody known is real
UNLIKELY = 0.01  # a track that is less probable is dropped
DECISIVENESS = 2  # power of the weights by which a track takes in detections; keeps pairs apart


class Tracker:
    """`memory` is for how many seconds the tracks' past states are kept."""

    LEARNED = ("sensor", "_arrivals")

    def __init__(self, memory: float) -> None:
        self.sensor, self.time, self._memory = SensorModel(), -np.inf, memory
        self._times = np.empty(0)  # of the history
        self._arrivals, self._numbered = Arrivals(), 0
        nothing = Detections.of(0.0, np.empty((0, COLUMNS)), np.empty(0))
        self.tracks = self._newborn(nothing, np.empty(0))

    def update(self, stamp: float, blobs: Array, seen: Array) -> None:
        """Take in the blobs found at one time on the ground `seen`. They may be a little late."""
        seconds = float(np.clip(stamp - self.time, 0, LONGEST_COAST))
        self.time = max(stamp, self.time)
        self.sensor.advance(seconds)
        tracks = self.tracks[self.time - self.tracks.last <= LONGEST_COAST]
        tracks = replace(
            tracks,
            beliefs=tracks.beliefs.predicted(seconds, self.sensor.noise),
            existence=tracks.existence * np.exp(-seconds / LIFETIME),
        )
        detections = Detections.of(stamp, blobs, seen)
        association = associate(tracks, detections, self.sensor, self.time - stamp)
        tracks = self._continued(tracks, detections, association)
        tracks += self._newborn(detections, association.unexplained)
        self._record(tracks[tracks.existence > UNLIKELY])
        self._arrivals.watch(self.tracks, self.time, seconds)

    def forget(self, which: Array) -> None:
        self.tracks = self.tracks[~which]

    def move(self, which: Array, transform: Transform) -> None:
        """Carry some tracks, with their past, to where a corrected frame has them."""
        turn = np.where(which[:, None, None], np.kron(np.eye(3), transform.rotation), np.eye(SIZE))
        shift = np.zeros((len(which), 1, SIZE))
        shift[which, :, POSITION] = transform.shift.real, transform.shift.imag
        tracks, back = self.tracks, turn.swapaxes(1, 2)
        covariance = turn[:, None] @ tracks.beliefs.covariance @ back[:, None]
        beliefs = Beliefs(tracks.beliefs.modes, tracks.beliefs.mean @ back + shift, covariance)
        self.tracks = replace(tracks, beliefs=beliefs, history=tracks.history @ back + shift)

    def states(self, rows: Array, times: Array) -> Array:
        """The states of these tracks at these recent times, (..., 6)."""
        frame = np.interp(times, self._times, np.arange(len(self._times)))
        before, after = np.floor(frame).astype(int), np.ceil(frame).astype(int)
        early, late = self.tracks.history[rows, before], self.tracks.history[rows, after]
        return early + (frame - before)[..., None] * (late - early)

    def _continued(self, tracks: Tracks, detections: Detections, pairs: Association) -> Tracks:
        """Each track has outcomes: a miss, and each pair. They are merged, unless it is new."""
        parent = np.concatenate([np.arange(len(tracks)), pairs.track])
        weight = np.concatenate([pairs.missed, pairs.probability])
        radius = np.concatenate([tracks.radius, detections.radii[pairs.detection]])
        order = np.lexsort((-weight, parent))
        order = order[weight[order] > NEGLIGIBLE]
        parent, weight, detected = parent[order], weight[order], order >= len(tracks)
        likeliest = np.diff(parent, prepend=-1) != 0
        firsts = np.flatnonzero(likeliest | tracks.new[parent])

        existence, before = np.add.reduceat(weight, firsts), tracks[parent[firsts]]
        visible = np.add.reduceat(weight * detected, firsts) / existence
        unseen = ~pairs.in_view[parent[firsts]]
        return replace(
            before,
            beliefs=(tracks.beliefs + pairs.beliefs)[order].merged(weight**DECISIVENESS, firsts),
            number=np.where(likeliest[firsts], before.number, self._numbers(len(firsts))),
            existence=np.minimum(existence, 1),
            visible=np.maximum(visible, unseen * before.visible),
            last=np.where(visible > 0.5, np.maximum(detections.stamp, before.last), before.last),
            radius=(before.radius + radius[order[firsts]]) / 2,
        )

    def _newborn(self, detections: Detections, unexplained: Array) -> Tracks:
        some = NEWCOMER * unexplained > UNLIKELY
        places, count = detections.places[some], int(some.sum())
        prior = self._arrivals.prior(places)
        beliefs = Beliefs.first(places, self.sensor.noise, SHIFT**2 * detections.cut[some], prior)
        return Tracks(
            beliefs,
            number=self._numbers(count),
            existence=NEWCOMER * unexplained[some],
            visible=np.ones(count),
            born=np.full(count, detections.stamp),
            last=np.full(count, detections.stamp),
            radius=detections.radii[some],
            history=np.repeat(beliefs.mean[:, :1], len(self._times), axis=1),
        )

    def _numbers(self, count: int) -> Array:
        self._numbered += count
        return np.arange(self._numbered - count, self._numbered)

    def _record(self, tracks: Tracks) -> None:
        first, last = self._times.searchsorted([self.time - self._memory, self.time])
        kept, state = (
            slice(max(first - 1, 0), last),
            tracks.beliefs.modes[:, None] @ tracks.beliefs.mean,
        )
        self._times = np.append(self._times[kept], self.time)
        self.tracks = replace(tracks, history=np.concatenate([tracks.history[:, kept], state], 1))
