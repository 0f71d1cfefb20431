"""How far a forecast may be out: the tracker's covariance, calibrated on line by past errors."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, Rows, as_complex, as_xy, find, length
from dkoop_ros.fusion.tracking.kalman import IDENTITY, POSITION, VELOCITY, mahalanobis
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.fusion.tracking.tracks import CERTAIN, Tracks
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.prediction.branches import Branches
from dkoop_ros.prediction.polytopes import A_STEP_ON
from dkoop_ros.settings import RUNNING, SAME_TIME, Settings

STANDING, MOVING, YOUNG, NEW = range(4)  # the groups of tracks that are calibrated apart
FIRST_SCALES = np.array([1.2, 1.1, 1.0, 0.6])  # about where each settles on recorded crowds
YOUTH = 2.0  # s in which a track's velocity settles
SCALES = (0.15, 4.0)  # their range
RATE, LARGEST_CHANGE = 0.1, 0.2  # of a scale's logarithm: for one miss, and in one frame
KNOWN = 0.85  # share of the filter's growth that falls away on ground that the flow knows
# Nobody gets further than at SPEED_FACTOR times their speed, plus RUNNING, or this margin in m/s.
SPEED_FACTOR, RIDER_MARGIN = 1.25, 8.0
# Once someone has been faster than any runner, anyone may be a rider for a while.
RIDER_SPEED, RIDER_MEMORY = 4.5, 60.0  # m/s, s
BIAS = 0.02  # m: a much shorter step has the heading of the first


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


@dataclass(frozen=True)
class _Claims(Rows):
    """Where some forecasts have put their branches, each at one of its steps."""

    forecast: Array  # (n,): which of the pairs of a forecast and a step
    step: Array
    time: Array
    number: Array
    group: Array
    heading: Array
    centre: Array  # (n, 2)
    growth: Array  # (n, 2, 2)

    @classmethod
    def of(cls, due: list[tuple[_Issued, int]], step_time: float) -> "_Claims":
        forecast = np.arange(len(due)).repeat([len(issued.number) for issued, _ in due])
        step = np.array([h for _, h in due])[forecast]
        return cls(
            forecast,
            step,
            time=np.array([issued.time for issued, _ in due])[forecast] + step_time * step,
            number=np.concatenate([issued.number for issued, _ in due]),
            group=np.concatenate([issued.group for issued, _ in due]),
            heading=np.concatenate([issued.heading[h] for issued, h in due]),
            centre=np.concatenate([issued.centres[h] for issued, h in due]),
            growth=np.concatenate([issued.growth[h] for issued, h in due]),
        )


class Uncertainty:
    """The error of where someone is now, plus the error that grows from there.

    That growth is the filter's, or the spread of the flow's particles where they know the way.
    It has a scale for each group and step, along and across the direction of travel.
    Every checked forecast shrinks its scale a little, and every miss stretches it. The two
    balance when the share of misses is 1 − confidence, whatever the errors' law.
    """

    def __init__(self, settings: Settings) -> None:
        self._step, self._misses = settings.forecast.step, 1 - settings.forecast.confidence
        self._horizon, self._delta = settings.forecast.horizon, settings.delta
        times = self._step * np.arange(self._horizon + 1)
        self._powers = np.column_stack([times, times**2, times**3 / 3])
        self.scales = FIRST_SCALES[:, None, None] * np.ones((len(times), 2))
        self._issued: deque[_Issued] = deque()
        self._rider_seen, self._latest = -math.inf, settings.max_delay + self._step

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
        tracks, now = tracker.tracks[rows], tracker.time
        age = now - tracks.last  # a late source's detections are never fresh, but keep coming
        (followed,) = (age < np.where(tracks.watched, self._latest, self._step / 2)).nonzero()
        self._calibrate(tracker, until=tracks.last[followed].min(initial=now))
        group = np.where(moving, MOVING, STANDING)
        group[now - tracks.born < YOUTH], group[tracks.new] = YOUNG, NEW
        speeds = length(tracks.velocity)
        sure = (group == MOVING) & (tracks.existence > CERTAIN)
        self._look_for_riders(tracker, rows[sure & (speeds > RIDER_SPEED)])

        facing = np.exp(1j * angle)
        present, growth = self._filtered(tracks, facing)
        heading = _headings(centres, facing, moving)
        growth *= (1 - KNOWN * branches.familiarity)[..., None, None]
        growth += _turned(branches.spread, heading)

        if not self._issued or now - self._issued[-1].time > A_STEP_ON * self._step:
            timed = heading[:, followed], centres[:, followed], growth[:, followed]
            self._issued.append(_Issued(now, tracks.number[followed], group[followed], *timed))
        scales = self.scales[group].swapaxes(0, 1)  # (steps, b, 2)
        growth = scales[..., None] * growth * scales[..., None, :]
        growth *= self._within_reach(growth, centres, speeds, now)[..., None, None]
        return present + _turned(growth, facing * heading.conj())

    def _filtered(self, tracks: Tracks, heading: Array) -> tuple[Array, Array]:
        """The filter's covariance of the position, and its growth, along and across the heading.

        After t seconds, that is 2 t P_pv + t² P_vv + t³ q / 3.
        """
        covariance = tracks.beliefs.covariance_of_all
        blocks = [(POSITION, POSITION), (POSITION, VELOCITY), (VELOCITY, VELOCITY)]
        present, cross, velocity = _turned(
            np.array([covariance[:, i, j] for i, j in blocks]), heading
        )
        cross = 2 * np.maximum(cross, 0) * IDENTITY  # whole, it could make a variance negative
        terms = np.array([cross, velocity, tracks.beliefs.process_noise[:, None, None] * IDENTITY])
        return present, np.tensordot(self._powers, terms, 1)

    def _look_for_riders(self, tracker: Tracker, fast: Array) -> None:
        """Clutter can seem fast, but does not get far."""
        if len(fast):
            before = tracker.states(fast, np.full(len(fast), tracker.time - YOUTH))[:, POSITION]
            if length(tracker.tracks.position[fast] - before).max() > RIDER_SPEED * YOUTH:
                self._rider_seen = tracker.time

    def _within_reach(self, growth: Array, centres: Array, speeds: Array, now: float) -> Array:
        """The share of each growth whose ellipse lies where the person can get to, (steps, b)."""
        margin = RIDER_MARGIN if now < self._rider_seen + RIDER_MEMORY else RUNNING
        furthest = self._powers[:, :1] * (SPEED_FACTOR * speeds + margin)
        reach = furthest - length(centres - centres[0])
        xx, xy, yy = growth[..., 0, 0], growth[..., 0, 1], growth[..., 1, 1]
        largest_eigenvalue = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
        return np.minimum(reach**2 / (self._delta**2 * largest_eigenvalue + 1e-12), 1)

    def move(self, numbers: Array, change: Transform) -> None:
        """These tracks have been carried by a corrected frame, and so are their forecasts."""
        for issued in self._issued:
            own = np.isin(issued.number, numbers)
            issued.centres[:, own] = change.apply(issued.centres[:, own])
            issued.heading[:, own] *= np.exp(1j * change.yaw)

    def _calibrate(self, tracker: Tracker, until: float) -> None:
        """Learn from the forecasts for times up to `until`, which every source has reported."""
        due, tracks = self._due(until), tracker.tracks
        if not due:
            return
        claims = _Claims.of(due, self._step)
        known, rows = find(claims.number, tracks.number)
        seen = tracks.last[rows] > claims.time[known] - SAME_TIME
        claims, rows = claims[known[seen]], rows[seen]

        # A detection that came late has corrected the present state, and none in the history.
        when = np.where(tracks.last[rows] < tracker.time, tracker.time, claims.time)
        states, back = tracker.states(rows, when), (when - claims.time)[:, None]
        error = states[:, POSITION] - back * states[:, VELOCITY] - claims.centre
        error = as_xy(as_complex(error) * claims.heading.conj())  # along and across
        error = error / self.scales[claims.group, claims.step]
        squared_distance, _ = mahalanobis(error, claims.growth)
        best = _least_of_each(claims.forecast * len(tracks) + rows, squared_distance)
        self._rescale(claims[best], error[best], missed=squared_distance[best] > self._delta**2)

    def _rescale(self, claims: _Claims, error: Array, missed: Array) -> None:
        """A miss stretches both axes, and the one that it lies along the more."""
        by_axis = error**2 / claims.growth.diagonal(axis1=1, axis2=2) + 1e-12
        share = by_axis / by_axis.sum(axis=1, keepdims=True)
        gradient = np.zeros(self.scales.shape)
        stretch = missed[:, None] * (0.5 + share)
        np.add.at(gradient, (claims.group, claims.step), stretch - self._misses)
        change = (RATE * gradient).clip(-LARGEST_CHANGE, LARGEST_CHANGE)
        self.scales = (self.scales * np.exp(change)).clip(*SCALES)

    def _due(self, now: float) -> list[tuple[_Issued, int]]:
        """Each step that has come since the last call, with its forecast."""
        due = []
        for issued in self._issued:
            reached = min(int((now - issued.time + SAME_TIME) / self._step), self._horizon)
            due += [(issued, h + 1) for h in range(issued.checked, reached)]
            issued.checked = max(issued.checked, reached)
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
