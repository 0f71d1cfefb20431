"""The observables ψ of the motion lifting. Each is a vector on the ground, in m/s."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, find, length, pairs_within
from dkoop_ros.fusion.tracking.kalman import POSITION, VELOCITY
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import BRISK, SETTLED
from dkoop_ros.prediction.flow import MOVING, STEP
from dkoop_ros.prediction.layers import Layers
from dkoop_ros.prediction.particles import MOST_STEPS, Particles
from dkoop_ros.settings import Settings

CREDIBLE, CREDIBLE_NEW = 0.15, 0.25  # a track that is less likely to exist is left out
FAMILIAR = 0.9  # the familiarity of a way that someone has surely taken before
PREFERENCE_MEMORY = 25.0  # s in which a preferred speed fades
SMALL = 0.3  # brings a velocity in m/s, or an offset in m, to about the size of the others
LAGS = 4  # times in the past that are looked at, from one step to the whole window
AHEAD = np.array([1.2, 2.4, 4.8])  # s after which the flow's particles are looked at
REACH = 5.0  # m within which others are neighbours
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
    position: Array  # (n, 2)
    velocity: Array  # (n, 2)
    preferred_speed: Array  # (n,): the highest speed of late
    confirmed: Array  # (n,): whether its velocity is to be believed


@dataclass(frozen=True)
class Observed:
    """A sample, lifted."""

    sample: Sample
    particles: Particles
    psi: Array  # (n, WIDTH, 2)


def is_moving(velocity: Array) -> Array:
    return length(velocity) > MOVING


class Observables:
    """A standing track has only its velocity. For a moving one, a vector's parts along and across
    the direction of travel are separate observables. So the model is the same in any frame.
    """

    def __init__(self, settings: Settings, seconds: float = 0.0) -> None:
        """The particles last so many seconds, and at least as long as ψ needs."""
        self._steps = min(math.ceil(max(seconds, AHEAD[-1]) / STEP - 1e-6), MOST_STEPS)
        self._step, used = settings.forecast.step, {"velocity", *settings.learner.families}
        self._lags = self._step * settings.learner.window ** np.linspace(0, 1, LAGS)
        self._used = np.array([family in used for family in _FAMILY])
        self._remembered = 0.0, np.empty(0, dtype=int), np.empty(0)  # when, whose, and the m/s
        self._uses_flow = settings.uses_flow

    def sample(self, tracker: Tracker, flow: Layers) -> Sample:
        """The tracks that are credible. Their preferred speeds last from call to call."""
        tracks, now = tracker.tracks, tracker.time
        (rows,) = (tracks.existence > np.where(tracks.new, CREDIBLE_NEW, CREDIBLE)).nonzero()
        number, velocity = tracks.number[rows], tracks.velocity[rows]
        preferred_speed = self._preferred_speeds(
            now, number, length(velocity), now - tracks.born[rows]
        )
        position, confirmed = tracks.position[rows], tracks.motion_confirmed[rows]
        if flow and self._uses_flow and not confirmed.all():
            confirmed |= ~tracks.new[rows] & _go_the_usual_way(flow, position, velocity)
        return Sample(now, rows, number, position, velocity, preferred_speed, confirmed)

    def lift(self, tracker: Tracker, sample: Sample, flow: Layers) -> Observed:
        """ψ of a sample that has just been taken. Vectors are complex here."""
        tracks, rows = tracker.tracks, sample.rows
        age = sample.time - tracks.born[rows]
        velocity = as_complex(sample.velocity)[:, None]
        preferred_speed = sample.preferred_speed[:, None]
        speed = np.abs(velocity)
        moving = speed > MOVING
        heading = moving * velocity / np.maximum(speed, MOVING)  # 0 for a standing track

        walking = moving[:, 0] & sample.confirmed & self._uses_flow
        particles = Particles.through(
            flow, sample.position, sample.velocity, sample.preferred_speed * walking, self._steps
        )
        means, earlier = self._past_velocities(tracker, sample, age)
        neighbours = _neighbours(sample, tracks.existence[rows] * (age > SETTLED))
        by_place = np.hstack([particles.bends(AHEAD) / AHEAD, (preferred_speed - speed) * heading])

        along = np.hstack([SMALL * velocity, means[:, [0, -1]], neighbours, by_place])
        across = np.hstack([means, earlier, neighbours, by_place])
        along, across = (along * heading.conj()).real, (across * heading.conj()).imag
        psi = np.hstack([~moving * velocity, along * heading, across * (1j * heading)])
        # The more the flow explains of where a track goes, the less is left to these.
        return Observed(sample, particles, as_xy(psi * self._used * (1 - particles.trust[:, None])))

    def _past_velocities(self, tracker: Tracker, sample: Sample, age: Array) -> tuple[Array, Array]:
        """The mean velocity over each lag, and that at each, less the present one."""
        position, velocity = (as_complex(v)[:, None] for v in (sample.position, sample.velocity))
        lags = np.minimum(np.maximum(age - self._step, 0)[:, None], self._lags)  # not to its birth
        past = tracker.states(sample.rows[:, None], sample.time - lags)
        deviation = position - as_complex(past[..., POSITION]) - lags * velocity
        mean = deviation / np.maximum(lags, self._step)
        return mean, as_complex(past[..., VELOCITY]) - velocity

    def _preferred_speeds(self, time: float, numbers: Array, speeds: Array, ages: Array) -> Array:
        """Each one's highest speed, slowly forgotten. Whoever was held up goes on at that."""
        then, known, remembered = self._remembered
        own, before = find(numbers, known)
        preferred_speeds, kept = speeds.copy(), math.exp(min(then - time, 0) / PREFERENCE_MEMORY)
        preferred_speeds[own] = np.maximum(speeds[own], kept * remembered[before])
        self._remembered = time, numbers, preferred_speeds * (ages > SETTLED)
        return preferred_speeds


def _go_the_usual_way(flow: Layers, position: Array, velocity: Array) -> Array:
    """A scan takes a while to prove a motion. One that others have made there needs no proof."""
    law = flow.law(as_complex(position), np.angle(as_complex(velocity)))
    return np.asarray((length(velocity) > BRISK) & (law.familiarity > FAMILIAR))


def _neighbours(sample: Sample, credibility: Array) -> Array:
    """Kernel means over the others, (n, 4): two of their relative velocity, two of their offset."""
    count = len(sample.position)
    own, other = pairs_within(sample.position, np.full(count, REACH), sample.position)
    position, velocity = as_complex(sample.position), as_complex(sample.velocity)
    offset, relative = position[other] - position[own], velocity[other] - velocity[own]
    kernels = np.exp(_EXPONENTS @ np.abs([offset, relative]) ** 2)  # (4, pairs)
    weights = kernels * (credibility[other] * (own != other))
    values = np.array([relative, relative, SMALL * offset, SMALL * offset])
    firsts = own.searchsorted(np.arange(count))  # each is paired with itself, at least
    sums, totals = (np.add.reduceat(each, firsts, axis=1) for each in (weights * values, weights))
    return np.asarray((sums / (totals + SHRINKAGE)).T)
