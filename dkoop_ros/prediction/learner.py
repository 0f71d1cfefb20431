"""What a UAV or the robot learns from its tracks: steps for its flow, and windows for Z."""

from collections.abc import Callable

import numpy as np

from dkoop_ros.arrays import Array, find, length
from dkoop_ros.fusion.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import SETTLED
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.prediction.flow import STEP, Flow, Steps
from dkoop_ros.prediction.layers import Layers
from dkoop_ros.prediction.observables import Observables, Observed, Sample
from dkoop_ros.prediction.operator import WINDOW, OperatorFit, Windows
from dkoop_ros.settings import Settings

EARLY = 0.05  # s by which a step or a window may end early
WALKING = 0.3  # m/s: the turns of a slower track teach nothing

InView = Callable[[Array], Array]  # whether someone at each of (n, 2) positions would be seen


def track_memory(settings: Settings) -> float:
    """Seconds of each track's past that the learner and the forecaster look at."""
    return max(settings.learner.window * settings.forecast.step, 2 * WINDOW)


class Learner:
    """Windows follow each other end to end, so that the costly lifting is done once for each."""

    def __init__(self, settings: Settings, tracker: Tracker) -> None:
        self._tracker, self._observables = tracker, Observables(settings)
        self.flow, self.fit = Flow(), OperatorFit(settings.learner)
        # Where the step and the window under way began, and which of those tracks count.
        self._step: tuple[Sample, Array] | None = None
        self._window: tuple[Observed, Array] | None = None
        self._steps: list[Steps] = []  # since that window began

    @property
    def due(self) -> bool:
        """Whether a step has ended."""
        return not self._step or self._tracker.time - self._step[0].time > STEP - EARLY

    def update(
        self,
        own: Array,
        in_view: InView,
        z: Array,
        known: Layers,
        to_flow: Transform | None = IDENTITY,
        mapped: Array | None = None,
    ) -> None:
        """Once it is `due`: learn from what has ended, and begin anew for the tracks it may `own`.

        Z is fitted to what the `known` flow leaves over. With no transform, no flow is learned,
        and none from the tracks that are `mapped`, whose steps go into another learner's flow.
        """
        tracks, now = self._tracker.tracks, self._tracker.time
        sample = self._observables.sample(self._tracker, known)
        detected = tracks.last[sample.rows] > now - (STEP - EARLY)
        settled = tracks.born[sample.rows] < now - SETTLED
        sound = detected & settled & own[sample.rows]
        if to_flow and self._step and now - self._step[0].time <= WINDOW + EARLY:
            self._steps.append(self._steps_between(*self._step, sample, detected).moved(to_flow))
        self._step = sample, sound if mapped is None else sound & ~mapped[sample.rows]
        if self._window and now - self._window[0].sample.time <= WINDOW - EARLY:
            return
        # A window counts if it is expected to end in view. To ask if it did would favour the slow.
        staying = in_view(sample.position + WINDOW * sample.velocity)
        self._next_window(sample, sound & staying, z, known)
        if any(self._steps):
            self.flow.add(Steps.joined(self._steps))
        self._steps = []

    def _next_window(self, sample: Sample, starting: Array, z: Array, known: Layers) -> None:
        """End the window under way, and begin one for the tracks that are `starting`."""
        if not self._window and not starting.any():
            return
        observed = self._observables.lift(self._tracker, sample, known)
        if self._window and sample.time - self._window[0].sample.time <= 2 * WINDOW:
            start, counted = self._window
            if windows := Windows.between(start, observed, counted, self._tracker):
                self.fit.add(windows, z)
        self._window = (observed, starting) if starting.any() else None

    def _steps_between(self, start: Sample, sound: Array, end: Sample, detected: Array) -> Steps:
        """Of the tracks that were `sound` and walking at the start, and are `detected` at the end.

        Their start is read from the tracker, which carries it along when a frame is corrected.
        """
        walking = sound & (length(start.velocity) > WALKING)
        numbers = np.where(walking, start.number, -1), np.where(detected, end.number, -2)
        before, after = find(*numbers)
        first = self._tracker.states(end.rows[after], np.full(len(after), start.time))
        position, velocity, seconds = first[:, POSITION], first[:, VELOCITY], end.time - start.time
        share = STEP / seconds  # of the changes, which falls to one step
        mean = velocity + share * ((end.position[after] - position) / seconds - velocity)
        later = velocity + share * (end.velocity[after] - velocity)
        return Steps(position, velocity, start.preferred_speed[before], mean, later)
