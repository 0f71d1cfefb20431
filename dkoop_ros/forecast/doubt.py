"""How wrong the forecasts tend to be, learned on line from how wrong they were."""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.tracks import Track
from dkoop_ros.settings import Settings

STANDING, WALKING, NEW = range(3)
PRIOR_GROWTH = (0.15, 0.33, 1.5)  # m/s by which each one's region grows, until errors are seen
RATE = 0.06
SMALLEST = 0.03  # m


class Doubt:
    """A confidence ellipse for each gait and step, along and across the direction of travel.

    Every checked forecast shrinks its ellipse a little, and every miss stretches it towards the
    miss. The two balance when the share of misses is 1 − confidence, whatever the errors' law.
    """

    def __init__(self, settings: Settings) -> None:
        self._step, self._misses = settings.forecast.step, 1 - settings.forecast.confidence
        self._times = self._step * np.arange(1, settings.forecast.horizon + 1)
        prior = (0.05 + np.outer(PRIOR_GROWTH, self._times)) * settings.delta / 2.45
        self._axes = np.repeat(prior[..., None], 2, axis=-1)
        self._open = np.empty((0, 6))  # due, track number, ellipse, angle, x, y
        self._noted = -np.inf

    def semi_axes(self, gait: Array, steps: Array) -> Array:
        """For (tracks,) gaits at (times, tracks) fractional steps after the last sighting."""
        table = np.concatenate([np.full((3, 1, 2), SMALLEST), self._axes], axis=1)
        table = np.maximum.accumulate(table, axis=1)
        before = np.minimum(steps.astype(int), table.shape[1] - 2)
        low, high = table[gait, before], table[gait, before + 1]
        return low + (steps - before)[..., None] * (high - low)

    def note(self, stamp: float, numbers: Array, gait: Array, angle: Array, centres: Array) -> None:
        """Keep a forecast, (horizon, tracks), until it can be checked: one for each step."""
        if stamp - self._noted > 0.9 * self._step:
            self._noted, horizon = stamp, len(self._times)
            ellipse = gait * horizon + np.arange(horizon)[:, None]
            rows = np.empty((horizon, len(numbers), 6))
            rows[..., 0], rows[..., 1], rows[..., 2] = (
                stamp + self._times[:, None],
                numbers,
                ellipse,
            )
            rows[..., 3], rows[..., 4], rows[..., 5] = angle, centres.real, centres.imag
            self._open = np.concatenate([self._open, rows.reshape(-1, 6)])

    def check(self, tracks: Sequence[Track]) -> None:
        """Learn from the forecasts whose time has come."""
        numbers, last = np.array([*((t.number, t.last) for t in tracks), (np.inf, 0)]).T
        which = numbers.searchsorted(self._open[:, 1])
        alive = numbers[which] == self._open[:, 1]
        due = alive & (self._open[:, 0] <= last[which] + 1e-3)
        rows, self._open = self._open[due], self._open[alive & ~due]
        which = which[due]
        truth = np.array([t.position for t in tracks], dtype=complex)[which]
        for i in (rows[:, 0] < last[which] - 1e-3).nonzero()[0]:  # it fell between two sightings
            truth[i] = tracks[which[i]].at(rows[i, 0])
        turned = (truth - (rows[:, 4] + 1j * rows[:, 5])) * np.exp(-1j * rows[:, 3])
        ellipse, axes = rows[:, 2].astype(int), self._axes.reshape(-1, 2)
        parts = (turned.view(float).reshape(-1, 2) / axes[ellipse]) ** 2
        size = parts.sum(axis=1, keepdims=True)
        change = np.zeros_like(axes)
        np.add.at(change, ellipse, (size > 1) * (0.5 + parts / np.maximum(size, 1)) - self._misses)
        axes[:] = np.maximum(axes * np.exp(np.clip(RATE * change, -0.2, 0.2)), SMALLEST)
