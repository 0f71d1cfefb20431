"""How people go on from each position and heading: the flow, a map of dynamics.

Its observables are radial basis functions on a lattice of positions and headings. A node holds the
sums that regress the next STEP on its function. Turns are counted for each metre, and speeds
against a person's own preferred speed, so that a runner learns from those who walk.
"""

import itertools
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dkoop_ros.arrays import Array, Rows, as_complex, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.transform import Transform

STEP = 0.4  # s: the operator's step
SPACING, SECTORS = 0.6, 16  # m between nodes, and headings at each
WIDTH = 0.6  # nodes: the deviation of a basis function, on each axis
SHRINKAGE = 0.15  # samples of going straight on, blended into every node
MOST_SAMPLES = 40.0  # that a node remembers, so that it follows a change
FEWEST_SAMPLES = 0.02  # for a node to be worth sending
MOST_NODES = 100_000
RECOVERY = 0.2  # share of the way to their usual speed here that people make in a step
PREFERENCE = 0.6  # power of their own preferred speed in that speed
MOVING = 0.2  # m/s: a lower speed has no heading
ARROW_SPACING, ARROW_SECTORS = 1.2, 8  # it is drawn so many m apart, and for so many headings
ARROW_SAMPLES = 8.0  # that an arrow needs, over all of its nodes
_BITS = np.array([28, 28, 4])  # of a node's key, for each axis
_SHIFTS, _NODES = _BITS.sum() - _BITS.cumsum(), 2**_BITS
_MASKS, _FACTORS = _NODES - 1, 2**_SHIFTS
_CORNERS = np.array(list(itertools.product((0, 1), repeat=len(_BITS))))
_PER_UNIT = 1 / np.array([SPACING, SPACING, 2 * np.pi / SECTORS])
_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=len(_BITS))))


class Sum(IntEnum):
    """What a node adds up, over the steps that began near it."""

    SAMPLES = 0
    METRES = 1
    HEADING = 2  # rad from the node's
    TURN = 3  # rad
    TURN_SQUARED = 4  # rad² for each metre
    SLIP = 5  # rad from the heading to the way that they went: a filter lags in a bend
    PREFERRED_SPEED = 6  # to the power PREFERENCE
    SPEED = 7  # m/s at the end, less what they would have kept of their own
    SPEED_CHANGE_SQUARED = 8  # of the change of speed, over their preferred speed


COLUMNS = 3 + len(Sum)  # of a table: a node's x, y and heading, and its sums


@dataclass(frozen=True)
class Steps(Rows):
    """What n people did in one STEP."""

    position: Array  # (n, 2), at its start
    velocity: Array  # (n, 2), at its start
    preferred_speed: Array  # (n,): their highest speed of late
    mean_velocity: Array  # (n, 2)
    later_velocity: Array  # (n, 2), at its end

    def moved(self, transform: Transform) -> "Steps":
        """In another frame."""
        first, mean, later = map(
            transform.rotate, (self.velocity, self.mean_velocity, self.later_velocity)
        )
        return Steps(transform.apply(self.position), first, self.preferred_speed, mean, later)


@dataclass(frozen=True)
class Arrows(Rows):
    """The flow as it is drawn."""

    position: Array  # (n, 2)
    velocity: Array  # (n, 2): the mean of those who passed
    samples: Array

    def moved(self, transform: Transform) -> "Arrows":
        """In another frame."""
        return Arrows(transform.apply(self.position), transform.rotate(self.velocity), self.samples)


NO_ARROWS = Arrows(np.empty((0, 2)), np.empty((0, 2)), np.empty(0))


class Law(NamedTuple):
    """How people go on from some nodes. Where nobody has been, it is all zeros: straight on."""

    familiarity: Array  # from 0 to 1
    heading: Array  # rad: the mean of those who passed
    curvature: Array  # rad/m
    turn_deviation: Array  # rad/√m
    slip: Array  # rad/m
    usual_speed: Array  # times the preferred speed to the power PREFERENCE
    speed_deviation: Array  # times the preferred speed


