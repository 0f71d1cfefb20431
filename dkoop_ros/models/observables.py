"""The observables ψ of the motion lifting. Each is a vector on the ground, in m/s."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, find, length, pairs_within
from dkoop_ros.models.flow import STRIDE, Flow
from dkoop_ros.models.walks import MOST_STRIDES, Walks
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.tracking.tracker import Tracker

CREDIBLE, CREDIBLE_NEW = 0.15, 0.25  # a track that is less likely to exist is left out
MOVING = 0.2  # m/s: a slower track has no direction of travel
PACE_MEMORY, PACE_SETTLED = 25.0, 0.7  # s in which a pace fades, and the age from which it is kept
SMALL = 0.3  # brings a velocity in m/s, or an offset in m, to about the size of the others
LAGS = 4  # times in the past that are looked at, from one step to the whole window
AHEAD = np.array([1.2, 2.4, 4.8])  # s after which the flow's walkers are looked at
REACH = 5.0  # m within which others are neighbours
SETTLED = 0.5  # s before which a neighbour's velocity is not worth following
SHRINKAGE = 0.5  # neighbours of no effect, blended into every mean over them
# Deviations of the kernels that weigh a neighbour: by distance in m, and by velocity in m/s.
COMPANIONS, STREAM, IN_THE_WAY = (1.0, 0.35), (2.5, 0.5), (0.6, 5.0)
_EXPONENTS = -0.5 / np.square([COMPANIONS, STREAM, COMPANIONS, IN_THE_WAY])
# The family of each column: the velocity of a standing track, then the parts along the course,
# and then those across it. Past motion across the course is the turn rate times the speed.
# Along it, it is the ground that a turn loses, which goes with the square of that rate.
_AROUND = 4 * ["neighbours"] + 4 * ["place"]
_FAMILY = 2 * ["velocity"] + 2 * ["turning"] + _AROUND + 2 * LAGS * ["turning"] + _AROUND
WIDTH = len(_FAMILY)  # of ψ
PLACE = np.array(_FAMILY) == "place"  # a mask of its columns


@dataclass(frozen=True)
class Sample:
    """n tracks at one time."""

    time: float
    rows: Array  # (n,): in the tracker, at that time
    number: Array  # (n,): their identities
    place: Array  # (n, 2)
    velocity: Array  # (n, 2)
    pace: Array  # (n,): the highest speed of late


@dataclass(frozen=True)
class Observed:
    """A sample, lifted."""

    sample: Sample
    walks: Walks
    psi: Array  # (n, WIDTH, 2)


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

    def sample(self, tracker: Tracker) -> Sample:
        """The tracks that are credible. It keeps their paces from one call to the next."""
        tracks, now = tracker.tracks, tracker.time
        (rows,) = (tracks.existence > np.where(tracks.new, CREDIBLE_NEW, CREDIBLE)).nonzero()
        number, velocity = tracks.number[rows], tracks.velocity[rows]
        pace = self._paces(now, number, length(velocity), now - tracks.born[rows])
        return Sample(now, rows, number, tracks.place[rows], velocity, pace)

    def lift(self, tracker: Tracker, sample: Sample, flow: Flow) -> Observed:
        """ψ of a sample that has just been taken. Vectors are complex here."""
        tracks, rows = tracker.tracks, sample.rows
        age = sample.time - tracks.born[rows]
        velocity, pace = as_complex(sample.velocity)[:, None], sample.pace[:, None]
        speed = np.abs(velocity)
        moving = speed > MOVING
        heading = moving * velocity / np.maximum(speed, MOVING)  # 0 for a standing track

        walking = moving[:, 0] & tracks.motion_confirmed[rows] & self._walks
        walks = Walks.through(
            flow, sample.place, sample.velocity, sample.pace * walking, self._strides
        )
        means, earlier = self._past_velocities(tracker, sample, age)
        neighbours = _neighbours(sample, tracks.existence[rows] * (age > SETTLED))
        place = np.hstack([walks.bends(AHEAD) / AHEAD, (pace - speed) * heading])

        along = np.hstack([SMALL * velocity, means[:, [0, -1]], neighbours, place])
        across = np.hstack([means, earlier, neighbours, place])
        along, across = (along * heading.conj()).real, (across * heading.conj()).imag
        psi = np.hstack([~moving * velocity, along * heading, across * (1j * heading)])
        # The more the flow explains of where a track goes, the less is left to these.
        return Observed(sample, walks, as_xy(psi * self._used * (1 - walks.trust[:, None])))

    def _past_velocities(self, tracker: Tracker, sample: Sample, age: Array) -> tuple[Array, Array]:
        """The mean velocity over each lag, and that at each, less the present one."""
        place, velocity = as_complex(sample.place)[:, None], as_complex(sample.velocity)[:, None]
        lags = np.minimum(np.maximum(age - self._step, 0)[:, None], self._lags)  # not to its birth
        past = tracker.states(sample.rows[:, None], sample.time - lags)
        deviation = place - as_complex(past[..., POSITION]) - lags * velocity
        mean = deviation / np.maximum(lags, self._step)
        return mean, as_complex(past[..., VELOCITY]) - velocity

    def _paces(self, time: float, numbers: Array, speeds: Array, ages: Array) -> Array:
        """Each one's highest speed, slowly forgotten. Whoever was held up goes on at that."""
        then, known, remembered = self._last_paces
        own, before = find(numbers, known)
        paces, kept = speeds.copy(), math.exp(min(then - time, 0) / PACE_MEMORY)
        paces[own] = np.maximum(speeds[own], kept * remembered[before])
        self._last_paces = time, numbers, paces * (ages > PACE_SETTLED)
        return paces


def _neighbours(sample: Sample, credibility: Array) -> Array:
    """Kernel means over the others, (n, 4): two of their relative velocity, two of their offset."""
    count = len(sample.place)
    own, other = pairs_within(sample.place, np.full(count, REACH), sample.place)
    place, velocity = as_complex(sample.place), as_complex(sample.velocity)
    offset, relative = place[other] - place[own], velocity[other] - velocity[own]
    kernels = np.exp(_EXPONENTS @ np.abs([offset, relative]) ** 2)  # (4, pairs)
    weights = kernels * (credibility[other] * (own != other))
    values = np.array([relative, relative, SMALL * offset, SMALL * offset])
    firsts = own.searchsorted(np.arange(count))  # each is paired with itself, at least
    sums, totals = (np.add.reduceat(each, firsts, axis=1) for each in (weights * values, weights))
    return np.asarray((sums / (totals + SHRINKAGE)).T)
