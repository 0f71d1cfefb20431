"""How far a forecast may be out: the tracker's covariance, calibrated on line by past errors."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, find
from dkoop_ros.forecast.polytopes import A_STEP_ON
from dkoop_ros.settings import Settings
from dkoop_ros.tracking.kalman import IDENTITY, POSITION, VELOCITY, mahalanobis
from dkoop_ros.tracking.tracker import Tracker

STANDING, MOVING, YOUNG, NEW = range(4)  # the groups of tracks that are calibrated apart
FIRST_SCALES = np.array([1.2, 1.1, 1.0, 0.6])  # about where each settles on recorded crowds
YOUTH = 2.0  # s in which a track's velocity settles
SCALES = (0.15, 4.0)  # their range
RATE, LARGEST_CHANGE = 0.1, 0.2  # of a scale's logarithm: for one miss, and in one frame
SAME_TIME = 1e-3  # s


@dataclass
class _Issued:
    """The forecast of n tracks, kept until each of its steps has been checked."""

    time: float
    number: Array  # (n,): of the tracks
    group: Array  # (n,)
    heading: Array  # (n, 2): the direction of travel
    centres: Array  # (steps, n, 2)
    growth: Array  # (steps, n, 2, 2), along and across that direction
    checked: int = 0  # steps


class Uncertainty:
    """The error of where someone is now, plus the error that grows from there.

    The growth has a scale for each group and step, along and across the direction of travel.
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

    def covariances(
        self, tracker: Tracker, shown: Array, moving: Array, angle: Array, centres: Array
    ) -> Array:
        """For the (steps, n, 2) centres of the tracks `shown`: (steps, n, 2, 2), turned by `angle`.

        The forecast is kept, one for each step of time, until it can be checked.
        """
        self._check(tracker)
        tracks, now = tracker.tracks[shown], tracker.time
        group = np.where(moving, MOVING, STANDING)
        group[now - tracks.born < YOUTH], group[tracks.new] = YOUNG, NEW
        axes = as_xy(np.exp(1j * angle)[:, None] * [1, 1j])
        turn = np.zeros((len(tracks), VELOCITY.stop, VELOCITY.stop))
        turn[:, POSITION, POSITION] = turn[:, VELOCITY, VELOCITY] = axes
        covariance = tracks.beliefs.covariance_of_all[:, : VELOCITY.stop, : VELOCITY.stop]
        covariance = turn @ covariance @ turn.swapaxes(1, 2)
        cross = covariance[:, POSITION, VELOCITY] + covariance[:, VELOCITY, POSITION]
        wander = tracks.beliefs.wander[:, None, None] * IDENTITY
        terms = np.array([cross, covariance[:, VELOCITY, VELOCITY], wander])
        growth = (self._powers @ terms.reshape(len(terms), -1)).reshape(*centres.shape, 2)

        if not self._issued or now - self._issued[-1].time > A_STEP_ON * self._step:
            (fresh,) = (now - tracks.last < self._step / 2).nonzero()
            each = tracks.number[fresh], group[fresh], axes[fresh, 0]
            self._issued.append(_Issued(now, *each, centres.take(fresh, 1), growth.take(fresh, 1)))
        scales = self._scales.take(group, 0).swapaxes(0, 1)
        return covariance[:, POSITION, POSITION] + scales[..., None] * growth * scales[..., None, :]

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
            *((i.group, i.heading, i.centres[h], i.growth[h]) for i, h in due), strict=True
        )
        group, heading, centres, growth = (np.concatenate(field).take(some, 0) for field in fields)

        scales, scale = self._scales.reshape(-1, 2), group * (self._horizon + 1) + steps[some]
        error = tracker.states(rows, times[some])[:, POSITION] - centres
        error = as_xy(as_complex(error) * as_complex(heading).conj()) / scales.take(scale, 0)
        missed = mahalanobis(error, growth)[0] > self._delta**2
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
