"""The MPC: a condensed QP on the double integrators, solved around the best candidate."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.control.mpc.affine import Affine, Constraint, Term, assemble
from dkoop_ros.control.mpc.candidates import Candidates
from dkoop_ros.control.mpc.facets import FIT, Facets
from dkoop_ros.control.mpc.regions import NEAREST, Regions
from dkoop_ros.control.mpc.solver import Problem, Solver
from dkoop_ros.control.mpc.steering import Steering
from dkoop_ros.control.mpc.walls import Walls
from dkoop_ros.control.planner import UNLIMITED, PlanRequest, Reference, Solution, SpeedLimits
from dkoop_ros.control.unicycle import Plan
from dkoop_ros.settings import DEFAULT_ROBOT, WALL_FIT, Settings

OVERLOOKED, ATTEMPTS = 1.0, 2  # slack that the QP did not foresee, for which it is solved again
STOPPING = 2  # steps from reaching the goal to standing
CLOSEST = 0.5  # m: Q stops rising this near the goal
HYSTERESIS = 0.9  # discount on the last plan, so that a near tie does not make the robot dither
REVERSING = 6.0  # price of a reverse speed squared, so that a long way back is driven forwards
TURNING = 0.05  # price of a radian squared, so that a waiting robot does not spin
STEERING = 0.02  # price of a step's change in the turn rate squared, so that it steers evenly
VEERING = 0.15  # rad by which the QP may turn a heading from the candidate's
LEEWAY = 0.01  # m/s by which a plan may exceed its candidate, where that is at a speed limit
FREE_SLACK = 1e3  # slack that is given for nothing, once a plan has stopped at the goal


class Mpc:
    """The QP's variables are each step's speed, its heading less a candidate's, and its slack."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._control, self._robot = settings, settings.control, settings.robot
        horizon, step = self._control.horizon, self._control.step
        self._reach = self._robot.top_speed * self._control.times[1:] + self._robot.body.radius
        # Velocities v_0 .. v_H fix the double integrators' inputs and positions.
        after, before = np.eye(horizon, horizon + 1, k=1), np.eye(horizon, horizon + 1)
        self._to_rate = (after - before) / step
        self._to_position = step * np.cumsum((after + before) / 2, axis=0)
        self._to_change = np.eye(horizon) - np.eye(horizon, k=-1)
        speed, veer, slack, one = np.split(np.eye(3 * horizon + 1), horizon * np.arange(1, 4))
        self._speed, self._veer = (Affine(np.vstack([0 * one, rows])) for rows in (speed, veer))
        self._slack, self._first = Affine(slack), np.eye(horizon + 1)[0]
        self._candidates = Candidates(settings)
        self._reversing = REVERSING * max(DEFAULT_ROBOT.max_speed / self._robot.max_speed, 1)
        for fit in (FIT, WALL_FIT):  # now, and not in the first command
            self._robot.body.discs(self._control.margin, fit)
        counts = (3 + NEAREST, 3 + NEAREST + Walls.count(settings))  # with no walls, and with them
        self._solvers = {n * horizon: Solver(n * horizon, 3 * horizon) for n in counts}

    def plan(self, request: PlanRequest) -> Solution | None:
        """The best plan, or None if the QP fails."""
        state, reference, last = request.state, request.reference, request.last
        limits = request.limits
        most = min(self._robot.max_turn_rate, limits.turn)
        command = min(max(request.turn_rate, -most), most)
        steering = Steering(self._settings, state.omega, command, request.time_constant)
        facets = Facets.around(request.obstacles, state.position, self._settings, request.padding)
        walls = Walls(request.walls, state.position, self._settings) if request.walls else None
        regions = Regions(facets.within(self._reach), walls)
        plans = self._candidates.roll_out(
            state, reference.points, last, limits, bool(walls), steering
        )
        cost = np.sum([*self._costs(plans, state.omega, reference, regions).values()], axis=0)
        if last is not None:
            cost[Candidates.LAST] *= HYSTERESIS
        candidate, rejected = plans[int(cost.argmin())], None
        for _ in range(ATTEMPTS):
            problem = self.problem(candidate, reference, regions, steering, limits, rejected)
            if (solution := self._solvers[len(problem.a)].solve(problem)) is None:
                return None
            speed, veer, foreseen = np.split(solution, 3)
            best = Plan(candidate.heading + np.append(0, veer), np.append(state.v, speed))
            _, points = best.linearized(self._control.step)
            slack = regions.deepest(points, best.heading[1:])
            if not ((slack - foreseen) * self._under_way(points, reference) > OVERLOOKED).any():
                break
            rejected = points  # into a region that was not among the nearest
        else:  # the candidate was checked against all
            best, (_, points) = candidate, candidate.linearized(self._control.step)
            slack = regions.deepest(points, best.heading[1:])
        path = state.position + np.concatenate([[(0, 0)], points])
        return Solution(best, path, float(slack[self._under_way(points, reference)].max()))

    def problem(
        self,
        candidate: Plan,
        reference: Reference,
        regions: Regions,
        steering: Steering | None = None,
        allowed: SpeedLimits = UNLIMITED,
        rejected: Array | None = None,
    ) -> Problem:
        """The QP near a candidate, as docs/method.md writes it. Vectors are complex here."""
        control, robot, s = self._control, self._robot, self._slack
        speed, veer = self._speed + candidate.speed * self._first, self._veer  # step 0 is given
        v = np.exp(1j * candidate.heading) * (speed + (1j * candidate.speed) * veer)
        z, u = self._to_position @ v, self._to_rate @ v
        omega = self._to_rate @ (veer + candidate.heading)
        steering, first = steering or Steering(self._settings), self._first[:-1]
        to_command, offset = steering.inverse
        command = to_command @ omega + offset
        terms = [
            Term("progress", _progress_weight(reference), z + -as_complex(reference.points)),
            Term("effort", control.effort, u),
            Term("steering", STEERING, self._to_change @ omega + -steering.rate * first),
            Term("turning", TURNING * control.step**2, omega),
            Term("caution", control.caution, s),
        ]

        _, points = candidate.linearized(control.step)
        planes = regions.nearest(points, candidate.heading[1:], rejected)
        depth = (planes.gradient.conj() * z).real + planes.turning * veer[1:] + planes.offset
        free = FREE_SLACK * ~self._under_way(points, reference)
        a, most = robot.max_acceleration, min(robot.max_turn_rate, allowed.turn)
        change = (1 / steering.changes) * (self._to_change @ command + -steering.command * first)
        constraints = [
            Constraint("acceleration", self._to_rate @ speed, -a, a),
            Constraint("turn rate", command, -most, most),
            Constraint("turn acceleration", change, -1, 1),
            Constraint("avoidance", s - depth + free),
        ]
        return assemble(terms, constraints, *self._bounds(candidate, allowed))

    def _bounds(self, candidate: Plan, allowed: SpeedLimits) -> tuple[Array, Array]:
        """The lowest and the highest of the variables."""
        speeds, robot = candidate.speed[1:], self._robot
        # The candidate slows to what is allowed as fast as it can, so these can always be met.
        backing = speeds - LEEWAY * (speeds < 0)  # or it would creep back where it may not go
        reverse = np.maximum(-robot.max_reverse, np.minimum(-allowed.reverse, backing))
        forward = np.minimum(robot.max_speed, np.maximum(allowed.forward, speeds + LEEWAY))
        others = np.repeat([VEERING, np.inf], len(speeds))
        return np.concatenate([reverse, -others]), np.concatenate([forward, others])

    def _costs(
        self, plans: Plan, turn_rate: float, reference: Reference, regions: Regions
    ) -> dict[str, Array]:
        """Each plan's terms: the QP's, with the slack of every region, and one of their own."""
        control, (inputs, points) = self._control, plans.linearized(self._control.step)
        intrusion = regions.squared_slack(points, plans.heading[:, 1:])
        omega = plans.heading @ self._to_rate.T
        steering = omega @ self._to_change.T - turn_rate * self._first[:-1]
        return {
            "progress": _progress_weight(reference) * _squared(points - reference.points),
            "effort": control.effort * _squared(inputs),
            "steering": STEERING * _squared(steering),
            "turning": TURNING * control.step**2 * _squared(omega),
            "caution": control.caution * (intrusion * self._under_way(points, reference)).sum(1),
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
