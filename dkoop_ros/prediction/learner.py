"""What a UAV learns from its tracks: steps for its flow, and windows for the operator Z."""

import numpy as np

from dkoop_ros.arrays import Array, find, length
from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import SETTLED
from dkoop_ros.perception.observation import FieldOfView
from dkoop_ros.prediction.flow import STEP, Flow, Steps
from dkoop_ros.prediction.observables import Observables, Observed, Sample
from dkoop_ros.prediction.operator import WINDOW, OperatorFit, Windows
from dkoop_ros.settings import Settings

EARLY = 0.05  # s by which a step or a window may end early
WALKING = 0.3  # m/s: the turns of a slower track teach nothing


def track_memory(settings: Settings) -> float:
    """Seconds of each track's past that the learner and the forecaster look at."""
    return max(settings.learner.window * settings.forecast.step, 2 * WINDOW)


class Learner:
    """Windows follow each other end to end, so that the costly lifting is done once for each."""

    def __init__(self, settings: Settings, tracker: Tracker) -> None:
        self._tracker, self._observables = tracker, Observables(settings)
        self.flow, self.fit = Flow(), OperatorFit(settings.learner.forgetting)
        # Where the step and the window under way began, and which of those tracks count.
        self._step: tuple[Sample, Array] | None = None
        self._window: tuple[Observed, Array] | None = None
        self._steps: list[Steps] = []  # since that window began

    def update(self, own: FieldOfView, around: Coverage, z: Array) -> None:
        """Learn from the steps and windows that began on its `own` ground, and have just ended."""
        tracks, now = self._tracker.tracks, self._tracker.time
        if self._step and now - self._step[0].time <= (STEP - EARLY):
            return
        sample = self._observables.sample(self._tracker)
        detected = tracks.last[sample.rows] > now - (STEP - EARLY)
        settled = tracks.born[sample.rows] < now - SETTLED
        sound = detected & settled & own.would_show(sample.position)
        if self._step and now - self._step[0].time <= WINDOW + EARLY:
            self._steps.append(_steps_between(*self._step, sample, detected))
        self._step = sample, sound
        if self._window and now - self._window[0].sample.time <= WINDOW - EARLY:
            return
        # A window counts if it is expected to end in view. To ask if it did would favour the slow.
        leaving = around.at_boundary(sample.position + WINDOW * sample.velocity)
        self._next_window(sample, sound & ~leaving, z)
        if any(self._steps):
            self.flow.add(Steps.joined(self._steps))
        self._steps = []

    def _next_window(self, sample: Sample, starting: Array, z: Array) -> None:
        """End the window under way, and begin one for the tracks that are `starting`."""
        if not self._window and not starting.any():
            return
        observed = self._observables.lift(self._tracker, sample, self.flow)
        if self._window and sample.time - self._window[0].sample.time <= 2 * WINDOW:
            start, counted = self._window
            if windows := Windows.between(start, observed, counted, self._tracker):
                self.fit.add(windows, z)
        self._window = (observed, starting) if starting.any() else None


def _steps_between(start: Sample, sound: Array, end: Sample, detected: Array) -> Steps:
    """Of the tracks that were `sound` and walking at the start, and are `detected` at the end."""
    walking = sound & (length(start.velocity) > WALKING)
    before, after = find(np.where(walking, start.number, -1), np.where(detected, end.number, -2))
    position, velocity = start.position[before], start.velocity[before]
    seconds = end.time - start.time
    share = STEP / seconds  # of the changes, which falls to one step
    mean = velocity + share * ((end.position[after] - position) / seconds - velocity)
    later = velocity + share * (end.velocity[after] - velocity)
    return Steps(position, velocity, start.preferred_speed[before], mean, later)
