"""Saved models of format version 1, as today's."""

import itertools

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.errors import InputError
from dkoop_ros.prediction.flow import STEP, Flow, Steps
from dkoop_ros.prediction.learner import WALKING
from dkoop_ros.prediction.observables import AHEAD, PLACE
from dkoop_ros.prediction.operator import TIMES

# Its flow had a lattice of places and velocities. A node's sums were of windows: their count, their
# velocity at the start, and by how much their mean velocity differed from that.
SPACING, WINDOW = 2.0, 1.2  # m, s
_SHIFTS, _NODES = np.array([36, 12]), 2**24  # of x and y in a node's key
_SPREAD = SPACING / 3 * np.array(list(itertools.product((-1, 0, 1), repeat=2)))
_FLOW, _SUMS = "lifting.flow.", ("gram", "transition", "deviation")
_KEPT = ~np.isin(np.arange(31), [3, 4, 6])  # of its ψ. Of `history`, two are now `turning`'s.
FOLLOWED, GUESS_WEIGHT = 0.7, 0.5  # share of a bend at first; its weight against the data


def from_version_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """One part's arrays."""
    keys, sums = arrays[_FLOW + "keys"], arrays[_FLOW + "sums"]
    if sums.shape != (len(keys), 5) or not np.isfinite(sums).all():
        raise InputError(f"its {_FLOW}sums is not a finite array of shape {(len(keys), 5)}")
    flow = _flow(keys, sums)
    upgraded = arrays | {_FLOW + "keys": flow.keys, _FLOW + "sums": flow.sums}
    names = [f"lifting.regression.{name}" for name in _SUMS]
    gram, transition, deviation = (_kept_columns(arrays[name], name) for name in names)
    gram, transition = _kept_columns(gram.T, names[0]).T, _kept_columns(transition.T, names[1]).T
    # The old `place` columns meant something else. The new ones start from a guess.
    weight, guess, others = GUESS_WEIGHT * gram.diagonal().mean(), _guess(), ~PLACE
    upgraded[names[0]] = gram * np.outer(others, others) + np.diag(weight * PLACE)
    upgraded[names[1]] = transition * np.outer(others, others)
    upgraded[names[2]] = deviation * others + weight * guess
    if "agent.z" in arrays:
        upgraded["agent.z"] = _kept_columns(arrays["agent.z"], "agent.z") * others + guess
    return upgraded


def _kept_columns(matrix: Array, name: str) -> Array:
    if matrix.ndim != 2 or matrix.shape[1] != len(_KEPT):
        raise InputError(f"its {name} does not fit {len(_KEPT)} observables")
    return matrix[:, _KEPT]


def _guess() -> Array:
    """A Z that follows a share of the flow's bends, along the course and across it."""
    z, bends = np.zeros((len(TIMES), len(PLACE))), np.eye(len(AHEAD))
    follow = FOLLOWED * np.column_stack([TIMES * np.interp(TIMES, AHEAD, row) for row in bends])
    for columns in np.split(np.flatnonzero(PLACE), 2):
        z[:, columns[: len(AHEAD)]] = follow
    return z


def _flow(keys: Array, sums: Array) -> Flow:
    """Each node becomes steps all over its square, at the acceleration that its windows had."""
    counts, flow = sums[:, :1], Flow()
    used = length(sums[:, 1:3]) > WALKING * counts[:, 0]
    positions = SPACING * ((keys[used, None] >> _SHIFTS) % _NODES - _NODES // 2)
    velocity, change = np.split(sums[used, 1:] / counts[used], 2, axis=1)
    gain = STEP * change / (WINDOW / 2)
    for offset in _SPREAD if len(positions) else []:
        start = positions + offset + (WINDOW - STEP) / 3 * velocity
        steps = Steps(start, velocity, length(velocity), velocity + gain / 2, velocity + gain)
        flow.add(steps, counts[used] / len(_SPREAD))
    return flow
