"""The MPC: a condensed QP on the double integrators, solved around the best candidate."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.candidates import SWAY, Candidates, speed_range
from dkoop_ros.control.facets import Facets
from dkoop_ros.control.solver import Problem, Solver
from dkoop_ros.control.unicycle import Plan, State
from dkoop_ros.settings import Settings

NEAREST = 3  # obstacles in the QP at each step; the result is checked against all
STOPPING = 2  # steps from reaching the goal to standing
LOYALTY = 0.9  # discount on the last plan, so that a near tie does not make the robot dither
REVERSING = 6.0  # price of a reverse speed squared, so that a long way back is driven forwards
TURNING = 0.05  # price of a radian squared, so that a waiting robot does not spin


@dataclass(frozen=True)
class Reference:
    points: Array  # (H,), complex and relative to the robot: where it should be at each step
    final: bool  # the last point is a goal, at which the robot's work is done

    @property
    def weight(self) -> float:
        """Q. It rises near the goal, so that the last metre pulls about as hard as the first."""
        return 1 / max(float(np.abs(self.points).max()), 0.5)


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
        # Velocities v_0 .. v_H fix the inputs and positions, and make speed limits plain bounds.
        after, before = np.eye(horizon, horizon + 1, k=1), np.eye(horizon, horizon + 1)
        self._to_input, self._to_mean = (after - before) / step, (after + before) / 2
        self._to_position = step * np.cumsum(self._to_mean, axis=0)
        self._candidates, self._speeds = Candidates(settings), speed_range(settings)
        self._solver = Solver((3 + NEAREST) * horizon, 3 * horizon)

    def solve(
        self, state: State, reference: Reference, everything: Facets, last: Plan | None
    ) -> Solution | None:
        """The best plan, or None if the QP fails. Inputs are for `self.times`."""
        robot = self._settings.robot
        facets = everything.within(max(robot.max_speed, robot.max_reverse) * self.times)
        candidates = self._candidates.roll_out(state, reference.points, last)
        cost = self._cost(candidates, reference, facets)
        if last is not None:
            cost[0] *= LOYALTY
        candidate = candidates[int(cost.argmin())]
        solution = self._solver.solve(self.problem(candidate, reference, facets))
        if solution is None:
            return None
        along, across, _ = solution.reshape(3, -1)
        best = candidate.with_velocity(np.append(state.v, along + 1j * across))
        points = best.linearized(self._control.step)[1]
        slack = float(facets.slack(points[None]).max(initial=0))
        return Solution(best, state.position + np.append(0, points), slack)

    def problem(self, candidate: Plan, reference: Reference, facets: Facets) -> Problem:
        """The QP near a candidate. Its variables: velocities along it and across it, and slacks.

        Each quantity below is affine in them: a matrix whose last column is the constant.
        """
        robot, control, horizon = self._settings.robot, self._control, len(self.times)
        facing, steps = np.exp(1j * candidate.heading), np.arange(horizon)
        velocity = np.zeros((horizon + 1, 3 * horizon + 1), dtype=complex)
        velocity[0, -1] = candidate.speed[0] * facing[0]
        velocity[steps + 1, steps], velocity[steps + 1, steps + horizon] = (
            facing[1:],
            1j * facing[1:],
        )
        slack = np.eye(horizon, 3 * horizon + 1, k=2 * horizon)
        unturn = np.exp(-0.5j * (candidate.heading[1:] + candidate.heading[:-1]))[:, None]
        inputs, position = unturn * (self._to_input @ velocity), self._to_position @ velocity

        error = np.sqrt(reference.weight) * position
        error[:, -1] -= np.sqrt(reference.weight) * reference.points
        effort = np.sqrt(control.effort) * inputs
        squares = [
            error.real,
            error.imag,
            effort.real,
            effort.imag,
            np.sqrt(control.caution) * slack,
        ]
        residual = np.concatenate(squares)
        cost = residual.T @ residual

        # |ω| ≤ ω_max is |a_across| ≤ ω_max |v| at mid-step, with the sign of v from the candidate.
        sign = np.where(self._to_mean @ candidate.speed < -1e-9, -1, 1)[:, None]
        turning = robot.max_turn_rate * sign * (unturn * (self._to_mean @ velocity)).real
        turning[:, -1] += 1e-3  # at rest, the two sides must not coincide
        # Each step's slack is at least what each of its chosen facets asks.
        points = candidate.linearized(control.step)[1]
        rows = facets.most_active(points, NEAREST).T[..., None]
        rows[2][:, ~self._under_way(points, reference)] -= 1e3
        spare = slack - rows[0] * position.real - rows[1] * position.imag
        spare[..., -1:] -= rows[2]
        matrix = np.concatenate([inputs.real, turning + inputs.imag, turning - inputs.imag, *spare])
        low, high = -matrix[:, -1], np.full(len(matrix), np.inf)
        high[:horizon] = low[:horizon] + robot.max_acceleration
        low[:horizon] -= robot.max_acceleration

        sway, free = SWAY * np.abs(candidate.speed[1:]) + 1e-4, np.full(horizon, np.inf)
        slowest, fastest = (np.full(horizon, limit) for limit in self._speeds)
        lbx, ubx = np.concatenate([slowest, -sway, -free]), np.concatenate([fastest, sway, free])
        return Problem(cost[:-1, :-1], cost[:-1, -1], matrix[:, :-1], low, high, lbx, ubx)

    def _cost(self, plans: Plan, reference: Reference, facets: Facets) -> Array:
        """The QP's cost, but with the slack of every obstacle, and a price on the manner."""
        inputs, points = plans.linearized(self._control.step)
        progress = reference.weight * _squared(points - reference.points)
        effort = self._control.effort * _squared(inputs)
        intrusion = (facets.slack(points) ** 2).sum(axis=-1) * self._under_way(points, reference)
        turning = TURNING * np.diff(plans.heading) ** 2
        reversing = REVERSING * np.minimum(plans.speed[:, 1:], 0) ** 2
        caution = self._control.caution * intrusion
        return (progress + effort + caution + turning + reversing).sum(axis=1)

    def _under_way(self, points: Array, reference: Reference) -> Array:
        """The steps before a plan has stopped at the goal. Obstacles count only in those.

        Otherwise the robot would hover outside any goal that someone is about to pass.
        """
        going = np.ones(points.shape, dtype=bool)
        if reference.final:
            away = np.abs(points - reference.points[-1]) > self._control.goal_tolerance
            going[..., STOPPING:] = np.logical_and.accumulate(away, axis=-1)[..., :-STOPPING]
        return going


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2
