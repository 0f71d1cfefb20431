"""The powers of the flow's operator, sampled: each moving track sends a few particles ahead."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from dkoop_ros.arrays import Array, as_complex, as_xy, wrap
from dkoop_ros.prediction.branches import Branches
from dkoop_ros.prediction.flow import PREFERENCE, RECOVERY, STEP
from dkoop_ros.prediction.layers import Layers

PARTICLES, MOST_STEPS = 16, 20
START_NOISE = 0.15  # m: the deviation of where they start. It also blends the nodes around there.
ALIGNMENT = 0.3  # share of the way to the usual heading that a particle turns in a step
LONGEST_BEND = 1.3  # m for which one node's curvature holds, however fast the particle
SPEED_NOISE = 0.6  # share of the scatter of changes of speed that is lasting, and not noise
FORK = 1.8  # m of ground on which no particle ends, between two branches
# The trust in a bend rises from 0 to 1 over these ranges:
SLIGHT, JUDGED_AFTER = (1.6, 2.8), 12  # m of mean deviation, after so many steps
ALONG = 0.5  # of a deviation along the course that counts, as speeds are harder to foresee
KNOWN, KNOWN_AFTER = (0.5, 0.8), 6  # the familiarity of the way, over so many steps
FEWEST, MOST_BRANCHES = 2, 3  # particles in a branch, and branches of a track


def _draws(count: int) -> Array:
    """Rows of PARTICLES normal quantiles, shuffled. They are in opposite pairs, and fixed."""
    quantiles = ndtri(0.5 + (np.arange(PARTICLES // 2) + 0.5) / PARTICLES)
    random = np.random.RandomState(0)  # whose stream is the same in every NumPy
    half = [
        random.permutation(quantiles) * random.choice([-1, 1], PARTICLES // 2) for _ in range(count)
    ]
    return np.hstack([half, np.negative(half)])


_DRAWS = _draws(2 + 2 * MOST_STEPS)
_START_DRAWS, _TURN_DRAWS, _SPEED_DRAWS = np.split(_DRAWS, [2, 2 + MOST_STEPS])


@dataclass(frozen=True)
class Particles:
    """Of n tracks, after 0, 1, 2 ... steps. Positions and velocities are complex."""

    velocity: Array  # (n,)
    deviation: Array  # (steps + 1, n, PARTICLES)
    familiarity: Array  # the same: its mean so far

    @classmethod
    def through(
        cls, flow: Layers, positions: Array, velocities: Array, preferred_speeds: Array, steps: int
    ) -> "Particles":
        """From (n, 2) positions and velocities. With no preferred speed, they go straight on."""
        velocity, shape = as_complex(velocities), (steps + 1, len(positions), PARTICLES)
        deviation, familiarity = np.zeros(shape, dtype=complex), np.zeros(shape)
        (some,) = preferred_speeds.nonzero()
        if len(some) and flow:
            offsets = START_NOISE * (_START_DRAWS[0] + 1j * _START_DRAWS[1])
            starts = as_complex(positions)[some, None] + offsets
            deviation[1:, some], familiarity[1:, some] = _walk(
                flow, starts, velocity[some, None], preferred_speeds[some, None], steps
            )
        return cls(velocity, deviation, familiarity)

    @cached_property
    def trust(self) -> Array:
        """The share of each track's mean deviation that is taken as it is, (n,)."""
        return _trust(self.velocity, self._mean, self.familiarity.mean(axis=2))

    @property
    def known(self) -> Array:
        """Whether the flow knows the way ahead of each track, (n,)."""
        return np.asarray(self.familiarity[KNOWN_AFTER].mean(axis=1) > np.mean(KNOWN))

    def bends(self, times: Array) -> Array:
        """The mean deviations after so many seconds, (n, times) and complex."""
        return np.asarray((self._blend(times) @ self._mean).T)

    def mean(self, times: Array) -> Array:
        """The trusted share of those, (n, times, 2)."""
        return as_xy(self.trust[:, None] * self.bends(times))

    def branches(self, times: Array) -> Branches:
        steps, count, _ = self.deviation.shape
        if not np.count_nonzero(self.familiarity):
            return Branches.straight(count, len(times))
        particles, firsts = self._forks()
        sizes, track = np.diff(firsts, append=len(particles)), firsts // PARTICLES
        ranked = np.lexsort((-sizes, track))
        ranked = ranked[sizes[ranked] >= FEWEST]  # one who strays between two branches is neither

        def means(values: Array) -> Array:
            """Over each branch, of a row for each step or time."""
            in_order = values.reshape(len(values), -1)[:, particles]
            return np.asarray((np.add.reduceat(in_order, firsts, axis=1) / sizes)[:, ranked])

        mean, familiarity = means(self.deviation), means(self.familiarity)
        blend = self._blend(times)
        points, centre = blend @ self.deviation.reshape(steps, -1), blend @ mean
        xx = means(points.real**2) - centre.real**2
        xy = means(points.real * points.imag) - centre.real * centre.imag
        yy = means(points.imag**2) - centre.imag**2
        tracks = track[ranked]
        probability = sizes[ranked] / np.bincount(tracks, sizes[ranked])[tracks]
        along = np.where(probability < 1, 1.0, ALONG)  # who turns off at a fork falls behind
        trust = _trust(self.velocity[tracks], mean, familiarity, along)
        return Branches(
            track=tracks,
            probability=probability,
            trust=trust,
            deviation=as_xy(trust * centre),
            spread=np.stack([xx, xy, xy, yy], axis=-1).reshape(*xx.shape, 2, 2),
            familiarity=(blend @ familiarity).clip(0, 1),
        )

    def _forks(self) -> tuple[Array, Array]:
        """All particles, in order of track and bearing; and where each branch begins among them.

        Seen from where a track is, its particles end in one direction, or in several.
        """
        ends = self.deviation[-1] + (len(self.deviation) - 1) * STEP * self.velocity[:, None]
        bearing = np.angle(ends * self.velocity[:, None].conj())
        order = bearing.argsort(axis=1, kind="stable")
        gaps = np.diff(np.sort(bearing), prepend=0) * np.abs(ends).mean(axis=1, keepdims=True)
        gaps[:, :FEWEST] = gaps[:, PARTICLES - FEWEST + 1 :] = 0
        widest = np.sort(gaps)[:, 1 - MOST_BRANCHES, None]
        begins = (gaps > FORK) & (gaps >= widest)
        begins[:, 0] = True
        return (order + PARTICLES * np.arange(len(order))[:, None]).ravel(), np.flatnonzero(begins)

    @cached_property
    def _mean(self) -> Array:
        return np.asarray(self.deviation.mean(axis=2))

    def _blend(self, times: Array) -> Array:
        """The matrix that interpolates between the steps, and goes on from the last two."""
        return _blend(len(self.deviation), tuple(times.tolist()))


