"""The observables ψ of the motion lifting. Each is a vector on the ground, in m/s."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, find, length, pairs_within
from dkoop_ros.models.flow import STRIDE, Flow, Strides
from dkoop_ros.models.walks import MOST_STRIDES, Walks
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.tracking.tracker import Tracker

MOVING = 0.2  # m/s: a slower track has no direction of travel
WALKING = 0.3  # m/s: and the turns of one that is slower than this teach nothing
LONGEST_STRIDE = 1.3  # s between two samples, from which a stride is still worked out
PACE_MEMORY, PACE_SETTLED = 25.0, 0.7  # s in which a pace fades, and the age from which it is kept
SMALL = 0.3  # brings a velocity in m/s, or an offset in m, to about the size of the others
LAGS = 4  # times in the past that are looked at, from one step to the whole window
AHEAD = np.array([1.2, 2.4, 4.8])  # s after which the flow's walkers are looked at
REACH = 5.0  # m within which others are neighbours
SETTLED = 0.5  # s before which a neighbour's velocity is not worth following
SOLITUDE = 0.5  # neighbours of no effect, blended into every mean over them
# Deviations of the kernels that weigh a neighbour: by distance in m, and by velocity in m/s.
COMPANIONS, STREAM, IN_THE_WAY = (1.0, 0.35), (2.5, 0.5), (0.6, 5.0)
_EXPONENTS = -0.5 / np.square([COMPANIONS, STREAM, COMPANIONS, IN_THE_WAY])
_MEANS = np.arange(len(_EXPONENTS))[:, None]
# The family of each column. Past motion across the course is the turn rate times the speed.
_AROUND = 4 * ["neighbours"] + 4 * ["place"]
_ALONG, _ACROSS = (LAGS + 1) * ["history"] + _AROUND, 2 * LAGS * ["turning"] + _AROUND
_FAMILY = ["velocity", "velocity", *_ALONG, *_ACROSS]
WIDTH = len(_FAMILY)  # of ψ
PLACE = np.array(_FAMILY) == "place"  # a mask of its columns


@dataclass(frozen=True)
class Observed:
    """n tracks at one time."""

    time: float
    rows: Array  # (n,): in the tracker, at that time
    number: Array  # (n,): their identities
    place: Array  # (n, 2)
    velocity: Array  # (n, 2)
    pace: Array  # (n,): the highest speed of late
    walks: Walks
    psi: Array  # (n, WIDTH, 2)

    def strides_since(self, start: "Observed", sound: Array, detected: Array) -> Strides | None:
        """Of the tracks that were `sound` and walking at the start, and are `detected` now."""
        seconds = self.time - start.time
        if seconds > LONGEST_STRIDE:
            return None
        walking = sound & (length(start.velocity) > WALKING)
        before, after = find(
            np.where(walking, start.number, -1), np.where(detected, self.number, -2)
        )
        place, velocity = start.place[before], start.velocity[before]
        mean, later = (self.place[after] - place) / seconds, self.velocity[after]
        mean, later = (velocity + STRIDE / seconds * (each - velocity) for each in (mean, later))
        return Strides(place, velocity, start.pace[before], mean, later)


def is_moving(velocity: Array) -> Array:
    return length(velocity) > MOVING


class Observables:
    """A standing track has only its velocity. For a moving one, a vector's parts along and across
    the direction of travel are separate observables. So the model is the same in any frame.
    """

    def __init__(self, settings: Settings, seconds: float = 0.0) -> None:
        """The walks last so many seconds, and at least as long as ψ needs."""
        self._strides = min(math.ceil(max(seconds, AHEAD[-1]) / STRIDE - 1e-6), MOST_STRIDES)
        self._step, used = settings.forecast.step, {"velocity", *settings.learner.families}
        self._lags = self._step * settings.learner.window ** np.linspace(0, 1, LAGS)
        self._used = np.array([family in used for family in _FAMILY])
        self._last_paces = 0.0, np.empty(0, dtype=int), np.empty(0)  # when, whose, and the m/s
        self._walks = "place" in used and settings.forecast.model == "koopman"

    def of(self, tracker: Tracker, rows: Array, flow: Flow) -> Observed:
        """Lift these tracks."""
        tracks, step = tracker.tracks, self._step
        places, velocities = tracks.place.take(rows, 0), tracks.velocity.take(rows, 0)
        place, velocity = as_complex(places)[:, None], as_complex(velocities)[:, None]
        age = tracker.time - tracks.born[rows]
        lags = np.minimum(np.maximum(age - step, 0)[:, None], self._lags)  # not to a first step
        past = tracker.states(rows[:, None], tracker.time - lags)
        earlier = as_complex(past[..., VELOCITY]) - velocity
        means = (place - as_complex(past[..., POSITION]) - lags * velocity) / np.maximum(lags, step)
        others = _neighbours(places, velocities, tracks.existence[rows] * (age > SETTLED))

        speed = np.abs(velocity)
        moving = speed > MOVING
        heading = moving * velocity / np.maximum(speed, MOVING)
        pace = self._paces(tracker.time, tracks.number[rows], speed[:, 0], age)
        walking = moving[:, 0] & tracks.motion_confirmed[rows] & self._walks
        walks = Walks.through(flow, places, velocities, pace * walking, self._strides)
        bends = walks.bends(AHEAD) / AHEAD
        around = others, bends, (pace[:, None] - speed) * heading
        along = (
            np.concatenate([SMALL * velocity, means, earlier[:, :1], *around], 1) * heading.conj()
        )
        across = np.concatenate([means, earlier, *around], 1) * heading.conj()
        parts = [~moving * velocity, along.real * heading, across.imag * (1j * heading)]
        # The more the flow explains of where a track goes, the less is left to these.
        psi = as_xy(np.concatenate(parts, 1) * self._used * (1 - walks.trust[:, None]))
        number = tracks.number[rows]
        return Observed(tracker.time, rows, number, places, velocities, pace, walks, psi)

    def _paces(self, time: float, numbers: Array, speeds: Array, ages: Array) -> Array:
        """Each one's highest speed, slowly forgotten. Whoever was held up goes on at that."""
        then, known, remembered = self._last_paces
        own, before = find(numbers, known)
        paces, kept = speeds.copy(), math.exp(min(then - time, 0) / PACE_MEMORY)
        paces[own] = np.maximum(speeds[own], kept * remembered[before])
        self._last_paces = time, numbers, paces * (ages > PACE_SETTLED)
        return paces


def _neighbours(places: Array, velocities: Array, trust: Array) -> Array:
    """Means of the others' relative velocities and offsets, (n, 4) and complex."""
    own, other = pairs_within(places, np.full(len(places), REACH), places)
    place, velocity = as_complex(places), as_complex(velocities)
    offset, relative = place[other] - place[own], velocity[other] - velocity[own]
    weight = np.exp(_EXPONENTS @ np.abs([offset, relative]) ** 2) * (trust[other] * (own != other))
    offset *= SMALL
    values = (weight * np.array([relative, relative, offset, offset])).ravel()
    mean, count = (len(_MEANS) * own + _MEANS).ravel(), len(_MEANS) * len(places)
    sums = np.bincount(mean, values.real, count) + 1j * np.bincount(mean, values.imag, count)
    return (sums / (np.bincount(mean, weight.ravel(), count) + SOLITUDE)).reshape(-1, len(_MEANS))
