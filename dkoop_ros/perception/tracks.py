"""Blobs followed from frame to frame, at any frame rate."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.blobs import RADIUS

FASTEST = 3.0  # m/s: how far to look for a blob that was seen only once
MISSING_IN_VIEW = 0.7  # seconds that a track outlives its blob, on seen ground
MISSING_UNSEEN = 3.0  # the same elsewhere, where its absence proves nothing


class Tracks:
    """All tracks, as one record array in order of id. Samples are kept oldest first."""

    def __init__(self, step: float, window: int) -> None:
        self._step, self._next_id = step, 0
        samples = 3 * (window + 2)  # they are at least a third of a step apart
        fields = [("id", int), ("born", float), ("radius", float)]
        self.rows = np.zeros(0, [*fields, ("t", float, samples), ("xy", float, (samples, 2))])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def last(self) -> Array:
        """When each track was last seen."""
        return self.rows["t"][:, -1]

    @property
    def age(self) -> Array:
        return self.last - self.rows["born"]

    @property
    def new(self) -> Array:
        """Whether a track is too short to have a velocity."""
        return self.age < self._step / 3

    def at(self, which: Array, times: Array) -> Array:
        """Positions of some tracks at their own times, (tracks, times, 2); held at the ends."""
        t, xy, row = self.rows["t"], self.rows["xy"], which[:, None]
        times = np.minimum(np.maximum(times, t[row, 0]), t[row, -1])
        after = np.maximum((t[row] < times[..., None]).sum(axis=-1), 1)
        share = (times - t[row, after - 1]) / (t[row, after] - t[row, after - 1])
        return xy[row, after - 1] + share[..., None] * (xy[row, after] - xy[row, after - 1])

    def strides(self, count: int) -> Array:
        """The displacement in each of the last steps, newest first, (tracks, count, 2).

        Before its birth, a track is taken to have moved as in its first step.
        """
        born = self.rows["born"][:, None]
        ends = self.last[:, None] - self._step * np.arange(count)
        ends = np.maximum(ends, np.minimum(born + self._step, self.last[:, None]))
        starts = np.maximum(ends - self._step, born)
        points = self.at(np.arange(len(self)), np.hstack([ends, starts]))
        scale = ~self.new[:, None] * self._step / np.maximum(ends - starts, 1e-6)
        return (points[:, :count] - points[:, count:]) * scale[..., None]

    def update(self, stamp: float, blobs: Array, seen: Array) -> None:
        """Take in the blobs found at one time on the ground `seen`."""
        self.rows = self.rows[stamp - self.last <= MISSING_UNSEEN]
        elapsed = stamp - self.last
        velocity = np.array([0.7, 0.3]) @ self.strides(2) / self._step
        expected = self.rows["xy"][:, -1] + velocity * elapsed[:, None]
        gate = np.minimum(0.35 + np.where(self.new, FASTEST - 0.8, 0.7) * np.abs(elapsed), 3.0)
        miss = np.linalg.norm(expected[:, None] - blobs[:, :2], axis=-1) / gate[:, None]
        # A negative log-likelihood, against leaving the track and the blob unmatched.
        cost = np.where(miss < 1, 4 * miss**2 + 2 * np.log(gate / 3.0)[:, None] - 4.5, 0.0)
        tracks, matches = linear_sum_assignment(cost)
        paired = cost[tracks, matches] < 0
        tracks, matches = tracks[paired], matches[paired]
        later = elapsed[tracks] > 0.01
        self._extend(tracks[later], stamp, blobs[matches[later]])

        gone = elapsed > np.where(self.new, 0.0, MISSING_IN_VIEW)
        gone[tracks] = False
        if gone.any():
            gone[gone] = octagons.inside(seen, expected[gone])
            self.rows = self.rows[~gone]
        if len(matches) < len(blobs):
            self._start(stamp, np.delete(blobs, matches, axis=0))

    def _extend(self, which: Array, stamp: float, blobs: Array) -> None:
        t, xy = self.rows["t"], self.rows["xy"]
        keep = which[t[which, -1] - t[which, -2] >= self._step / 3]  # else the newest is replaced
        t[keep, :-1], xy[keep, :-1] = t[keep, 1:], xy[keep, 1:]
        t[which, -1], xy[which, -1] = stamp, blobs[:, :2]
        radius = self.rows["radius"]
        radius[which] = (radius[which] + blobs[:, RADIUS]) / 2

    def _start(self, stamp: float, blobs: Array) -> None:
        rows = np.zeros(len(self) + len(blobs), self.rows.dtype)
        rows[: len(self)], new = self.rows, rows[len(self) :]
        new["id"] = self._next_id + np.arange(len(blobs))
        new["born"], new["radius"], new["xy"] = stamp, blobs[:, RADIUS], blobs[:, None, :2]
        new["t"] = stamp - self._step * np.arange(new["t"].shape[1])[::-1]
        self.rows, self._next_id = rows, self._next_id + len(blobs)
