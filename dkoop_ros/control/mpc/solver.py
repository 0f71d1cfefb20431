"""qpOASES, through CasADi."""

import contextlib
import io
from dataclasses import dataclass, fields

import casadi
import numpy as np

from dkoop_ros.arrays import Array

# Safeguards for indefinite and ill-scaled problems are off: they cost a third of the time.
OPTIONS = {
    "printLevel": "none",
    "error_on_fail": False,
    "hessian_type": "posdef",
    "enableRamping": False,
    "enableFarBounds": False,
    "enableFlippingBounds": False,
    "enableNZCTests": False,
    "enableDriftCorrection": 0,
    "numRefinementSteps": 0,
    "initialStatusBounds": "inactive",
    "terminationTolerance": 1e-7,
}


@dataclass(frozen=True)
class Problem:
    """Minimize ½ xᵀ h x + gᵀ x, with lba ≤ a x ≤ uba and lbx ≤ x ≤ ubx."""

    h: Array
    g: Array
    a: Array
    lba: Array
    uba: Array
    lbx: Array
    ubx: Array


class Solver:
    """Hot-starts from its last solution. CasADi reads the arrays in place, with no conversion."""

    def __init__(self, rows: int, variables: int) -> None:
        self._shape = rows, variables
        sizes = [variables**2, variables, rows * variables, rows, rows, variables, variables]
        self._numbers, self._solution = np.zeros(sum(sizes)), np.zeros(variables)
        self._parts = np.split(self._numbers, np.cumsum(sizes)[:-1])
        self._restart()

    def solve(self, problem: Problem) -> Array | None:
        """The minimizer, or None if a cold start fails too."""
        numbers = self._numbers
        np.concatenate([array.ravel("F") for array in vars(problem).values()], out=numbers)
        # Entries such as cos(π/2) = 6e-17 make feasible problems fail.
        numbers[np.abs(numbers) < 1e-10] = 0.0
        if np.isnan(numbers).any():
            return None
        for _ in range(2):
            with contextlib.suppress(RuntimeError), contextlib.redirect_stdout(io.StringIO()):
                self._run()
                if self._buffer.stats()["success"] and np.isfinite(self._solution).all():
                    return self._solution.copy()
            self._restart()  # after one failure, every later hot start would fail
        return None

    def _restart(self) -> None:
        rows, variables = self._shape
        dense = casadi.Sparsity.dense
        structure = {"h": dense(variables, variables), "a": dense(rows, variables)}
        with contextlib.redirect_stdout(io.StringIO()):  # the banner ignores printLevel
            self._function = casadi.conic("mpc", "qpoases", structure, OPTIONS)
            self._buffer, self._run = self._function.buffer()
        for field, part in zip(fields(Problem), self._parts, strict=True):
            self._buffer.set_arg(self._function.index_in(field.name), part.data)
        self._buffer.set_res(0, self._solution.data)
