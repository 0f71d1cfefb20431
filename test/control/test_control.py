import math
from dataclasses import replace

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, open_ground, posts, scene, walker

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.mpc.candidates import Candidates
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.mpc.mpc import Mpc
from dkoop_ros.control.mpc.regions import Regions
from dkoop_ros.control.mpc.solver import Solver
from dkoop_ros.control.planner import PlanRequest, Reference
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.tools.sim.simulator import simulate

SETTINGS = configured()
ROBOT = SETTINGS.robot
states = st.builds(State, st.just(0.0), st.just(0.0), st.floats(-3.2, 3.2), st.floats(-0.5, 1.2))


def drive_on(controller, state, seconds, *points, start=0.0):
    visited = []
    for now in start + 0.1 * np.arange(round(seconds / 0.1)):
        controller.set_forecast(now, open_ground(now, *points))
        controller.update_odometry(now, state, now, "map")
        command = controller.command(now)
        state = drive(state, command.v, command.omega, 0.1, ROBOT)
        visited.append(state)
    return visited, command


def heading_for(*points, settings=SETTINGS):
    controller = Controller(settings)
    controller.set_goal(np.array(points, dtype=float))
    return controller


def ray(bearing):
    return np.outer(0.5 + 1.2 * SETTINGS.control.times[1:], [np.cos(bearing), np.sin(bearing)])


def random_problem(state, seed):
    random, mpc = np.random.default_rng(seed), Mpc(SETTINGS)
    reference = ray(random.uniform(0, 7))
    candidates = Candidates(SETTINGS).roll_out(state, reference, None)
    facets = Facets.around(posts(random.uniform(-4, 4, (12, 2))), np.zeros(2), SETTINGS, 1.0)
    candidate = candidates[int(random.integers(len(candidates.speed)))]
    return mpc.problem(candidate, Reference(reference, False), Regions(facets))


@given(states, st.integers(0, 999))
def test_qpoases_agrees_with_a_second_solver(state, seed):
    problem = random_problem(state, seed)
    ours = Solver(*problem.a.shape).solve(problem)
    x = casadi.MX.sym("x", len(problem.g))
    program = {
        "x": x,
        "f": casadi.bilin(problem.h, x, x) / 2 + casadi.dot(problem.g, x),
        "g": casadi.mtimes(problem.a, x),
    }
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    ipopt = casadi.nlpsol("second", "ipopt", program, options)
    theirs = ipopt(lbx=problem.lbx, ubx=problem.ubx, lbg=problem.lba, ubg=problem.uba)["x"]
    np.testing.assert_allclose(ours, theirs.full().ravel(), atol=1e-3)


def test_the_solver_works_again_after_a_failure_and_prints_nothing(capfd):
    problem = random_problem(State(0, 0, np.pi / 2), 1)
    solver = Solver(*problem.a.shape)
    first = solver.solve(problem)
    assert solver.solve(replace(problem, lba=problem.lba + 1e3, uba=problem.uba + 1e3)) is None
    np.testing.assert_allclose(solver.solve(problem), first, atol=1e-7)
    assert capfd.readouterr() == ("", "")


@given(states, st.floats(0, 6.3), st.integers(0, 999))
def test_the_plan_itself_keeps_the_limits_even_from_inside_an_obstacle(state, bearing, seed):
    mpc, crowd = (
        Mpc(SETTINGS),
        posts([(0.1, 0), *np.random.default_rng(seed).uniform(-3, 3, (6, 2))]),
    )
    reference = Reference(ray(bearing), final=False)
    plan = mpc.plan(PlanRequest(state, reference, crowd, 1.0, None)).plan
    step = SETTINGS.control.step
    assert plan.speed.min() >= -0.5 - 1e-4 and plan.speed.max() <= 1.2 + 1e-4
    # Acceleration is limited along the candidate's heading, which a sharp later turn may leave.
    assert np.abs(np.diff(plan.speed)).max() <= 1.5 * step * 1.3
    assert abs(plan.speed[1] - plan.speed[0]) <= 1.5 * step * 1.1
    assert abs(plan.heading[1] - plan.heading[0]) <= 2.0 * step * 1.1


