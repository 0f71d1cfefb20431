"""The powers of the flow's operator, sampled: each moving track sends a few walkers ahead."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.forecast.branches import Branches
from dkoop_ros.models.flow import OWN_PACE, RECOVERY, STRIDE, Flow

WALKERS, MOST_STRIDES = 16, 20
SCATTER = 0.15  # m: the deviation of where they start. It also blends the nodes around there.
CONFORMITY = 0.3  # share of the way to the usual heading that a walker turns in a stride
SHARPEST = 1.5  # rad in a stride
SURGE = 0.6  # share of the scatter of changes of speed that is lasting, and not noise
FORK = 1.3  # m of ground on which no walker ends, between two branches
SLIGHT, JUDGED_AFTER = 1.0, 12  # m after so many strides: a mean deviation that may be chance
FEWEST = 2  # walkers in a branch


def _draws(count: int) -> Array:
    """Rows of WALKERS normal quantiles, shuffled. They come in opposite pairs, and never change."""
    quantiles = ndtri(0.5 + (np.arange(WALKERS // 2) + 0.5) / WALKERS)
    random = np.random.RandomState(0)  # whose stream is the same in every NumPy
    half = [
        random.permutation(quantiles) * random.choice([-1, 1], WALKERS // 2) for _ in range(count)
    ]
    return np.hstack([half, np.negative(half)])


_START, _TURNS, _SURGES = np.split(_draws(2 + 2 * MOST_STRIDES), [2, 2 + MOST_STRIDES])


@dataclass(frozen=True)
class Walks:
    """Of n tracks, after 0, 1, 2 ... strides. Places and velocities are complex."""

    velocity: Array  # (n,)
    deviation: Array  # (strides + 1, n, WALKERS)
    familiarity: Array  # the same: its mean so far
    slight: Array  # (strides + 1, n): what was taken off the deviations, as it may be chance

    @classmethod
    def through(
        cls, flow: Flow, places: Array, velocities: Array, paces: Array, strides: int
    ) -> "Walks":
        """From (n, 2) places and velocities. A track whose pace is 0 goes straight on."""
        velocity, shape = as_complex(velocities), (strides + 1, len(places), WALKERS)
        walks = cls(
            velocity,
            np.zeros(shape, dtype=complex),
            np.zeros(shape),
            np.zeros(shape[:2], dtype=complex),
        )
        (some,) = paces.nonzero()
        if len(some) and len(flow):
            starts = as_complex(places)[some, None] + SCATTER * (_START[0] + 1j * _START[1])
            walks.deviation[1:, some], walks.familiarity[1:, some] = _walk(
                flow, starts, velocity[some, None], paces[some, None], strides
            )
            mean = walks.deviation.mean(axis=2)
            bend = np.abs(mean[JUDGED_AFTER])
            walks.slight[:] = mean / (1 + (bend / SLIGHT) ** 2)
            walks.deviation[:] -= walks.slight[..., None]
        return walks

    def mean(self, times: Array) -> Array:
        """The mean deviation after so many seconds, (n, times, 2)."""
        return as_xy((self._blend(times) @ self.deviation.mean(axis=2)).T)

    def branches(self, times: Array) -> Branches:
        """Seen from where a track is, its walkers end in one direction, or in several."""
        strides, count, _ = self.deviation.shape
        if not np.count_nonzero(self.familiarity):
            return Branches.straight(count, len(times))
        ends = self.deviation[-1] + (strides - 1) * STRIDE * self.velocity[:, None]
        bearing = np.angle(ends * self.velocity[:, None].conj())
        order = bearing.argsort(axis=1, kind="stable")
        gaps = np.diff(np.take_along_axis(bearing, order, 1), prepend=-np.inf)
        (firsts,) = (
            (gaps > FORK / (np.abs(ends).mean(axis=1, keepdims=True) + 1e-9)).ravel().nonzero()
        )
        sizes, track = np.diff(firsts, append=gaps.size), firsts // WALKERS
        ranked = np.lexsort((-sizes, track))
        leads = np.diff(track[ranked], prepend=-1) > 0
        kept = ranked[leads | (sizes[ranked] >= FEWEST)]

        walkers = (order + WALKERS * np.arange(count)[:, None]).ravel()
        blend = self._blend(times)

        def means(values: Array) -> Array:
            return np.add.reduceat(values, firsts, axis=1).take(kept, 1) / sizes[kept]

        deviation = blend @ self.deviation.reshape(strides, -1).take(walkers, 1)
        mean = means(deviation)
        # The variance along the long axis plus that across it; and less it, at twice that axis.
        total, excess = (
            means(np.abs(deviation) ** 2) - np.abs(mean) ** 2,
            means(deviation**2) - mean**2,
        )
        spread = (
            np.stack([total + excess.real, excess.imag, excess.imag, total - excess.real], -1) / 2
        )
        familiarity = means(self.familiarity.reshape(strides, -1).take(walkers, 1))
        track, sizes = track[kept], sizes[kept]
        return Branches(
            track,
            sizes / np.bincount(track, sizes)[track],
            as_xy(mean),
            spread.reshape(*mean.shape, 2, 2),
            np.minimum(blend @ familiarity, 1),
        )

    def _blend(self, times: Array) -> Array:
        """The matrix that interpolates between the strides, and goes on from the last two."""
        strides, position = len(self.deviation), times / STRIDE
        before = np.minimum(position.astype(int), strides - 2)
        share, columns = (position - before)[:, None], np.arange(strides) - before[:, None]
        return np.asarray((1 - share) * (columns == 0) + share * (columns == 1))


def _walk(
    flow: Flow, place: Array, velocity: Array, pace: Array, strides: int
) -> tuple[Array, Array]:
    """The deviations and the mean familiarity of (n, WALKERS) walkers, after each stride."""
    straight_on, own_pace = place, pace**OWN_PACE
    heading, speed = np.angle(velocity) + np.zeros(WALKERS), np.abs(velocity)
    deviations, familiarities = [], []
    for turns, surges in zip(_TURNS[:strides], _SURGES, strict=False):
        law, metres = flow.law(place, heading), STRIDE * speed
        astray = (law.heading - heading + np.pi) % (2 * np.pi) - np.pi
        own_turn = CONFORMITY * astray + np.sqrt(law.turn_variance * metres) * turns
        turn = np.clip(law.curvature * metres + own_turn, -SHARPEST, SHARPEST)
        slip = np.clip(law.slip * metres + own_turn / 2, -SHARPEST, SHARPEST)
        surge = RECOVERY * (law.usual_speed * own_pace - speed)
        surge += np.sqrt(law.surge_variance) * SURGE * pace * surges

        place = place + metres * np.exp(1j * (heading + law.familiarity * slip))
        heading = heading + law.familiarity * turn
        speed = np.maximum(speed + law.familiarity * surge, 0)
        straight_on = straight_on + STRIDE * velocity
        deviations.append(place - straight_on)
        familiarities.append(law.familiarity)
    so_far = np.cumsum(familiarities, axis=0) / np.arange(1, strides + 1)[:, None, None]
    return np.array(deviations), so_far
