"""The multi-object tracker, for a UAV and for the predictor alike.

Each track has a probability that it exists, and takes in every detection in its gate by the
probability that it is its own. A track that was seen once has no velocity to choose by, so it
branches instead: into one track for each detection that may be its second.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array, Rows
from dkoop_ros.fusion.tracking.arrivals import Arrivals
from dkoop_ros.fusion.tracking.association import NEGLIGIBLE, Association, Detections, associate
from dkoop_ros.fusion.tracking.kalman import POSITION, SIZE, Beliefs
from dkoop_ros.fusion.tracking.sensor import ABOARD, VIEWPOINTS, SensorModel
from dkoop_ros.fusion.tracking.tracks import Tracks
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.grid import peaks
from dkoop_ros.perception.grid.peaks import Blobs

LIFETIME = 15.0  # s that someone stays, on average
LONGEST_COAST = 4.0  # s for which a track can outlive its last detection
P_BIRTH = 0.5  # probability that a detection of nobody known is real
LEAST_EXISTENCE = 0.01  # a track that is less probable is dropped
P_VISIBLE = 0.5  # probability that someone would show from a viewpoint that is yet to look
MOTION_MEMORY = 0.8  # s over which the detections that bear out a motion are counted
FOLLOWED = 0.3  # s for which the scan is taken to follow a track that it has detected
WEIGHT_POWER = 2  # power of the weights by which a track takes in detections; keeps pairs apart


@dataclass(frozen=True)
class _Hypotheses(Rows):
    """What may have become of the tracks. Those of one track are together, the likeliest first."""

    parent: Array  # the track's row
    weight: Array  # probability
    detected: Array  # or else missed
    beliefs: Beliefs
    radius: Array
    moved: Array

    @classmethod
    def of(cls, tracks: Tracks, detections: Detections, pairs: Association) -> "_Hypotheses":
        parent = np.concatenate([np.arange(len(tracks)), pairs.track])  # misses, and then pairs
        weight = np.concatenate([pairs.missed, pairs.probability])
        every = cls(
            parent,
            weight,
            detected=np.arange(len(parent)) >= len(tracks),
            beliefs=tracks.beliefs + pairs.beliefs,
            radius=np.concatenate([tracks.radius, detections.radii[pairs.detection]]),
            moved=np.concatenate([tracks.motion, detections.moved[pairs.detection]]),
        )
        order = np.lexsort((-weight, parent))
        return every[order[weight[order] > NEGLIGIBLE]]


class Tracker:
    """`memory` is for how many seconds the tracks' past states are kept.

    `sensor` is the model of its grids. It takes other sensors' detections with their own models.
    """

    def __init__(self, memory: float) -> None:
        self.sensor, self.time, self._memory = SensorModel(), -np.inf, memory
        self._sensors = [self.sensor]
        self._times = np.zeros(1)  # of the history
        self._arrivals, self._numbered = Arrivals(), 0
        nothing = Detections.of(0.0, peaks.NONE, octagons.NONE)
        self.tracks = self._newborn(nothing, np.empty(0), self.sensor)

    @property
    def scanned(self) -> Array:
        """Which tracks the scan follows."""
        return self.tracks.detected[:, ABOARD.column] > self.time - FOLLOWED

    def update(self, stamp: float, found: Blobs, seen: Octagons) -> None:
        """Take in the blobs found at one time on the ground `seen`. They may be a little late."""
        self.take(Detections.of(stamp, found, seen), self.sensor)

    def take(self, detections: Detections, sensor: SensorModel, delay: float = 0.0) -> None:
        """The same from any sensor, whose frame shows the ground of `delay` s before its stamp."""
        seconds = min(max(detections.stamp - self.time, 0.0), LONGEST_COAST)
        self.time, stamp = max(detections.stamp, self.time), detections.stamp - delay
        detections = replace(detections, stamp=stamp)
        sensor.advance(stamp)
        if sensor not in self._sensors:
            self._sensors.append(sensor)
        tracks = _only(self.tracks, self.time - self.tracks.last <= LONGEST_COAST)
        if seconds:
            tracks = self._predicted(tracks, seconds)
        if sensor.viewpoint.drifts and len(self._sensors) > 1:
            tracks = self._handed_over(tracks, detections, sensor)
        association = associate(tracks, detections, sensor, self.time - stamp)
        tracks = self._updated(tracks, detections, association, sensor)
        existence = P_BIRTH * association.unexplained
        if np.count_nonzero(existence > LEAST_EXISTENCE):
            tracks += self._newborn(detections, existence, sensor)
        self._record(_only(tracks, tracks.existence > LEAST_EXISTENCE))
        self._arrivals.watch(self.tracks, self.time, seconds)

    def forget(self, which: Array) -> None:
        self.tracks = self.tracks[~which]

    def move(self, which: Array, transform: Transform) -> None:
        """Carry some tracks, with their past, to where a corrected frame has them."""
        turn = np.where(which[:, None, None], np.kron(np.eye(3), transform.rotation), np.eye(SIZE))
        shift = np.zeros((len(which), 1, SIZE))
        shift[which, :, POSITION] = transform.shift
        tracks, back = self.tracks, turn.swapaxes(1, 2)
        covariance = turn[:, None] @ tracks.beliefs.covariance @ back[:, None]
        beliefs = Beliefs(tracks.beliefs.modes, tracks.beliefs.mean @ back + shift, covariance)
        self.tracks = replace(tracks, beliefs=beliefs, history=tracks.history @ back + shift)

    def states(self, rows: Array, times: Array) -> Array:
        """The states of these tracks at these recent times, (..., 6)."""
        frame = np.interp(times, self._times, np.arange(len(self._times)))
        before, history = frame.astype(int), self.tracks.history
        share = frame - before
        early, late = history[rows, before], history[rows, before + (share > 0)]
        return early + share[..., None] * (late - early)

    def _predicted(self, tracks: Tracks, seconds: float) -> Tracks:
        noise = np.array([sensor.noise for sensor in self._sensors])[tracks.sensor, None]
        existence = tracks.existence * math.exp(-seconds / LIFETIME)
        return replace(
            tracks, beliefs=tracks.beliefs.predicted(seconds, noise), existence=existence
        )

    def _handed_over(self, tracks: Tracks, detections: Detections, sensor: SensorModel) -> Tracks:
        """The tracks in a sensor's view take on its drift."""
        number = self._sensors.index(sensor)
        coming = (tracks.sensor != number) & detections.in_view(tracks.position)
        if not np.count_nonzero(coming):
            return tracks
        beliefs = tracks.beliefs.with_new_drift(coming, sensor.noise)
        return replace(tracks, beliefs=beliefs, sensor=np.where(coming, number, tracks.sensor))

    def _updated(
        self, tracks: Tracks, detections: Detections, pairs: Association, sensor: SensorModel
    ) -> Tracks:
        """Each track's hypotheses, a miss and each of its pairs, are merged into one belief."""
        hypotheses = _Hypotheses.of(tracks, detections, pairs)
        parent, weight = hypotheses.parent, hypotheses.weight
        likeliest = parent != np.concatenate([[-1], parent[:-1]])
        starts = likeliest | tracks.new[parent]  # a new track becomes one for each hypothesis
        (firsts,) = starts.nonzero()
        beliefs, parent = hypotheses.beliefs, parent[firsts]
        if len(firsts) < len(hypotheses):
            beliefs = beliefs.merged(weight**WEIGHT_POWER, starts)
        existence = np.add.reduceat(weight, firsts)
        p_detected = np.add.reduceat(weight * hypotheses.detected, firsts) / existence

        own, stamp = sensor.viewpoint.column, detections.stamp
        visible, detected = tracks.visible[parent], tracks.detected[parent]
        since = np.clip(stamp - detected[:, own], 0, MOTION_MEMORY / 4)
        kept = np.exp(-since / MOTION_MEMORY)
        visible[:, own] = np.maximum(p_detected, ~pairs.in_view[parent] * visible[:, own])
        detected[(p_detected > 0.5) & (detected[:, own] < stamp), own] = stamp
        return Tracks(
            number=np.where(likeliest[firsts], tracks.number[parent], self._numbers(len(firsts))),
            beliefs=beliefs,
            existence=np.minimum(existence, 1),
            visible=visible,
            born=tracks.born[parent],
            detected=detected,
            sensor=tracks.sensor[parent],
            motion=kept * tracks.motion[parent] + (1 - kept) * hypotheses.moved[firsts],
            radius=(tracks.radius[parent] + hypotheses.radius[firsts]) / 2,
            history=tracks.history[parent],
        )

    def _newborn(self, detections: Detections, existence: Array, sensor: SensorModel) -> Tracks:
        (some,) = (existence > LEAST_EXISTENCE).nonzero()
        positions, stamps = detections.positions[some], np.full(len(some), detections.stamp)
        prior = self._arrivals.prior(positions)
        added = sensor.viewpoint.shift**2 * detections.cut[some]
        beliefs = Beliefs.first(positions, sensor.noise, added, prior)
        if len(some) and self.time > detections.stamp:
            beliefs = beliefs.predicted(self.time - detections.stamp, sensor.noise)
        own = np.arange(len(VIEWPOINTS)) == sensor.viewpoint.column
        return Tracks(
            number=self._numbers(len(some)),
            beliefs=beliefs,
            existence=existence[some],
            visible=np.tile(np.where(own, 1.0, P_VISIBLE), (len(some), 1)),
            born=stamps,
            detected=np.where(own, stamps[:, None], -np.inf),
            sensor=np.full(len(some), self._sensors.index(sensor)),
            motion=detections.moved[some] * sensor.viewpoint.first_motion,
            radius=detections.radii[some],
            history=beliefs.mean[:, :1].repeat(len(self._times), axis=1),
        )

    def _numbers(self, count: int) -> Array:
        self._numbered += count
        return np.arange(self._numbered - count, self._numbered)

    def _record(self, tracks: Tracks) -> None:
        first, last = self._times.searchsorted([self.time - self._memory, self.time])
        if not len(self.tracks):  # nobody has a past
            first = last = 0
        kept, beliefs = slice(max(first - 1, 0), last), tracks.beliefs
        history = [tracks.history[:, kept], beliefs.modes[:, None] @ beliefs.mean]
        self._times = np.concatenate([self._times[kept], [self.time]])
        self.tracks = replace(tracks, history=np.concatenate(history, axis=1))


def _only(tracks: Tracks, which: Array) -> Tracks:
    return tracks if np.count_nonzero(which) == len(which) else tracks[which]