@pytest.mark.parametrize("goal", [(4, 0), (-4, 0), (-0.7, 0), (0, 0.5), (0, -3), (0.2, 0.3)])
@pytest.mark.parametrize("reverse", [0.5, 0.0])
def test_from_rest_the_robot_reaches_a_goal_on_any_side_and_stops(goal, reverse):
    controller = heading_for(goal, settings=configured(robot__max_reverse=reverse))
    visited, command = drive_on(controller, State(0, 0, 0), 8)
    assert (command.status, command.v, command.omega) == (Status.ARRIVED, 0, 0)
    assert math.dist(visited[-1].position, goal) < 0.2
    assert min(state.v for state in visited) >= -reverse


def test_the_robot_follows_a_users_path_round_a_loop():
    corners = [(0, 0), (4, 0), (4, 3), (0, 3), (0, 0.1)]
    visited, command = drive_on(heading_for(*corners), State(0, 0, 0), 17)
    assert command.status is Status.ARRIVED
    for corner in corners:
        assert min(math.dist(state.position, corner) for state in visited) < 0.9


def test_a_goal_ringed_by_standing_people_is_unreachable_until_they_leave():
    ring = [
        (5 + 1.3 * np.cos(a), 1.3 * np.sin(a))
        for a in np.linspace(0, 2 * np.pi, 10, endpoint=False)
    ]
    controller = heading_for((5, 0))
    visited, command = drive_on(controller, State(0, 0, 0), 14, *ring)
    assert (command.status, command.v) == (Status.UNREACHABLE, 0)
    assert drive_on(controller, visited[-1], 7, start=14)[1].status is Status.ARRIVED


def test_the_robot_brakes_when_the_solver_fails_and_then_goes_on(monkeypatch):
    controller = heading_for((12, 0))
    visited, _ = drive_on(controller, State(0, 0, 0), 2)
    with monkeypatch.context() as broken:
        broken.setattr(Solver, "solve", lambda *_: None)
        visited, command = drive_on(controller, visited[-1], 1, start=2)
    assert (command.status, command.v) == (Status.SOLVER_FAILED, 0)
    assert drive_on(controller, visited[-1], 1, start=3)[1].v > 1


def test_the_robot_stands_on_unseen_ground_in_another_frame_and_after_a_bad_goal():
    controller = heading_for((0, 0))
    assert drive_on(controller, State(20, 0, 0), 0.2)[1].status is Status.UNSEEN_GROUND
    controller.set_goal(np.array([[1.0, 1.0]]), "odom")
    assert drive_on(controller, State(5, 0, 0), 0.2)[1].status is Status.WRONG_FRAME
    with pytest.raises(InputError, match="NaN"):
        controller.set_goal(np.array([[np.nan, 1.0]]))
    assert drive_on(controller, State(5, 0, 0), 0.2)[1].status is Status.IDLE


def test_a_base_that_lags_gets_a_steady_command():
    controller = heading_for((9, 0))
    speeds = [drive_on(controller, State(0, 0, 0), 0.1, start=0.1 * k)[1].v for k in range(8)]
    assert speeds == pytest.approx([0.15, 0.3, 0.45, *5 * [0.55]])


def test_a_robot_that_shows_in_the_grids_does_not_flee_from_itself():
    slack = {}
    for visible in (True, False):
        controller = heading_for((5, 0), settings=configured(robot__visible=visible))
        slack[visible] = drive_on(controller, State(0, 0, 0), 0.1, (0.05, 0))[1].solution.slack
    assert slack[True] == 0 < slack[False]


@pytest.mark.parametrize("period", [0.05, 1.0])
def test_the_control_step_need_not_be_the_frame_period(period):
    episode = simulate(scene(walker(11, 3.1, -1.0, 0), period=period), configured(world__warm_up=2))
    assert episode.outcome().success
