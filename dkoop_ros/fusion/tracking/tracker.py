"""The multi-object tracker, for a UAV and for the predictor alike.

Each source's frame is one update, with that source's model. Frames of one instant whose views do
not overlap touch different tracks, so their updates share one pass over the arrays.
"""

import math
from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.fusion.borders import Instant
from dkoop_ros.fusion.synchronizer import Correction
from dkoop_ros.fusion.tracking.alignment import DELAYS, Alignment
from dkoop_ros.fusion.tracking.arrivals import Arrivals
from dkoop_ros.fusion.tracking.association import Association, Look, associate
from dkoop_ros.fusion.tracking.handover import hand_over
from dkoop_ros.fusion.tracking.hypotheses import Hypotheses
from dkoop_ros.fusion.tracking.kalman import (
    IDENTITY,
    POSITION,
    SIZE,
    VELOCITY,
    Beliefs,
    Measurement,
)
from dkoop_ros.fusion.tracking.sensors import Sensors
from dkoop_ros.fusion.tracking.tracks import Tracks, View
from dkoop_ros.perception.observation import Detections, FieldOfView, OnWall

LIFETIME = 15.0  # s that someone stays, on average
LONGEST_COAST = 4.0  # s for which a track can outlive its last detection
P_BIRTH = 0.5  # probability that a detection of nobody known is real
LEAST_EXISTENCE = 0.01  # a track that is less probable is dropped
REFUTED = 0.1  # the most that one is, while a better source does not see what a poor one does
FOLLOWED = 0.3  # s for which the robot is taken to follow a track that it has detected
OUTLIVING = 0.3  # share of its life, beyond that, which a track that only the robot saw may coast
WATCHED = 2.0  # s for which ground must have been in view, for someone on it to have just come