@lru_cache(maxsize=16)
def _blend(steps: int, times: tuple[float, ...]) -> Array:
    position = np.array(times) / STEP
    before = np.minimum(position.astype(int), steps - 2)
    share, columns = (position - before)[:, None], np.arange(steps) - before[:, None]
    return np.asarray((1 - share) * (columns == 0) + share * (columns == 1))


def _trust(
    velocity: Array, deviation: Array, familiarity: Array, along: Array | float = ALONG
) -> Array:
    """A slight bend may be chance, and so may one on ground that is hardly known."""
    bend = deviation[JUDGED_AFTER] * np.exp(-1j * np.angle(velocity))
    large = np.interp(np.hypot(along * bend.real, bend.imag), SLIGHT, (0, 1))
    return np.asarray(large * np.interp(familiarity[KNOWN_AFTER], KNOWN, (0, 1)))


def _walk(
    flow: Layers, position: Array, velocity: Array, preferred_speed: Array, steps: int
) -> tuple[Array, Array]:
    """The deviations and the mean familiarity of (n, PARTICLES) particles, after each step."""
    start, preference = position, preferred_speed**PREFERENCE
    heading, speed = np.angle(velocity) + np.zeros(PARTICLES), np.abs(velocity)
    speed_draws = SPEED_NOISE * preferred_speed * _SPEED_DRAWS[:steps, None]
    positions, familiarities = [], []
    for turn_draw, speed_draw in zip(_TURN_DRAWS, speed_draws, strict=False):
        law, metres = flow.law(position, heading), STEP * speed
        off_course, known = wrap(law.heading - heading), law.familiarity
        own_turn = ALIGNMENT * off_course + law.turn_deviation * np.sqrt(metres) * turn_draw
        bending = np.minimum(metres, LONGEST_BEND)
        recovery = RECOVERY * (law.usual_speed * preference - speed)

        course = heading + known * (law.slip * bending + own_turn / 2)
        position = position + metres * np.exp(1j * course)
        heading = heading + known * (law.curvature * bending + own_turn)
        speed = np.maximum(speed + known * (recovery + law.speed_deviation * speed_draw), 0)
        positions.append(position)
        familiarities.append(law.familiarity)
    count = np.arange(1, steps + 1)[:, None, None]
    straight_on = start + count * STEP * velocity
    return positions - straight_on, np.cumsum(familiarities, axis=0) / count
