"""Our kernels against other ways to the same answer."""

import itertools
import time
import timeit
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
import pydmd
import pykoop

from dkoop_ros.arrays import Array
from dkoop_ros.control.mpc.candidates import Candidates
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.mpc.mpc import Mpc
from dkoop_ros.control.mpc.regions import Regions
from dkoop_ros.control.mpc.solver import Problem, Solver
from dkoop_ros.control.planner import Reference
from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import RunError
from dkoop_ros.koopman import learn, learn_centralized, rules
from dkoop_ros.koopman.batch import pairs
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies import literal
from dkoop_ros.tools.studies.paper.learning import grams
from dkoop_ros.tools.studies.paper.scene import HORIZON, RING, ROUNDS, paper_scene, snapshots
from dkoop_ros.tools.studies.scoring import watch

UNBOUNDED = 1e20  # IPOPT's infinity

Way = tuple[Callable[[], Any], Callable[[Any], Array]]  # what is timed, and its answer in numbers


def compare(repeats: int) -> dict[str, Any]:
    results: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers' own, about condition numbers
        for name, (ours, theirs) in {
            "literal": _literal(),
            "pykoop": _pykoop(),
            "pydmd": _pydmd(),
            "opti": _opti(),
        }.items():
            started, answer = time.perf_counter(), theirs[0]()
            first = time.perf_counter() - started
            gap = float(np.abs(ours[1](ours[0]()) - theirs[1](answer)).max())
            if not gap < 1e-4:
                raise RunError(f"our answer and {name}'s differ by {gap:g}")
            fast = min(timeit.repeat(ours[0], number=1, repeat=10 * repeats))
            slow = min([first, *timeit.repeat(theirs[0], number=1, repeat=repeats - 1)])
            results[f"speedup_vs_{name}"] = slow / fast
            results[name] = {"ours_ms": 1e3 * fast, "theirs_ms": 1e3 * slow, "difference": gap}
    return results


def _literal() -> tuple[Way, Way]:
    data = snapshots()
    alpha = rules.alpha_max(grams(data), RING) / 2

    def theirs() -> list[Array]:
        return next(itertools.islice(literal.algorithm_1(*pairs(data), RING, alpha), ROUNDS, None))

    ours = (
        lambda: learn(data, RING, rounds=ROUNDS, rule="gradient", alpha=alpha),
        lambda k: k.dense(),
    )
    return ours, (theirs, np.hstack)


def _pykoop() -> tuple[Way, Way]:
    """The data fixes K X alone: off it, pykoop's K holds amplified rounding error."""
    data = np.vstack(snapshots())
    ours = (lambda: learn_centralized(data), lambda k: k @ data[:, :-1])
    return ours, (lambda: pykoop.Edmd().fit(data.T), lambda fit: fit.coef_.T @ data[:, :-1])


def _pydmd() -> tuple[Way, Way]:
    data = np.vstack(snapshots(scene=replace(paper_scene(), resolution=0.06)))

    # PyDMD first projects a state on its modes. That leaves the last frame as it is, so both
    # sides forecast K^h x from it.
    def theirs() -> Array:
        fitted = pydmd.DMD(svd_rank=-1, exact=True).fit(data)
        amplitudes = np.linalg.lstsq(fitted.modes, data[:, -1], rcond=None)[0]
        growth = fitted.eigs[:, None] ** np.arange(1, HORIZON + 1)
        return (fitted.modes @ (amplitudes[:, None] * growth)).real

    ours = (lambda: learn_centralized(data).forecast(data[:, -1], HORIZON), np.asarray)
    return ours, (theirs, np.asarray)


def _opti() -> tuple[Way, Way]:
    """Ten moments amid the built-in scene's 12 people, in turn, so that no hot start is free."""
    settings, scene = Settings(), load_scene()
    mpc, times, cases = Mpc(settings), settings.control.times[1:], []
    for forecast in list(watch(scene, settings, Fleet(settings), 8.0))[-10:]:
        state = State(0.8 * forecast.stamp, 0.8 * forecast.stamp, np.pi / 4, 1.0)
        reference = Reference(np.outer(0.5 + 1.2 * times, [0.5**0.5] * 2), final=False)
        people = forecast.at(forecast.stamp + times).only(*MOVABLE)
        candidate = Candidates(settings).roll_out(state, reference.points, None)[Candidates.DIRECT]
        regions = Regions(Facets.around(people, state.position, settings, 1.0))
        cases.append((candidate, reference, regions))
    problems = [mpc.problem(*case) for case in cases]
    solver, opti = Solver(*problems[0].a.shape), OptiSolver(problems)
    ours = (lambda: [solver.solve(mpc.problem(*case)) for case in cases], np.array)
    return ours, (lambda: [opti.solve(mpc.problem(*case)) for case in cases], np.array)


class OptiSolver:
    """CasADi's Opti with IPOPT. Like ours, it is built once, and starts from its last solution."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        """Its parameters are the entries that any of these problems has."""
        self._opti = opti = casadi.Opti()
        self._entries, self._parameters, given = {}, {}, {}
        for name in vars(problems[0]):
            used = np.any([getattr(problem, name) for problem in problems], axis=0)
            self._entries[name] = used
            self._parameters[name] = opti.parameter(np.count_nonzero(used))
            sparsity = casadi.sparsify(casadi.DM(used.astype(float))).sparsity()
            given[name] = casadi.MX(sparsity, self._parameters[name])
        self._x = x = opti.variable(len(problems[0].g))
        vector = {name: casadi.densify(given[name]) for name in ("g", "lba", "uba", "lbx", "ubx")}
        opti.minimize(casadi.bilin(given["h"], x, x) / 2 + casadi.dot(vector["g"], x))
        opti.subject_to(opti.bounded(vector["lba"], given["a"] @ x, vector["uba"]))
        opti.subject_to(opti.bounded(vector["lbx"], x, vector["ubx"]))
        opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})

    def solve(self, problem: Problem) -> Array:
        for name, array in vars(problem).items():
            by_column = array.T[self._entries[name].T]
            self._opti.set_value(self._parameters[name], by_column.clip(-UNBOUNDED, UNBOUNDED))
        solution = np.asarray(self._opti.solve().value(self._x))
        self._opti.set_initial(self._x, solution)
        return solution
