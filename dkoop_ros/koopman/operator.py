"""The learned operator, kept in factors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError


class Operator:
    """K = 𝐘 Z 𝐗ᵀ, with 𝐗 = blkdiag(X_i) and 𝐘 = blkdiag(Y_i). Only `dense` is n x n."""

    def __init__(self, xs: Sequence[Array], ys: Sequence[Array], z: Array) -> None:
        self._xs, self._ys, self.z = xs, ys, z
        self._ends = np.cumsum([len(x) for x in xs])

    def forecast(self, state: Array, steps: int) -> Array:
        """The columns K x, K² x, ..., as n x steps. A state stacks the agents' rows in order."""
        state = np.asarray(state, dtype=float)
        if state.shape != (self._ends[-1],):
            raise InputError(f"state must have shape ({self._ends[-1]},), not {state.shape}")
        if steps < 1:
            raise InputError(f"steps must be at least 1, not {steps}")
        weights = [self._reduce(state)]
        for _ in range(steps - 1):
            weights.append(self._reduced @ weights[-1])
        return self._expand(np.column_stack(weights))

    def __matmul__(self, states: Array) -> Array:
        """K times a state, or times states in columns."""
        return self._expand(self._reduce(states))

    def eigenvalues(self) -> Array:
        """The min(n, N p) largest eigenvalues, by falling modulus. All others are zero."""
        values = np.linalg.eigvals(self._reduced)
        return values[np.argsort(-np.abs(values))][: self._ends[-1]]

    def dense(self) -> Array:
        """K itself, n x n."""
        return self._expand(self.z @ block_diag(*self._xs).T)

    @cached_property
    def _reduced(self) -> Array:
        """A = Z 𝐗ᵀ 𝐘, so that K^h = 𝐘 A^(h−1) Z 𝐗ᵀ."""
        return self.z @ block_diag(*(x.T @ y for x, y in zip(self._xs, self._ys, strict=True)))

    def _reduce(self, states: Array) -> Array:
        parts = zip(self._xs, np.split(states, self._ends[:-1]), strict=True)
        return self.z @ np.concatenate([x.T @ part for x, part in parts])

    def _expand(self, weights: Array) -> Array:
        parts = np.split(weights, len(self._ys))
        blocks = [y @ part for y, part in zip(self._ys, parts, strict=True)]
        return np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
