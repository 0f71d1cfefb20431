"""How far a forecast may be out: the tracker's covariance, calibrated on line by past errors."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, find, length
from dkoop_ros.forecast.branches import Branches
from dkoop_ros.forecast.polytopes import A_STEP_ON
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.kalman import IDENTITY, POSITION, VELOCITY, mahalanobis
from dkoop_ros.tracking.tracker import Tracker
from dkoop_ros.tracking.tracks import Tracks

STANDING, MOVING, YOUNG, NEW = range(4)  # the groups of tracks that are calibrated apart
FIRST_SCALES = np.array([1.2, 1.1, 1.0, 0.6])  # about where each settles on recorded crowds
YOUTH = 2.0  # s in which a track's velocity settles
SCALES = (0.15, 4.0)  # their range
RATE, LARGEST_CHANGE = 0.1, 0.2  # of a scale's logarithm: for one miss, and in one frame
KNOWN = 0.85  # share of the filter's growth that falls away on ground that the flow knows
FASTER, DASH = 1.25, 2.5  # nobody gets further than at this times their speed, plus m/s
# Once someone has been faster than any runner, a newcomer may be a rider too.
RIDER, RIDE, RIDER_MEMORY = 4.5, 8.0, 60.0  # that m/s; the m/s in place of DASH; and for so many s
CERTAIN = 0.99  # probability that such a rider exists
BIAS = 0.02  # m: a much shorter step has the heading of the first
SAME_TIME = 1e-3  # s


@dataclass
class _Issued:
    """The forecast of n branches, kept until each of its steps has been checked."""

    time: float
    number: Array  # (n,): of their tracks
    group: Array  # (n,)
    heading: Array  # (steps, n), complex: the direction of travel
    centres: Array  # (steps, n, 2)
    growth: Array  # (steps, n, 2, 2), along and across that direction
    checked: int = 0  # steps


class Uncertainty:
    """The error of where someone is now, plus the error that grows from there.

    That growth is the filter's, or the spread of the flow's walkers where they know the way.
    It has a scale for each group and step, along and across the direction of travel.
    Every checked forecast shrinks its scale a little, and every miss stretches it. The two
    balance when the share of misses is 1 − confidence, whatever the errors' law.
    """

    LEARNED = ("_scales",)

    def __init__(self, settings: Settings) -> None:
        self._step, self._misses = settings.forecast.step, 1 - settings.forecast.confidence
        self._horizon, self._delta = settings.forecast.horizon, settings.delta
        times = self._step * np.arange(self._horizon + 1)
        self._powers = np.column_stack([times, times**2, times**3 / 3])
        self._scales = FIRST_SCALES[:, None, None] * np.ones((len(times), 2))
        self._issued: deque[_Issued] = deque()
        self._rider_seen = -math.inf

    def covariances(
        self,
        tracker: Tracker,
        rows: Array,
        moving: Array,
        angle: Array,
        centres: Array,
        branches: Branches,
    ) -> Array:
        """For (steps, b, 2) centres, each of the track in `rows`: (steps, b, 2, 2), in `angle`.

        The forecast is kept, one for each step of time, until it can be checked.
        """
        self._check(tracker)
        tracks, now = tracker.tracks[rows], tracker.time
        group = np.where(moving, MOVING, STANDING)
        group[now - tracks.born < YOUTH], group[tracks.new] = YOUNG, NEW
        speeds = length(tracks.velocity)
        sure = (group == MOVING) & (tracks.existence > CERTAIN)
        self._look_for_riders(tracker, rows[sure & (speeds > RIDER)])
        present, growth = self._filtered(tracks, np.exp(1j * angle))
        heading = _headings(centres, np.exp(1j * angle), moving)
        growth *= (1 - KNOWN * branches.familiarity)[..., None, None]
        growth += _turned(branches.spread, heading)

        if not self._issued or now - self._issued[-1].time > A_STEP_ON * self._step:
            (fresh,) = (now - tracks.last < self._step / 2).nonzero()
            timed = heading.take(fresh, 1), centres.take(fresh, 1), growth.take(fresh, 1)
            self._issued.append(_Issued(now, tracks.number[fresh], group[fresh], *timed))
        scales = self._scales.take(group, 0).swapaxes(0, 1)
        growth = scales[..., None] * growth * scales[..., None, :]
        growth *= self._within_reach(growth, centres, speeds, now)[..., None, None]
        return present + _turned(growth, np.exp(1j * angle) * heading.conj())

    def _filtered(self, tracks: Tracks, heading: Array) -> tuple[Array, Array]:
        """The filter's covariance of the position, and its growth, along and across the heading."""
        covariance = tracks.beliefs.covariance_of_all
        blocks = [(POSITION, POSITION), (POSITION, VELOCITY), (VELOCITY, VELOCITY)]
        present, cross, velocity = _turned(
            np.array([covariance[:, i, j] for i, j in blocks]), heading
        )
        cross = 2 * np.maximum(cross, 0) * IDENTITY  # whole, it could make a variance negative
        terms = np.array([cross, velocity, tracks.beliefs.wander[:, None, None] * IDENTITY])
        return present, np.tensordot(self._powers, terms, 1)

    def _look_for_riders(self, tracker: Tracker, fast: Array) -> None:
        """Clutter can seem fast, but does not get far."""
        if len(fast):
            before = tracker.states(fast, np.full(len(fast), tracker.time - YOUTH))[:, POSITION]
            if length(tracker.tracks.place[fast] - before).max() > RIDER * YOUTH:
                self._rider_seen = tracker.time

    def _within_reach(self, growth: Array, centres: Array, speeds: Array, now: float) -> Array:
        """The share of each growth whose ellipse lies where the person can get to, (steps, b)."""
        dash = RIDE if now < self._rider_seen + RIDER_MEMORY else DASH
        reach = self._powers[:, :1] * (FASTER * speeds + dash) - length(centres - centres[0])
        xx, xy, yy = growth[..., 0, 0], growth[..., 0, 1], growth[..., 1, 1]
        longest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
        return np.minimum(reach**2 / (self._delta**2 * longest + 1e-12), 1)

    def forget_pending(self) -> None:
        self._issued.clear()

    def _check(self, tracker: Tracker) -> None:
        """Learn from the forecasts whose time has come, if their tracks have been seen since."""
        due, tracks = self._due(tracker.time), tracker.tracks
        if not due:
            return
        counts = [len(issued.number) for issued, _ in due]
        steps = np.array([h for _, h in due]).repeat(counts)
        times = np.array([issued.time for issued, _ in due]).repeat(counts) + self._step * steps
        some, rows = find(np.concatenate([issued.number for issued, _ in due]), tracks.number)
        (seen,) = (tracks.last[rows] > times[some] - SAME_TIME).nonzero()
        some, rows = some[seen], rows[seen]
        fields = zip(
            *((i.group, i.heading[h], i.centres[h], i.growth[h]) for i, h in due), strict=True
        )
        group, heading, centres, growth = (np.concatenate(field).take(some, 0) for field in fields)

        scales, scale = self._scales.reshape(-1, 2), group * (self._horizon + 1) + steps[some]
        error = tracker.states(rows, times[some])[:, POSITION] - centres
        error = as_xy(as_complex(error) * heading.conj()) / scales.take(scale, 0)
        squared = mahalanobis(error, growth)[0]
        forecasts = np.arange(len(due)).repeat(counts)[some] * len(tracks) + rows
        best = _least_of_each(forecasts, squared)
        error, growth, scale = error[best], growth[best], scale[best]
        missed = squared[best] > self._delta**2
        parts = error**2 / growth.diagonal(axis1=1, axis2=2) + 1e-12
        # A miss stretches both axes, and the one that it lies along the more.
        stretch = missed * (0.5 + parts.T / parts.sum(axis=1)) - self._misses
        change = RATE * np.array([np.bincount(scale, axis, len(scales)) for axis in stretch]).T
        scales[:] = (scales * np.exp(change.clip(-LARGEST_CHANGE, LARGEST_CHANGE))).clip(*SCALES)

    def _due(self, now: float) -> list[tuple[_Issued, int]]:
        """Each step that has come since the last call, with its forecast."""
        due = []
        for issued in self._issued:
            reached = min(int((now - issued.time + SAME_TIME) / self._step), self._horizon)
            due += [(issued, h + 1) for h in range(issued.checked, reached)]
            issued.checked = reached
        while self._issued and self._issued[0].checked == self._horizon:
            self._issued.popleft()
        return due


def _headings(centres: Array, first: Array, moving: Array) -> Array:
    """The direction of travel at each step, as complex numbers of length 1."""
    steps = np.diff(as_complex(centres), axis=0, prepend=as_complex(centres[:1]))
    steps = moving * steps + BIAS * first
    return np.asarray(steps / (np.abs(steps) + 1e-12))


def _turned(covariance: Array, heading: Array) -> Array:
    """(..., 2, 2) matrices, along and across complex headings."""
    axes = as_xy(heading[..., None] * [1, 1j])
    return np.asarray(axes @ covariance @ axes.swapaxes(-1, -2))


def _least_of_each(groups: Array, values: Array) -> Array:
    """The row of the least value in each group: a forecast is as good as its best branch."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]
