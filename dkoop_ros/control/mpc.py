"""The MPC: a condensed QP on the double integrators, solved around the best few guesses."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.facets import Facets
from dkoop_ros.control.guesses import SWAY, Guesses, speed_range
from dkoop_ros.control.solver import Problem, Solver
from dkoop_ros.control.unicycle import Plan, State
from dkoop_ros.forecast.polytopes import Polytopes
from dkoop_ros.settings import Settings

NEAREST = 3  # obstacles in the QP at each step; the result is checked against all
TURNING = 0.05  # price of a radian squared, so that a waiting robot does not spin


@dataclass(frozen=True)
class Solution:
    plan: Plan
    path: Array  # positions at steps 0 .. H
    slack: float  # the most that any step takes from any obstacle


class Mpc:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._control = settings, settings.control
        horizon, step = self._control.horizon, self._control.step
        self.times = step * np.arange(1, horizon + 1)
        elapsed = np.subtract.outer(np.arange(horizon), np.arange(horizon))
        self._to_velocity = step * (elapsed >= 0)
        self._to_position = step * (elapsed + 0.5) * self._to_velocity
        self._guesses = Guesses(settings)
        self._solvers = [
            Solver((4 + NEAREST) * horizon, 3 * horizon) for _ in range(self._control.guesses)
        ]

    def solve(
        self, state: State, reference: Array, polytopes: Polytopes, last: Plan | None = None
    ) -> Solution | None:
        """The best plan, or None if no QP could be solved. Inputs are for `self.times`."""
        robot, reference = self._settings.robot, reference - state.position
        everything = Facets.around(polytopes, state.position, self._settings)
        facets = everything.within(max(robot.max_speed, robot.max_reverse) * self.times)
        guesses = self._guesses.roll_out(state, reference, last)
        cost = self._cost(guesses, reference, facets)
        if last is not None:
            cost[0] = -np.inf  # the last plan is always refined
        plans = []
        for solver, index in zip(self._solvers, np.argsort(cost, kind="stable"), strict=False):
            guess = guesses[index]
            solution = solver.solve(self.problem(guess, reference, facets))
            if solution is not None:
                inputs = self._frames(guess) @ solution[: 2 * len(self.times)]
                change = np.r_[0, self._to_velocity @ inputs]
                plans.append(guess.with_velocity(guess.velocity[0] + change))
        if not plans:
            return None
        refined = Plan(np.array([p.heading for p in plans]), np.array([p.speed for p in plans]))
        best = refined[int(self._cost(refined, reference, everything).argmin())]
        points = best.linearized(self._control.step)[1]
        slack = float(everything.slack(points[None]).max())
        return Solution(best, state.position + np.r_[0, points], slack)

    def problem(self, guess: Plan, reference: Array, facets: Facets) -> Problem:
        """The QP near a guess. Its variables: inputs along the guess, inputs across it, slacks."""
        robot, control, horizon = self._settings.robot, self._control, len(self.times)
        frames, start = self._frames(guess), guess.velocity[0]
        position, velocity = self._to_position @ frames, self._to_velocity @ frames
        coasting, inputs = start * self.times, slice(0, 2 * horizon)

        progress = _progress_weight(reference)
        h = np.diag(np.repeat([control.effort, control.effort, control.caution], horizon))
        h[inputs, inputs] += progress * (position.conj().T @ position).real
        g = np.zeros(3 * horizon)
        g[inputs] = progress * (position.conj().T @ (coasting - reference)).real

        # Speed: along the guess's heading within the limits, and across it within the sway.
        unturn = np.exp(-1j * guess.heading[1:])
        local, local_start = velocity * unturn[:, None], start * unturn
        slowest, fastest = speed_range(self._settings)
        sway = SWAY * robot.max_speed
        limits = [
            (local.real, slowest - local_start.real, fastest - local_start.real),
            (local.imag, -sway - local_start.imag, sway - local_start.imag),
        ]
        # Turn rate: |a_across| ≤ ω_max |v| at mid-step, with the sign of v taken from the guess.
        sign = np.where(guess.speed[1:] + guess.speed[:-1] < -1e-9, -1, 1)
        scale = robot.max_turn_rate * sign * frames.diagonal().conj()
        room = (scale[:, None] * (velocity - frames * control.step / 2)).real
        across, endless = np.eye(horizon, 2 * horizon, k=horizon), np.full(horizon, np.inf)
        limits += [(room + s * across, -(scale * start).real - 1e-3, endless) for s in (1, -1)]
        # Obstacles: each step's slack is at least what each chosen facet asks.
        for rows in facets.most_active(guess.linearized(control.step)[1], NEAREST).swapaxes(0, 1):
            gradient = rows[:, 0] - 1j * rows[:, 1]
            needed = (gradient * coasting).real + rows[:, 2]
            limits.append((-(gradient[:, None] * position).real, needed, endless))

        matrix, low, high = (np.concatenate(part) for part in zip(*limits, strict=True))
        slacks = np.vstack([np.zeros((4 * horizon, horizon)), *NEAREST * [np.eye(horizon)]])
        bound = np.repeat([robot.max_acceleration, np.inf, np.inf], horizon)
        return Problem(h, g, np.hstack([matrix, slacks]), low, high, -bound, bound)

    def _frames(self, guess: Plan) -> Array:
        """The map from the QP's inputs to a_x + i a_y, (H, 2 H)."""
        along = np.diag(np.exp(0.5j * (guess.heading[1:] + guess.heading[:-1])))
        return np.hstack([along, 1j * along])

    def _cost(self, plans: Plan, reference: Array, facets: Facets) -> Array:
        """The QP's cost, with every plan held to its own most active facets."""
        inputs, points = plans.linearized(self._control.step)
        terms = (
            _progress_weight(reference) * np.abs(points - reference) ** 2
            + self._control.effort * np.abs(inputs) ** 2
            + self._control.caution * facets.slack(points) ** 2
            + TURNING * np.diff(plans.heading) ** 2
        )
        return terms.sum(axis=1)


def _progress_weight(reference: Array) -> float:
    """Q. It rises near the goal, so that the last metre pulls about as hard as the first."""
    return 1 / max(float(np.abs(reference).max()), 0.5)
