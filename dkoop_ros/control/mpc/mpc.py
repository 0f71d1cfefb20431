"""The MPC: a condensed QP on the double integrators, solved around the best candidate."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.mpc.affine import Affine, Constraint, Term, assemble
from dkoop_ros.control.mpc.candidates import SIDESLIP, Candidates, speed_range
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.mpc.regions import Regions
from dkoop_ros.control.mpc.solver import Problem, Solver
from dkoop_ros.control.mpc.walls import Walls
from dkoop_ros.control.planner import UNLIMITED, PlanRequest, Reference, Solution, SpeedLimits
from dkoop_ros.control.unicycle import Plan
from dkoop_ros.settings import DEFAULT_ROBOT, Settings

NEAREST = 3  # regions in the QP at each step; the result is checked against all
OVERLOOKED, ATTEMPTS = 1.0, 2  # slack from any other, for which the QP is solved again; and in all
STOPPING = 2  # steps from reaching the goal to standing
CLOSEST = 0.5  # m: Q stops rising this near the goal
HYSTERESIS = 0.9  # discount on the last plan, so that a near tie does not make the robot dither
REVERSING = 6.0  # price of a reverse speed squared, so that a long way back is driven forwards
TURNING = 0.05  # price of a radian squared, so that a waiting robot does not spin
# At rest, the two sides of a limit must not coincide, or qpOASES may find no solution.
LEAST_TURN, LEAST_SIDESLIP = 1e-3, 1e-4  # m/s² and m/s
LEEWAY = 0.01  # m/s by which a plan may exceed its candidate, where that is at a speed limit
FREE_SLACK = 1e3  # slack that is given for nothing, once a plan has stopped at the goal


class Mpc:
    """The QP's variables are each step's velocity along and across a candidate, and its slack."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._control, self._robot = settings, settings.control, settings.robot
        horizon, step = self._control.horizon, self._control.step
        self._reach = self._robot.top_speed * self._control.times[1:]
        # Velocities v_0 .. v_H fix the inputs and positions, and make speed limits plain bounds.
        after, before = np.eye(horizon, horizon + 1, k=1), np.eye(horizon, horizon + 1)
        self._to_input, self._to_mean = (after - before) / step, (after + before) / 2
        self._to_position = step * np.cumsum(self._to_mean, axis=0)
        along, across, slack, one = np.split(np.eye(3 * horizon + 1), horizon * np.arange(1, 4))
        self._local, self._slack = Affine(np.vstack([one, along + 1j * across])), Affine(slack)
        self._candidates, self._speeds = Candidates(settings), speed_range(settings)
        self._reversing = REVERSING * max(DEFAULT_ROBOT.max_speed / self._robot.max_speed, 1)
        self._solver = Solver((3 + NEAREST) * horizon, 3 * horizon)

    def plan(self, request: PlanRequest) -> Solution | None:
        """The best plan, or None if the QP fails."""
        state, reference, last = request.state, request.reference, request.last
        facets = Facets.around(request.obstacles, state.position, self._settings, request.padding)
        walls = Walls(request.walls, state.position, self._settings) if request.walls else None
        regions = Regions(facets.within(self._reach), walls)
        candidates = self._candidates.roll_out(state, reference.points, last, request.limits)
        cost = np.sum([*self._candidate_costs(candidates, reference, regions).values()], axis=0)
        if last is not None:
            cost[Candidates.LAST] *= HYSTERESIS
        candidate = candidates[int(cost.argmin())]
        rejected = None
        for _ in range(ATTEMPTS):
            problem = self.problem(candidate, reference, regions, request.limits, rejected)
            if (solution := self._solver.solve(problem)) is None:
                return None
            best = candidate.with_velocity(as_xy(self._local.rows[1:, :-1] @ solution))
            _, points = best.linearized(self._control.step)
            slack = regions.deepest(points)
            unforeseen = slack - self._slack.rows[:, :-1] @ solution
            if not (unforeseen * self._under_way(points, reference) > OVERLOOKED).any():
                break
            rejected = points  # into a region that was not among the nearest
        else:  # the candidate was checked against all
            best, (_, points) = candidate, candidate.linearized(self._control.step)
            slack = regions.deepest(points)
        path = state.position + np.concatenate([[(0, 0)], points])
        return Solution(best, path, float(slack.max()))

    def problem(
        self,
        candidate: Plan,
        reference: Reference,
        regions: Regions,
        allowed: SpeedLimits = UNLIMITED,
        rejected: Array | None = None,
    ) -> Problem:
        """The QP near a candidate, as docs/method.md writes it. Vectors are complex here."""
        control, robot, heading, s = self._control, self._robot, candidate.heading, self._slack
        facing = np.exp(1j * heading)
        facing[0] *= candidate.speed[0]  # v_0 is given
        v = facing * self._local
        z, u = self._to_position @ v, self._to_input @ v
        terms = [
            Term("progress", _progress_weight(reference), z + -as_complex(reference.points)),
            Term("effort", control.effort, u),
            Term("caution", control.caution, s),
        ]

        # In the middle of each step, the real part is along the heading, and the other across it.
        to_heading = np.exp(-0.5j * (heading[1:] + heading[:-1]))
        a, speed = to_heading * u, (to_heading * (self._to_mean @ v)).real
        direction = np.where(self._to_mean @ candidate.speed < -1e-9, -1, 1)
        most_across = (min(robot.max_turn_rate, allowed.turn) * direction) * speed
        _, points = candidate.linearized(control.step)
        gradient, offset = regions.nearest(points, heading[1:], NEAREST, rejected)
        depth = (as_complex(gradient).conj() * z).real + offset
        free = FREE_SLACK * ~self._under_way(points, reference)
        constraints = [
            Constraint("acceleration", a.real, -robot.max_acceleration, robot.max_acceleration),
            Constraint("turning right", most_across + a.imag, -LEAST_TURN),
            Constraint("turning left", most_across - a.imag, -LEAST_TURN),
            Constraint("avoidance", s - depth + free),
        ]
        return assemble(terms, constraints, *self._bounds(candidate, allowed))

    def _bounds(self, candidate: Plan, allowed: SpeedLimits) -> tuple[Array, Array]:
        """The lowest and the highest of the variables: v_along, v_across and the slack."""
        speeds, (slowest, fastest) = candidate.speed[1:], self._speeds
        # The candidate slows to what is allowed as fast as it can, so these can always be met.
        reverse = np.maximum(slowest, np.minimum(-allowed.reverse, speeds - LEEWAY))
        forward = np.minimum(fastest, np.maximum(allowed.forward, speeds + LEEWAY))
        sideslip = SIDESLIP * np.abs(speeds) + LEAST_SIDESLIP
        unbounded = np.full(len(speeds), np.inf)
        lowest = np.concatenate([reverse, -sideslip, -unbounded])
        return lowest, np.concatenate([forward, sideslip, unbounded])

    def _candidate_costs(
        self, plans: Plan, reference: Reference, regions: Regions
    ) -> dict[str, Array]:
        """Each plan's terms: the QP's, with the slack of every region, and two of their own."""
        control, (inputs, points) = self._control, plans.linearized(self._control.step)
        intrusion = regions.squared_slack(points) * self._under_way(points, reference)
        return {
            "progress": _progress_weight(reference) * _squared(points - reference.points),
            "effort": control.effort * _squared(inputs),
            "caution": control.caution * intrusion.sum(axis=1),
            "turning": TURNING * _squared(plans.heading[:, 1:] - plans.heading[:, :-1]),
            "reversing": self._reversing * _squared(np.minimum(plans.speed[:, 1:], 0)),
        }

    def _under_way(self, points: Array, reference: Reference) -> Array:
        """The steps before a plan has stopped at the goal. Obstacles count only in those.

        Otherwise the robot would hover outside any goal that someone is about to pass.
        """
        going = np.full(points.shape[:-1], True)
        if reference.final:
            away = length(points - reference.points[-1]) > self._control.goal_tolerance
            going[..., STOPPING:] = np.logical_and.accumulate(away, axis=-1)[..., :-STOPPING]
        return going


def _progress_weight(reference: Reference) -> float:
    """Q. It rises near the goal, so that the last metre pulls about as hard as the first."""
    return 1 / max(float(length(reference.points).max()), CLOSEST)


def _squared(values: Array) -> Array:
    """The sum of the squares of each plan's values."""
    flat = values.reshape(len(values), -1)
    return np.einsum("pk,pk->p", flat, flat)
