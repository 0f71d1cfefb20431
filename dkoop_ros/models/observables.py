"""The observables ψ of the motion lifting. Each is a vector on the ground, in m/s."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array
from dkoop_ros.models.flow import Flow
from dkoop_ros.perception.kalman import POSITION, VELOCITY
from dkoop_ros.perception.tracker import Tracker
from dkoop_ros.settings import Settings

MOVING = 0.2  # m/s
SMALL = 0.3  # brings a velocity in m/s, or an offset in m, to about the size of the others
LAGS = 4  # times in the past that are looked at, from one step to the whole window
AHEAD = 2.0  # s along a track's course, at which the flow is read a second time
REACH = 5.0  # m within which others are neighbours
SETTLED = 0.5  # s before which a neighbour's velocity is not worth following
SOLITUDE = 0.5  # neighbours of no effect, blended into every mean over them
# Deviations of the kernels that weigh a neighbour: by distance in m, and by velocity in m/s.
COMPANIONS, STREAM, IN_THE_WAY = (1.0, 0.35), (2.5, 0.5), (0.6, 5.0)
# The family of each column. Past motion across the course is the turn rate times the speed.
_AROUND = 4 * ["neighbours"] + 4 * ["place"]
_ALONG, _ACROSS = (LAGS + 1) * ["history"] + _AROUND, 2 * LAGS * ["turning"] + _AROUND
_FAMILY = ["velocity", "velocity", *_ALONG, *_ACROSS]
WIDTH = len(_FAMILY)  # of ψ


@dataclass(frozen=True)
class Observed:
    """n tracks at one time."""

    time: float
    number: Array  # (n,): their identities
    place: Array  # (n, 2)
    velocity: Array  # (n, 2)
    psi: Array  # (n, WIDTH, 2)


def is_moving(velocity: Array) -> Array:
    return np.linalg.norm(velocity, axis=-1) > MOVING


def observe(tracker: Tracker, rows: Array, flow: Flow, settings: Settings) -> Observed:
    """Lift these tracks.

    A standing track has only its velocity. For a moving one, a vector's parts along and across
    the direction of travel are separate observables. So the model is the same in any frame.
    """
    tracks, step = tracker.tracks, settings.forecast.step
    state, born = tracks.history[rows, -1], tracks.born[rows]
    place, velocity = state[:, POSITION], state[:, VELOCITY]
    lags = step * settings.learner.window ** np.linspace(0, 1, LAGS)
    lags = np.clip(tracker.time - born[:, None] - step, 0, lags)[..., None]  # not to a first step
    past = tracker.states(rows[:, None], tracker.time - lags[..., 0])
    earlier = past[..., VELOCITY] - velocity[:, None]
    travelled = place[:, None] - past[..., POSITION] - lags * velocity[:, None]
    trust = tracks.existence[rows] * (tracker.time - born > SETTLED)
    around = _neighbours(place, velocity, trust), _place(flow, place, velocity)
    means = travelled / np.maximum(lags, step)

    moving, own = is_moving(velocity)[:, None, None], velocity[:, None]
    heading = velocity / np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), MOVING)
    along = _part(np.hstack([means, earlier[:, :1], *around]), heading)
    across = _part(np.hstack([means, earlier, *around]), heading[:, ::-1] * [-1, 1])
    psi = np.hstack([~moving * own, moving * np.hstack([SMALL * own, along, across])])
    used = {"velocity", *settings.learner.families}
    psi[:, [family not in used for family in _FAMILY]] = 0
    return Observed(tracker.time, tracks.number[rows], place, velocity, psi)


def _part(vectors: Array, direction: Array) -> Array:
    """Of (n, k, 2) vectors, in each track's (n, 2) direction."""
    return (vectors @ direction[..., None]) * direction[:, None]


def _neighbours(place: Array, velocity: Array, trust: Array) -> Array:
    """Means of the others' relative velocities and offsets, (n, 4, 2)."""
    pairs = cKDTree(place).query_pairs(REACH, output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    offset, relative = place[other] - place[own], velocity[other] - velocity[own]
    squares = np.column_stack([(offset**2).sum(axis=1), (relative**2).sum(axis=1)])
    kernels = np.array([COMPANIONS, STREAM, COMPANIONS, IN_THE_WAY])
    values = [relative, relative, SMALL * offset, SMALL * offset]
    means = []
    for weight, value in zip(
        trust[other] * np.exp(-(kernels**-2 @ squares.T) / 2), values, strict=True
    ):
        total, *sums = (np.bincount(own, weight * part, len(place)) for part in (1, *value.T))
        means.append(np.divide(sums, total + SOLITUDE))
    return np.transpose(means, (2, 0, 1))


def _place(flow: Flow, place: Array, velocity: Array) -> Array:
    """What the flow says here, and further along the course, (n, 4, 2)."""
    answers = flow.at(np.concatenate([place, place + AHEAD * velocity]), np.tile(velocity, (2, 1)))
    return np.concatenate(answers).reshape(4, len(place), 2).swapaxes(0, 1)
