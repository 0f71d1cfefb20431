"""What a UAV learns from its tracks: strides for its flow, and legs for the operator Z."""

import numpy as np

from dkoop_ros.arrays import Array, find, length
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.models.flow import STRIDE, Flow, Strides
from dkoop_ros.models.observables import Observables, Observed, Sample
from dkoop_ros.models.regression import LEG, Legs, Regression
from dkoop_ros.tracking.association import at_edge
from dkoop_ros.tracking.tracker import Tracker

SAMPLING = 0.36  # s between two samples, at least
EARLY = 0.05  # s by which a leg may end early
LONGEST_STRIDE = 1.3  # s between two samples, from which a stride is still worked out
YOUNGEST = 0.7  # s: the filter of a younger track is still settling, and would teach that
WALKING = 0.3  # m/s: the turns of a slower track teach nothing


class Learner:
    """Legs follow each other end to end, so that the costly lifting is done once for each."""

    def __init__(
        self, tracker: Tracker, observables: Observables, flow: Flow, regression: Regression
    ) -> None:
        self._tracker, self._observables = tracker, observables
        self._flow, self._regression = flow, regression
        # Where the stride and the leg under way began, and which of those tracks count.
        self._stride: tuple[Sample, Array] | None = None
        self._leg: tuple[Observed, Array] | None = None
        self._strides: list[Strides] = []  # since that leg began

    def update(self, own: Octagons, seen: Octagons, z: Array) -> None:
        """Learn from the strides and legs that began on its `own` ground, and have just ended."""
        tracks, now = self._tracker.tracks, self._tracker.time
        if self._stride and now - self._stride[0].time <= SAMPLING:
            return
        sample = self._observables.sample(self._tracker)
        detected = tracks.last[sample.rows] > now - SAMPLING
        sound = detected & (tracks.born[sample.rows] < now - YOUNGEST) & own.contain(sample.place)
        if self._stride and now - self._stride[0].time <= LONGEST_STRIDE:
            self._strides.append(_strides_between(*self._stride, sample, detected))
        self._stride = sample, sound
        if self._leg and now - self._leg[0].sample.time <= LEG - EARLY:
            return
        # A leg counts if it is expected to end in view. To ask if it did would favour the slow.
        self._next_leg(sample, sound & ~at_edge(sample.place + LEG * sample.velocity, seen), z)
        if any(self._strides):
            self._flow.add(Strides.joined(self._strides))
        self._strides = []

    def _next_leg(self, sample: Sample, starting: Array, z: Array) -> None:
        """End the leg under way, and begin one for the tracks that are `starting`."""
        if not self._leg and not starting.any():
            return
        observed = self._observables.lift(self._tracker, sample, self._flow)
        if self._leg and sample.time - self._leg[0].sample.time <= 2 * LEG:
            start, counted = self._leg
            if legs := Legs.between(start, observed, counted, self._tracker):
                self._regression.add(legs, z)
        self._leg = (observed, starting) if starting.any() else None


def _strides_between(start: Sample, sound: Array, end: Sample, detected: Array) -> Strides:
    """Of the tracks that were `sound` and walking at the start, and are `detected` at the end."""
    walking = sound & (length(start.velocity) > WALKING)
    before, after = find(np.where(walking, start.number, -1), np.where(detected, end.number, -2))
    place, velocity, seconds = start.place[before], start.velocity[before], end.time - start.time
    share = STRIDE / seconds  # of the changes, which falls to one stride
    mean = velocity + share * ((end.place[after] - place) / seconds - velocity)
    later = velocity + share * (end.velocity[after] - velocity)
    return Strides(place, velocity, start.pace[before], mean, later)
