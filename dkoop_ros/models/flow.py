"""How people have moved over one piece of ground: a running mean, by place and velocity."""

import itertools

import numpy as np

from dkoop_ros.arrays import Array, length

# The lattice has four axes. Each sample and each query spreads over the 16 nodes around it.
SPACING = 2.0  # m between nodes
SPEED_SPACING = 0.35  # of log(1 + speed in m/s), so that riders get coarser nodes than walkers
SHRINKAGE = 0.5  # samples of nothing, blended into every answer
MOST_SAMPLES = 20.0  # that a node remembers, so that it follows a change
MOST_NODES = 200_000
_BITS = np.array([24, 24, 6, 6])  # of a node's key, for each axis
_SHIFTS = _BITS.sum() - _BITS.cumsum()
_CORNERS = np.array(list(itertools.product((0, 1), repeat=len(_BITS))))
_STEPS, _MIDDLES, _NODES = _CORNERS @ 2**_SHIFTS, 2 ** (_BITS - 1), 2**_BITS
_COUNT, _VELOCITY, _CHANGE = slice(0, 1), slice(1, 3), slice(3, 5)  # a node's sums


class Flow:
    LEARNED = ("_keys", "_sums")

    def __init__(self) -> None:
        self._keys = np.empty(0, dtype=np.int64)  # ascending
        self._sums = np.empty((0, _CHANGE.stop))

    def add(self, places: Array, velocities: Array, changes: Array) -> None:
        """People were at (n, 2) places with these velocities, which then changed by so much."""
        keys, weights = _around(places, velocities)
        rows = self._rows(keys.ravel())
        samples = np.concatenate([np.ones((len(places), 1)), velocities, changes], axis=1)
        entries = _CHANGE.stop * rows[:, None] + np.arange(_CHANGE.stop)
        np.add.at(
            self._sums.ravel(), entries.ravel(), (weights[..., None] * samples[:, None]).ravel()
        )
        sums = self._sums.take(rows, 0)
        self._sums[rows] = sums * (MOST_SAMPLES / np.maximum(sums[:, _COUNT], MOST_SAMPLES))

    def at(self, places: Array, velocities: Array) -> tuple[Array, Array]:
        """Of those who moved about so at (n, 2) places: how their velocity differed, and changed.

        Both are (n, 2), in m/s, and zero where nobody has been.
        """
        if not len(self._keys):
            return np.zeros_like(places), np.zeros_like(places)
        keys, weights = _around(places, velocities)
        rows = self._keys.searchsorted(keys)
        weights *= self._keys.take(rows, mode="clip") == keys
        sums = (weights[:, None] @ self._sums.take(rows, 0, mode="clip"))[:, 0]
        count = sums[:, _COUNT]
        difference = sums[:, _VELOCITY] - count * velocities
        return difference / (count + SHRINKAGE), sums[:, _CHANGE] / (count + SHRINKAGE)

    def streams(self, sectors: int) -> tuple[Array, Array, Array]:
        """For each place and sector of heading: the place, the mean velocity, and the samples."""
        used = self._sums[:, _COUNT.start] > 0
        keys, sums = self._keys[used, None], self._sums[used]
        lattice = (keys >> _SHIFTS[:2]) % _NODES[:2] - _MIDDLES[:2]
        vx, vy = sums[:, _VELOCITY].T
        sector = np.round(np.arctan2(vy, vx) / (2 * np.pi) * sectors) % sectors
        found, stream = np.unique(np.column_stack([lattice, sector]), axis=0, return_inverse=True)
        totals = np.zeros((len(found), _CHANGE.stop))
        np.add.at(totals, stream.ravel(), sums)
        count = totals[:, _COUNT]
        return SPACING * found[:, :2], totals[:, _VELOCITY] / count, count.ravel()

    def _rows(self, keys: Array) -> Array:
        """Of these nodes, which are made if need be."""
        if len(self._keys) > MOST_NODES:  # keep the busier half
            kept = np.sort(self._sums[:, _COUNT.start].argsort()[-MOST_NODES // 2 :])
            self._keys, self._sums = self._keys[kept], self._sums[kept]
        rows = self._keys.searchsorted(keys)
        new = keys[self._keys.take(rows, mode="clip") != keys] if len(self._keys) else keys
        if not len(new):
            return rows
        every = np.concatenate([self._keys, list(set(new.tolist()))])
        order = every.argsort(kind="stable")
        blank = np.zeros((len(every) - len(self._keys), _CHANGE.stop))
        self._keys, self._sums = every[order], np.concatenate([self._sums, blank]).take(order, 0)
        return self._keys.searchsorted(keys)


def _around(places: Array, velocities: Array) -> tuple[Array, Array]:
    """The keys of the nodes around each sample, and their weights: both (n, 16)."""
    speeds = length(velocities)[:, None] + 1e-12
    paces = velocities * (np.log1p(speeds) / (SPEED_SPACING * speeds))
    point = np.concatenate([places / SPACING, paces], axis=1)
    low = np.floor(point)
    first = (low.astype(np.int64) + _MIDDLES) % _NODES @ 2**_SHIFTS
    x, y, vx, vy = np.abs(np.subtract.outer([1, 0], point - low)).transpose(2, 0, 1)
    weights = (x[:, None] * y)[:, :, None, None] * (vx[:, None] * vy)
    return first[:, None] + _STEPS, weights.reshape(len(_STEPS), -1).T
