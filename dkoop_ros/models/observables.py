"""The observables ψ of the motion lifting. Each is a vector on the ground, in m/s."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length, pairs_within
from dkoop_ros.models.flow import Flow
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.tracking.tracker import Tracker

MOVING = 0.2  # m/s: a slower track has no direction of travel
SMALL = 0.3  # brings a velocity in m/s, or an offset in m, to about the size of the others
LAGS = 4  # times in the past that are looked at, from one step to the whole window
AHEAD = 2.0  # s along a track's course, at which the flow is read a second time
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


@dataclass(frozen=True)
class Observed:
    """n tracks at one time."""

    time: float
    rows: Array  # (n,): in the tracker, at that time
    number: Array  # (n,): their identities
    place: Array  # (n, 2)
    velocity: Array  # (n, 2)
    psi: Array  # (n, WIDTH, 2)


def is_moving(velocity: Array) -> Array:
    return length(velocity) > MOVING


class Observables:
    """A standing track has only its velocity. For a moving one, a vector's parts along and across
    the direction of travel are separate observables. So the model is the same in any frame.
    """

    def __init__(self, settings: Settings) -> None:
        self._step, used = settings.forecast.step, {"velocity", *settings.learner.families}
        self._lags = self._step * settings.learner.window ** np.linspace(0, 1, LAGS)
        self._used = np.array([family in used for family in _FAMILY])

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
        around = others, _place(flow, places, velocities)

        speed = np.abs(velocity)
        moving = speed > MOVING
        heading = moving * velocity / np.maximum(speed, MOVING)
        along = (
            np.concatenate([SMALL * velocity, means, earlier[:, :1], *around], 1) * heading.conj()
        )
        across = np.concatenate([means, earlier, *around], 1) * heading.conj()
        parts = [~moving * velocity, along.real * heading, across.imag * (1j * heading)]
        psi = as_xy(np.concatenate(parts, 1) * self._used)
        return Observed(tracker.time, rows, tracks.number[rows], places, velocities, psi)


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


def _place(flow: Flow, places: Array, velocities: Array) -> Array:
    """What the flow says here, and further along the course, (n, 4) and complex."""
    both = np.concatenate([places, places + AHEAD * velocities])
    answers = flow.at(both, np.concatenate([velocities, velocities]))
    return as_complex(np.concatenate(answers)).reshape(4, len(places)).T
