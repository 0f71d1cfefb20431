"""Quantities that are affine in a QP's variables, so that the QP can be written as equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.mpc.solver import Problem


class Affine:
    """Some values, each a row that multiplies the variables and then a 1. They may be complex."""

    __array_ufunc__ = None  # an array on the left leaves the operator to this class

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    def __add__(self, other: "Affine | Array | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.rows + other.rows)
        rows = self.rows.copy()
        rows[..., -1] += other
        return Affine(rows)

    def __getitem__(self, which: slice) -> "Affine":
        return Affine(self.rows[which])

    def __sub__(self, other: "Affine") -> "Affine":
        return Affine(self.rows - other.rows)

    def __rmul__(self, factors: Array) -> "Affine":
        return Affine(factors[..., None] * self.rows)

    def __rmatmul__(self, matrix: Array) -> "Affine":
        return Affine(matrix @ self.rows)

    @property
    def real(self) -> "Affine":
        return Affine(self.rows.real)

    @property
    def imag(self) -> "Affine":
        return Affine(self.rows.imag)


class Term(NamedTuple):
    """Adds weight ‖value‖² to the cost."""

    name: str
    weight: float
    value: Affine


@dataclass(frozen=True)
class Constraint:
    """low ≤ value ≤ high."""

    name: str
    value: Affine
    low: float = 0.0
    high: float = np.inf


def assemble(
    terms: Sequence[Term], constraints: Sequence[Constraint], lowest: Array, highest: Array
) -> Problem:
    """`lowest` and `highest` bound the variables themselves."""
    residuals = np.concatenate([term.weight**0.5 * term.value.rows for term in terms])
    residuals = np.concatenate([residuals.real, residuals.imag])
    cost = residuals.T @ residuals
    blocks = [each.value.rows.reshape(-1, len(cost)) for each in constraints]
    limits = np.array([(each.low, each.high) for each in constraints]).repeat(
        [*map(len, blocks)], 0
    )
    rows = np.concatenate(blocks)
    low, high = limits.T - rows[:, -1]
    return Problem(cost[:-1, :-1], cost[:-1, -1], rows[:, :-1], low, high, lowest, highest)