@dataclass(frozen=True)
class Block:
    """The message in which a UAV tells what it has learned of its own ground."""

    sender: int
    stamp: float
    frame_id: str
    table: Array  # (nodes, COLUMNS)

    def __post_init__(self) -> None:
        sizes = [
            Sum.SAMPLES,
            Sum.METRES,
            Sum.PREFERRED_SPEED,
            Sum.TURN_SQUARED,
            Sum.SPEED_CHANGE_SQUARED,
        ]
        if len(self.table) > MOST_NODES or (self.table[:, -len(Sum) :][:, sizes] < 0).any():
            raise InputError(
                f"UAV {self.sender} sent a flow that is too large, or has a negative size"
            )

    def moved_table(self, transform: Transform) -> Array:
        """In another frame."""
        positions, headings = transform.apply(self.table[:, :2]), self.table[:, 2] + transform.yaw
        return np.column_stack([positions, headings, self.table[:, -len(Sum) :]])


class Flow:
    def __init__(self) -> None:
        self.keys = np.empty(0, dtype=np.int64)  # ascending
        self.sums = np.empty((0, len(Sum)))
        self._laws: Array | None = None  # a column for each node, and one for nowhere

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def of(cls, table: Array) -> "Flow":
        """From the rows of one or more tables. A row between nodes is shared among them."""
        flow, point = cls(), _on_lattice(as_complex(table[:, :2]), table[:, 2]).round(3)
        if (point == point.round()).all():  # as when no transform has moved them
            flow._accumulate(_keys(point), table[:, -len(Sum) :])
            return flow
        node = np.floor(point)[:, None] + _CORNERS
        weights = (1 - np.abs(point[:, None] - node)).prod(axis=-1)
        row, corner = weights.nonzero()
        node = node[row, corner]
        sums = weights[row, corner, None] * table[row, -len(Sum) :]
        sums[:, Sum.HEADING] += sums[:, Sum.SAMPLES] * _radians(point[row, 2] - node[:, 2])
        flow._accumulate(_keys(node), sums)
        return flow

    def table(self, most: int = MOST_NODES) -> Array:
        """Its busiest nodes, (n, COLUMNS)."""
        samples = self.sums[:, Sum.SAMPLES]
        rows = np.flatnonzero(samples > FEWEST_SAMPLES)
        rows = rows[np.argsort(-samples[rows], kind="stable")[:most]] if len(rows) > most else rows
        node = _nodes(self.keys[rows])
        return np.column_stack([SPACING * node[:, :2], _radians(node[:, 2]), self.sums[rows]])

    def add(self, steps: Steps, weights: Array | float = 1.0) -> None:
        before, after = as_complex(steps.velocity), as_complex(steps.later_velocity)
        speed, later_speed = np.abs(before), np.abs(after)
        metres, turn = STEP * speed, np.angle(after / before) * (later_speed > MOVING)
        sample = np.ones((len(steps), len(Sum)))
        sample[:, Sum.METRES] = metres
        sample[:, Sum.TURN], sample[:, Sum.TURN_SQUARED] = turn, turn**2 / metres
        sample[:, Sum.SLIP] = np.angle(as_complex(steps.mean_velocity) / before)
        sample[:, Sum.PREFERRED_SPEED] = steps.preferred_speed**PREFERENCE
        sample[:, Sum.SPEED] = later_speed - (1 - RECOVERY) * speed
        sample[:, Sum.SPEED_CHANGE_SQUARED] = ((later_speed - speed) / steps.preferred_speed) ** 2

        point = _on_lattice(as_complex(steps.position), np.angle(before))[:, None]
        node = point.round() + _AROUND
        basis = np.exp(-0.5 * np.square((point - node) / WIDTH).sum(axis=-1))
        basis *= np.reshape(weights, (-1, 1))
        sums = basis[..., None] * sample[:, None]
        sums[..., Sum.HEADING] *= _radians((point - node)[..., 2])
        rows = self._accumulate(_keys(node).ravel(), sums.reshape(-1, len(Sum)))
        samples = self.sums[rows, Sum.SAMPLES, None]
        self.sums[rows] *= MOST_SAMPLES / np.maximum(samples, MOST_SAMPLES)

    def law(self, positions: Array, headings: Array) -> Law:
        """At the nodes nearest to some complex positions, and headings in radians."""
        if self._laws is None:
            self._laws = _laws(self.keys, self.sums)
        keys = _keys(np.rint(_on_lattice(positions, headings)))
        rows = self.keys.searchsorted(keys)
        rows[self.keys.take(rows, mode="clip") != keys] = len(self)
        return Law._make(self._laws.take(rows, axis=1))

    def arrows(self) -> Arrows:
        """One for each square and sector of heading that enough people have passed."""
        table = self.table()
        heading, sums = table[:, 2], table[:, -len(Sum) :]
        sector = np.floor(heading / (2 * np.pi) * ARROW_SECTORS + 0.501) % ARROW_SECTORS
        cells = np.column_stack([np.floor((table[:, :2] + SPACING / 2) / ARROW_SPACING), sector])
        found, arrow = np.unique(_keys(cells), return_inverse=True)
        samples, travel = sums[:, [Sum.SAMPLES]], as_xy(sums[:, Sum.METRES] * np.exp(1j * heading))
        totals = np.zeros((len(found), 5))
        np.add.at(totals, arrow, np.hstack([samples * table[:, :2], travel, samples]))
        positions, travel, samples = np.split(totals[totals[:, -1] >= ARROW_SAMPLES], [2, 4], 1)
        return Arrows(positions / samples, travel / (STEP * samples), samples.ravel())

    def _accumulate(self, keys: Array, sums: Array) -> Array:
        """Add rows of sums to their nodes, which are made if need be. Returns the nodes' rows."""
        if len(self) > MOST_NODES:  # keep the busier half
            kept = np.sort(self.sums[:, Sum.SAMPLES].argsort()[-MOST_NODES // 2 :])
            self.keys, self.sums = self.keys[kept], self.sums[kept]
        distinct, which = np.unique(keys, return_inverse=True)
        at = self.keys.searchsorted(distinct)
        new = self.keys.take(at, mode="clip") != distinct if len(self) else at == 0
        if np.count_nonzero(new):
            self.keys = np.insert(self.keys, at[new], distinct[new])
            self.sums = np.insert(self.sums, at[new], 0.0, axis=0)
        rows = self.keys.searchsorted(distinct)
        self.sums[rows] += np.column_stack([np.bincount(which, s, len(rows)) for s in sums.T])
        self._laws = None
        return rows


def _laws(keys: Array, sums: Array) -> Array:
    """The fields of Law as rows. The last column is for where nobody has been."""
    s = np.ascontiguousarray(sums.T)
    samples, metres, preferred_speeds = s[[Sum.SAMPLES, Sum.METRES, Sum.PREFERRED_SPEED]] + 1e-9
    curvature = s[Sum.TURN] / metres
    law = Law(
        familiarity=samples / (samples + SHRINKAGE),
        heading=_radians(keys % SECTORS) + s[Sum.HEADING] / samples,
        curvature=curvature,
        turn_deviation=np.sqrt((s[Sum.TURN_SQUARED] - curvature * s[Sum.TURN]).clip(0) / samples),
        slip=s[Sum.SLIP] / metres,
        usual_speed=s[Sum.SPEED] / (RECOVERY * preferred_speeds),
        speed_deviation=np.sqrt(s[Sum.SPEED_CHANGE_SQUARED] / samples),
    )
    return np.column_stack([law, np.zeros(len(law))])


def _on_lattice(positions: Array, headings: Array) -> Array:
    """(..., 3), in nodes."""
    point = np.empty((*positions.shape, 3))
    point[..., 0], point[..., 1], point[..., 2] = positions.real, positions.imag, headings
    return point * _PER_UNIT


def _radians(sectors: Array) -> Array:
    return sectors * (2 * np.pi / SECTORS)


def _keys(nodes: Array) -> Array:
    return np.asarray((nodes.astype(np.int64) & _MASKS).dot(_FACTORS))


def _nodes(keys: Array) -> Array:
    middles = _NODES // 2
    return np.asarray(((keys[:, None] >> _SHIFTS) + middles) % _NODES - middles)