class Tracker:
    """`memory` is for how many seconds the tracks' past states are kept."""

    def __init__(self, memory: float) -> None:
        self.time, self._memory = -math.inf, memory
        self.sensors, self.arrivals = Sensors(), Arrivals()
        self.alignments = defaultdict[str, Alignment](Alignment)  # by source, given a scan
        self._views = defaultdict[str, deque[tuple[float, FieldOfView]]](deque)
        self._times, self._has_scanned = np.zeros(1), False  # the first is of the history
        nobody, self._numbered = Detections.at(np.empty((0, 2))), 0
        beliefs = Beliefs.first(
            nobody.position, IDENTITY, nobody.mass, self.arrivals.prior(nobody.position)
        )
        self.tracks = Tracks.first(0.0, nobody, beliefs, np.arange(0), View.PRIMARY)

    @property
    def scanned(self) -> Array:
        """Which tracks the robot's own sensors follow."""
        return self.tracks.detected[:, View.ABOARD] > self.time - FOLLOWED

    def update(self, instant: Instant, on_wall: OnWall | None = None) -> None:
        """It may be a little late. `on_wall` asks the static layer."""
        for part, delay in self._passes(instant):
            self._update(part, delay)
        if instant.observations[0].sensor.aboard and on_wall:
            self._forget_phantoms(on_wall)

    def correct(self, correction: Correction) -> Array:
        """Carry tracks, with their past, to where a corrected frame has them. Returns whose."""
        tracks, change = self.tracks, correction.change
        if len(seen := tracks.position[self.scanned]):
            leap = (change.apply(seen) - seen).mean(axis=0)
            for source, alignment in self.alignments.items():
                alignment.move(leap * ((source in correction.sources) - correction.aboard))
        which = np.where(
            self.scanned, correction.aboard, ~correction.steady.contain(tracks.position)
        )
        turn = np.where(which[:, None, None], np.kron(np.eye(3), change.rotation), np.eye(SIZE))
        shift, back = np.zeros((len(which), 1, SIZE)), turn.swapaxes(1, 2)
        shift[which, :, POSITION] = change.shift
        covariance = turn[:, None] @ tracks.beliefs.covariance @ back[:, None]
        beliefs = Beliefs(tracks.beliefs.modes, tracks.beliefs.mean @ back + shift, covariance)
        self.tracks = replace(tracks, beliefs=beliefs, history=tracks.history @ back + shift)
        return np.asarray(tracks.number[which])

    def states(self, rows: Array, times: Array) -> Array:
        """The states of these tracks at these recent times, (..., 6)."""
        frame = np.interp(times, self._times, np.arange(len(self._times)))
        before, history = frame.astype(int), self.tracks.history
        share = frame - before
        early, late = history[rows, before], history[rows, before + (share > 0)]
        return early + share[..., None] * (late - early)

    def _passes(self, instant: Instant) -> list[tuple[Instant, float]]:
        """Its parts whose views do not overlap, each with the s by which its stamp is late."""
        if instant.observations[0].sensor.aboard:
            self._has_scanned = True
            return [(instant, 0.0)]
        instant, delays = self._aligned(instant)
        if not any(delays) and not instant.coverage.overlaps:
            return [(instant, 0.0)]
        passes = defaultdict[tuple[int, float], list[int]](list)
        for number, key in enumerate(zip(instant.coverage.groups.tolist(), delays, strict=True)):
            passes[key].append(number)
        parts = [(instant.part(np.array(own)), delay) for (_, delay), own in passes.items()]
        if len(parts) > 1:  # the cleanest source has the last word on what the others have begun
            parts.sort(key=lambda part: -self.sensors.worst_clutter(part[0].observations))
        return parts

    def _aligned(self, instant: Instant) -> tuple[Instant, list[float]]:
        """Less each source's offset, and with its delay, as the robot's own sensors show them."""
        if not self._has_scanned:
            return instant, [0.0] * len(instant.observations)
        times = instant.stamp - DELAYS
        (rows,) = (self.scanned & (self.tracks.born < times[-1] - FOLLOWED)).nonzero()
        scanned, found = self.states(rows[:, None], times)[..., POSITION], instant.detections
        alignments = [self.alignments[each.source] for each in instant.observations]
        for number, alignment in enumerate(alignments):
            alignment.learn(instant.stamp, found.position[instant.origin == number], scanned)
        offsets = np.array([alignment.offset for alignment in alignments])
        found = replace(found, position=found.position - offsets[instant.origin])
        return replace(instant, detections=found), [alignment.delay for alignment in alignments]

    def _update(self, part: Instant, delay: float) -> None:
        """Predict, associate, correct, and then begin tracks for whatever is left."""
        seconds = min(max(part.stamp - self.time, 0.0), LONGEST_COAST)
        self.time, stamp = max(part.stamp, self.time), part.stamp - delay
        sources = self.sensors.advance(part.observations, stamp)
        tracks, look = self._look(self._predicted(seconds), part, sources, stamp)
        pairs = associate(tracks, part.detections, look)
        self._learn(tracks, part, sources, look, pairs)
        tracks = Hypotheses.of(tracks, part.detections, pairs).merged(tracks, look, stamp)
        if np.count_nonzero(tracks.doubted):
            np.minimum(tracks.existence, REFUTED, out=tracks.existence, where=tracks.refuted)
        self._watch(part)
        existence = P_BIRTH * pairs.unexplained
        if np.count_nonzero(new := existence > LEAST_EXISTENCE):
            tracks += self._newborn(part.only(new), existence[new], sources, stamp)
        self._record(tracks.only(tracks.existence > LEAST_EXISTENCE))
        if pairs.merged.max(initial=0) > LEAST_EXISTENCE:
            self.tracks = self.tracks.without_twins()
        self.arrivals.watch(self.tracks, self.time, seconds)

    def _predicted(self, seconds: float) -> Tracks:
        tracks = self.tracks.only(self.time - self.tracks.last <= LONGEST_COAST)
        if seconds:
            noise = self.sensors.models.noise[tracks.source, None]
            tracks.beliefs = tracks.beliefs.predicted(seconds, noise)
            tracks.existence = tracks.existence * math.exp(-seconds / LIFETIME)
        return tracks

    def _look(
        self, tracks: Tracks, part: Instant, sources: Array, stamp: float
    ) -> tuple[Tracks, Look]:
        """How these sources see the tracks, some of which pass to them."""
        sensor, lateness = part.observations[0].sensor, self.time - stamp
        state = (tracks.beliefs.modes[:, None] @ tracks.beliefs.mean)[:, 0]
        then = state[:, POSITION] - lateness * state[:, VELOCITY]
        if sensor.aboard:
            in_view = part.observations[0].field_of_view.would_show(then)
            source, view = sources.repeat(len(tracks)), np.full(len(tracks), View.ABOARD.value)
        else:
            viewer, in_view = part.coverage.viewer(then)
            if np.count_nonzero(stale := tracks.provisional & tracks.new & in_view):
                tracks, viewer, in_view = tracks[~stale], viewer[~stale], in_view[~stale]
            source = sources[viewer]
            view = hand_over(tracks, self.sensors, sources, source, in_view)
        noise = self.sensors.models.noise[source]
        model = Measurement.of(noise, view == View.PRIMARY.value, lateness)
        visible = tracks.visible[np.arange(len(view)), view]
        p_detection = self.sensors.p_detection(source, visible, sensor.miss_run)
        in_view = in_view & (tracks.born <= stamp)
        clutter = self.sensors.clutter[sources[part.origin]]
        return tracks, Look(sensor, source, view, model, in_view, visible, p_detection, clutter)

    def _learn(
        self, tracks: Tracks, part: Instant, sources: Array, look: Look, pairs: Association
    ) -> None:
        """A source's model learns from established tracks that are whole, alone and in view."""
        plain = (~tracks.new & look.in_view) * look.visible * (1 - pairs.merged)
        count = len(self.sensors.stamps)
        misses = np.bincount(look.source, plain * pairs.missed, count)[sources]
        chances = misses + np.bincount(look.source, plain * pairs.detected, count)[sources]
        unexplained = np.bincount(part.origin, pairs.unexplained, len(sources))
        areas = [each.field_of_view.area for each in part.observations]
        self.sensors.count(sources, misses, chances, unexplained, areas)
        weights = pairs.probability * pairs.clean
        self.sensors.learn_noise(
            look.source[pairs.track], pairs.innovation, pairs.covariance, weights
        )

    def _watch(self, part: Instant) -> None:
        """Keep each source's fields of view, from the one of WATCHED seconds ago."""
        for each in part.observations:
            views = self._views[each.source]
            while len(views) > 1 and views[1][0] <= each.stamp - WATCHED:
                views.popleft()
            views.append((each.stamp, each.field_of_view))

    def _newborn(self, part: Instant, existence: Array, sources: Array, stamp: float) -> Tracks:
        found, sensor, source = part.detections, part.observations[0].sensor, sources[part.origin]
        noise = self.sensors.models.noise[source, None]
        added, prior = sensor.shift**2 * found.truncated, self.arrivals.prior(found.position)
        beliefs = Beliefs.first(found.position, noise, added, prior)
        if self.time > stamp:
            beliefs = beliefs.predicted(self.time - stamp, noise)
        view = View.ABOARD if sensor.aboard else View.PRIMARY
        born = Tracks.first(stamp, found, beliefs, source, view)
        for number in () if sensor.aboard else set(part.origin.tolist()):
            views, own = self._views[part.observations[number].source], part.origin == number
            born.appeared[own] = len(views) > 1 and views[0][1].would_show(found.position[own])
        born.provisional[born.appeared] = False
        born.existence, born.history = existence, born.history.repeat(len(self._times), axis=1)
        return born

    def _record(self, tracks: Tracks) -> None:
        """Number the tracks that are new, and add the present to the history of all."""
        (unnumbered,) = (tracks.number < 0).nonzero()
        tracks.number[unnumbered] = self._numbered + np.arange(len(unnumbered))
        self._numbered += len(unnumbered)
        first, last = self._times.searchsorted([self.time - self._memory, self.time])
        if not len(self.tracks):  # nobody has a past
            first = last = 0
        kept, beliefs = slice(max(first - 1, 0), last), tracks.beliefs
        history = [tracks.history[:, kept], beliefs.modes[:, None] @ beliefs.mean]
        self._times = np.concatenate([self._times[kept], [self.time]])
        self.tracks, tracks.history = tracks, np.concatenate(history, axis=1)

    def _forget_phantoms(self, on_wall: OnWall) -> None:
        """Bits of wall come and go in a scan, and their tracks would coast on in its shadows."""
        tracks = self.tracks
        unseen = self.time - tracks.last
        lost = (unseen > 0) & np.isinf(tracks.detected[:, : View.ABOARD]).all(axis=1)
        if np.count_nonzero(lost):
            glimpsed = unseen > FOLLOWED + OUTLIVING * (tracks.last - tracks.born)
            self.tracks = tracks.only(~(lost & (glimpsed | on_wall(tracks.position))))
