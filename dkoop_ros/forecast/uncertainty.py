"""How far a forecast may be out: the tracker's covariance, calibrated on line by past errors."""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.kalman import POSITION, VELOCITY, invert
from dkoop_ros.perception.tracker import Tracker
from dkoop_ros.settings import Settings

STANDING, MOVING, YOUNG, NEW = range(4)  # the groups of tracks that are calibrated apart
FIRST_SCALES = np.array([1.2, 1.1, 1.0, 0.6])
YOUTH = 2.0  # s
SCALES = (0.15, 4.0)
RATE = 0.1  # by which one miss stretches a scale
_PENDING = np.dtype(
    [
        ("due", float),
        ("number", int),  # of the track
        ("scale", int),  # its row of the table
        ("turn", float, (2, 2)),  # from the ground's axes to those of its travel
        ("centre", float, 2),
        ("growth", float, (2, 2)),
    ]
)


class Uncertainty:
    """The error of where someone is now, plus the error that grows from there.

    The growth has a scale for each group and step, along and across the direction of travel.
    Every checked forecast shrinks its scale a little, and every miss stretches it. The two
    balance when the share of misses is 1 − confidence, whatever the errors' law.
    """

    LEARNED = ("_scales",)

    def __init__(self, settings: Settings) -> None:
        self._step, self._misses = settings.forecast.step, 1 - settings.forecast.confidence
        self._times = self._step * np.arange(settings.forecast.horizon + 1)
        self._delta = settings.delta
        self._scales = FIRST_SCALES[:, None, None] * np.ones((len(self._times), 2))
        self._pending = np.empty(0, _PENDING)
        self._noted = -np.inf

    def covariances(
        self, tracker: Tracker, shown: Array, moving: Array, angle: Array, centres: Array
    ) -> Array:
        """For the (steps, n, 2) centres of the tracks `shown`: (steps, n, 2, 2), turned by `angle`.

        The forecast is kept, one for each step of time, until it can be checked.
        """
        self._check(tracker)
        tracks, now = tracker.tracks[shown], tracker.time
        group = np.select(
            [tracks.new, now - tracks.born < YOUTH, moving], [NEW, YOUNG, MOVING], STANDING
        )
        cos, sin = np.cos(angle), np.sin(angle)
        turn = np.stack([cos, sin, -sin, cos], axis=-1).reshape(-1, 2, 2)
        covariance, t = tracks.beliefs.covariance_of_all, self._times[:, None, None, None]
        present, cross, velocity = (
            turn @ covariance[:, rows, columns] @ turn.swapaxes(1, 2)
            for rows, columns in ((POSITION, POSITION), (POSITION, VELOCITY), (VELOCITY, VELOCITY))
        )
        wander = tracks.beliefs.wander[:, None, None] * np.eye(2)
        growth = t * (cross + cross.swapaxes(1, 2)) + t**2 * velocity + t**3 / 3 * wander

        if now - self._noted > 0.9 * self._step:
            self._noted, notes = now, np.empty(centres.shape[:2], _PENDING)
            notes["due"], notes["number"] = now + self._times[:, None], tracks.number
            notes["scale"] = group * len(self._times) + np.arange(len(self._times))[:, None]
            notes["turn"], notes["centre"], notes["growth"] = turn, centres, growth
            self._pending = np.append(self._pending, notes[1:, now - tracks.last < self._step / 2])
        scales = self._scales[group].swapaxes(0, 1)
        return present + scales[..., None] * growth * scales[..., None, :]

    def forget_pending(self) -> None:
        self._pending = self._pending[:0]

    def _check(self, tracker: Tracker) -> None:
        """Learn from the forecasts whose time has come, if their tracks have been seen since."""
        due = self._pending["due"] <= tracker.time + 1e-3
        notes, self._pending, tracks = self._pending[due], self._pending[~due], tracker.tracks
        if not len(notes) or not len(tracks):
            return
        order = tracks.number.argsort()
        row = order[tracks.number[order].searchsorted(notes["number"]).clip(max=len(order) - 1)]
        seen = (tracks.number[row] == notes["number"]) & (tracks.last[row] > notes["due"] - 1e-3)
        notes, row = notes[seen], row[seen]
        error = tracker.states(row, notes["due"])[:, POSITION] - notes["centre"]
        scales = self._scales.reshape(-1, 2)
        error = (notes["turn"] @ error[..., None])[..., 0] / scales[notes["scale"]]
        size = np.einsum("ni,nij,nj->n", error, invert(notes["growth"]), error)
        parts = error**2 / notes["growth"].diagonal(axis1=1, axis2=2) + 1e-12
        stretch = (size > self._delta**2)[:, None] * (0.5 + parts / parts.sum(axis=1)[:, None])
        change = np.zeros_like(scales)
        np.add.at(change, notes["scale"], stretch - self._misses)
        scales[:] = np.clip(scales * np.exp(np.clip(RATE * change, -0.2, 0.2)), *SCALES)
