"""The rivals of the learned model. Each gives the (n, 2) velocities that some tracks will keep."""

from collections.abc import Callable

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.fusion.tracking.kalman import DRIFT, POSITION
from dkoop_ros.fusion.tracking.tracker import Tracker

PERSISTENCE = 0.96  # share of their velocity that people keep, on average
RESTING = 0.1  # m/s: a lower speed is taken for noise


def kalman(tracker: Tracker, rows: Array, step: float) -> Array:
    """The filter's velocity."""
    velocity = tracker.tracks.velocity[rows]
    return PERSISTENCE * velocity * (length(velocity) > RESTING)[:, None]


def constant_velocity(tracker: Tracker, rows: Array, step: float) -> Array:
    """The last displacement, all but unfiltered."""
    span = np.clip(tracker.time - tracker.tracks.born[rows], step / 3, step)
    change = tracker.tracks.history[rows, -1] - tracker.states(rows, tracker.time - span)
    return (change[:, POSITION] + change[:, DRIFT]) / span[:, None]


def still(tracker: Tracker, rows: Array, step: float) -> Array:
    return np.zeros((len(rows), 2))


BASELINES: dict[str, Callable[[Tracker, Array, float], Array]] = {  # by forecast.model
    "kalman": kalman,
    "constant_velocity": constant_velocity,
    "still": still,
}
