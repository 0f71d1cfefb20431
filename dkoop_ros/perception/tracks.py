"""Blobs followed from frame to frame, at any frame rate. Positions are complex numbers."""

import bisect
import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.blobs import RADIUS

MISSING_IN_VIEW = 0.7  # seconds that a track outlives its blob, on seen ground
MISSING_UNSEEN = 3.0  # the same elsewhere, where its absence proves nothing
# A blob is looked for within GATE of where it should be, plus what these speeds add, in m/s.
GATE, SURPRISE, FIRST_SURPRISE, WIDEST_GATE = 0.35, 0.7, 2.2, 3.0


class Track:
    def __init__(
        self, number: int, stamp: float, blob: list[float], step: float, count: int
    ) -> None:
        self.number, self.born, self.radius, self._step = number, stamp, blob[RADIUS], step
        self.last, self.position = stamp, complex(blob[0], blob[1])
        self._times, self._points = [self.last], [self.position]
        self.new = True  # too short to have a velocity
        self.strides = [0j] * count  # the displacement in each of the last steps, newest first

    def at(self, time: float) -> complex:
        """Where it was, at a time between its first and last sightings."""
        times, points = self._times, self._points
        i = bisect.bisect_left(times, time, 1, len(times) - 1)
        share = (time - times[i - 1]) / (times[i] - times[i - 1])
        return points[i - 1] + share * (points[i] - points[i - 1])

    def expected(self, time: float) -> complex:
        stride = 0.7 * self.strides[0] + 0.3 * self.strides[1]
        return self.position + stride * (time - self.last) / self._step

    def gate(self, time: float) -> float:
        surprise = FIRST_SURPRISE if self.new else SURPRISE
        return min(GATE + surprise * abs(time - self.last), WIDEST_GATE)

    def extend(self, stamp: float, blob: list[float]) -> None:
        step, count = self._step, len(self.strides)
        self.last, self.position = stamp, complex(blob[0], blob[1])
        self.radius = (self.radius + blob[RADIUS]) / 2
        self._times.append(stamp)
        self._points.append(self.position)
        while self._times[1] < stamp - count * step:
            del self._times[0], self._points[0]
        age = stamp - self.born
        self.new = age < step / 3
        if not self.new:
            known = [self.at(stamp - k * step) for k in range(min(int(age / step), count) + 1)]
            self.strides = [after - before for after, before in itertools.pairwise(known)]
            if len(self.strides) < count:  # before its birth, it moved as in its first step
                span = min(age, step)
                first = (self.at(self.born + span) - self._points[0]) * step / span
                self.strides += [first] * (count - len(self.strides))


class Tracks:
    """All tracks, oldest first. Each keeps `count` strides of `step` seconds."""

    def __init__(self, step: float, count: int) -> None:
        self._step, self._count, self._numbers = step, count, itertools.count()
        self._tracks: list[Track] = []

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    def update(self, stamp: float, blobs: Array, seen: Array) -> None:
        """Take in the blobs found at one time on the ground `seen`."""
        tracks = [track for track in self._tracks if stamp - track.last <= MISSING_UNSEEN]
        expected = np.array([track.expected(stamp) for track in tracks], dtype=complex)
        gate = np.array([track.gate(stamp) for track in tracks])[:, None]
        miss = np.abs(expected[:, None] - (blobs[:, 0] + 1j * blobs[:, 1])) / gate
        # A negative log-likelihood, against leaving the track and the blob unmatched.
        cost = (miss < 1) * (4 * miss**2 + 2 * np.log(gate / WIDEST_GATE) - 4.5)
        match = {i: j for i, j in zip(*linear_sum_assignment(cost), strict=True) if cost[i, j] < 0}

        rows, missing = blobs.tolist(), []
        for i, track in enumerate(tracks):
            if i in match and stamp > track.last + 0.01:
                track.extend(stamp, rows[match[i]])
            elif i not in match and stamp - track.last > (0 if track.new else MISSING_IN_VIEW):
                missing.append(i)
        if missing:
            in_view = octagons.inside(seen, expected[missing].view(float).reshape(-1, 2))
            gone = set(itertools.compress(missing, in_view))
            tracks = [track for i, track in enumerate(tracks) if i not in gone]
        taken = set(match.values())
        self._tracks = tracks + [
            Track(next(self._numbers), stamp, row, self._step, self._count)
            for j, row in enumerate(rows)
            if j not in taken
        ]
