import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkoop_ros.errors import InputError
from dkoop_ros.koopman import Graph, Operator, learn, learn_centralized, rules
from dkoop_ros.koopman.agent import Agent
from dkoop_ros.koopman.batch import iterates, pairs
from dkoop_ros.tools.studies import literal
from dkoop_ros.tools.studies.paper.learning import discrepancy, grams
from dkoop_ros.tools.studies.paper.scene import RING, snapshots


def random_data(rows, columns=5, seed=0):
    random = np.random.default_rng(seed)
    return [random.normal(size=(n, columns + 1)) for n in rows]


@st.composite
def fleets(draw):
    """A random connected graph, and data of unequal shares for it."""
    size = draw(st.integers(1, 6))
    tree = [(i, draw(st.integers(0, i - 1))) for i in range(1, size)]
    extra = [pair for pair in itertools.combinations(range(size), 2) if draw(st.booleans())]
    rows = draw(st.lists(st.integers(1, 8), min_size=size, max_size=size))
    rows[0] += 9
    return Graph(size, tree + extra), random_data(rows, seed=draw(st.integers(0, 999)))


@given(fleets())
def test_small_matrices_equal_the_literal_update_iterate_for_iterate(fleet):
    graph, data = fleet
    xs, ys = pairs(data)
    alpha = rules.alpha_max(grams(data), graph) / 2
    both = zip(
        iterates(grams(data), graph, "gradient", alpha),
        literal.algorithm_1(xs, ys, graph, alpha),
        strict=False,
    )
    for z, k in itertools.islice(both, 30):
        np.testing.assert_allclose(Operator(xs, ys, z).dense(), np.hstack(k), atol=1e-12)


@given(fleets())
def test_the_limit_solves_the_least_squares_problem(fleet):
    graph, data = fleet
    whole = np.vstack(data)
    x, y = whole[:, :-1], whole[:, 1:]
    gradient = (y - learn(data, graph, rounds=600) @ x) @ x.T
    assert np.abs(gradient).max() < 1e-5


def test_the_limit_is_optimal_when_no_operator_fits_exactly():
    data = random_data([2, 1, 2], columns=9)
    whole = np.vstack(data)
    best = whole[:, 1:] @ np.linalg.pinv(whole[:, :-1])
    for rule in ("gradient", "jacobi"):
        np.testing.assert_allclose(
            learn(data, RING, rounds=6000, rule=rule).dense(), best, atol=1e-6
        )


@given(fleets())
def test_alpha_max_and_rho_max_follow_from_the_full_matrix(fleet):
    graph, data = fleet
    values = np.linalg.eigvals(literal.matrix_m(pairs(data)[0], graph))
    values = values[np.abs(values) > 1e-6]
    most = -np.max(2 * values.real / np.abs(values) ** 2)
    assert rules.alpha_max(grams(data), graph) == pytest.approx(most)
    rate = np.sqrt(1 + most * values.real + (most / 2 * np.abs(values)) ** 2).max()
    assert rules.rho_max(grams(data), graph, most / 2) == pytest.approx(rate)


def test_the_measured_rate_is_rho_max_and_a_larger_step_diverges():
    data = snapshots()
    most = rules.alpha_max(grams(data), RING)
    rate = rules.rho_max(grams(data), RING, most / 2)
    gaps = np.array(
        [gap for gap, _ in itertools.islice(discrepancy(data, "gradient", most / 2), 3000)]
    )
    last = np.flatnonzero(gaps > 1e-9)[-1]
    assert 1 - (gaps[last] / gaps[last - 20]) ** (1 / 20) == pytest.approx(1 - rate, rel=0.1)
    above = [gap for gap, _ in itertools.islice(discrepancy(data, "gradient", 1.02 * most), 400)]
    assert above[-1] > 100 * above[0]


def test_a_known_operator_is_recovered_and_forecasts_by_its_powers():
    known = 0.95 * np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    states = np.column_stack([np.linalg.matrix_power(known, h) @ np.ones(4) for h in range(14)])
    learned = learn(states[:, :10], Graph.parse("line", 2), rounds=5000, workers=2)
    np.testing.assert_allclose(learned.dense(), known, atol=1e-6)
    np.testing.assert_allclose(learned.forecast(states[:, 9], 4), states[:, 10:], atol=1e-5)
    np.testing.assert_allclose(np.poly(learned.eigenvalues()), np.poly(known), atol=1e-5)


def test_the_centralized_operator_agrees_with_pydmd():
    pydmd = pytest.importorskip("pydmd")
    data = np.vstack(snapshots())
    theirs, ours = pydmd.DMD(svd_rank=-1, exact=True).fit(data), learn_centralized(data)
    np.testing.assert_allclose(np.poly(ours.eigenvalues()), np.poly(theirs.eigs), atol=1e-8)
    np.testing.assert_allclose(ours @ theirs.modes, theirs.modes * theirs.eigs, atol=1e-8)


def test_resuming_equals_never_having_stopped():
    data = random_data([7, 6, 9])
    resumed = learn(data, RING, rounds=4, start=learn(data, RING, rounds=3))
    np.testing.assert_allclose(resumed.z, learn(data, RING, rounds=7).z)


def run_agents(data, graph, rule, rounds, frames=1, loss=0.0):
    random, columns = np.random.default_rng(0), data[0].shape[1] - 1
    shape = (graph.size * columns, columns)
    agents = [Agent(i, others, shape, rule, rounds) for i, others in enumerate(graph.neighbours)]
    for stamp in range(frames):
        drives = [rules.identity_drive(i, graph.size, columns) for i in range(graph.size)]
        queue = [a.begin(stamp, g, d) for a, g, d in zip(agents, grams(data), drives, strict=True)]
        for patient in (True, False):
            queue += [estimate for agent in agents for estimate in agent.advance(patient)]
            while queue:
                estimate = queue.pop(0)
                for j in graph.neighbours[estimate.sender]:
                    if random.random() >= loss:
                        agents[j].receive(estimate)
                        queue += agents[j].advance()
    return agents


@given(fleets())
def test_agents_that_hear_everything_equal_the_batch_learner(fleet):
    graph, data = fleet
    agents = run_agents(data, graph, "jacobi", 8)
    np.testing.assert_allclose(np.hstack([a.z for a in agents]), learn(data, graph, rounds=8).z)


def test_agents_run_algorithm_1_iterate_for_iterate():
    data = random_data([12, 9, 14])
    data = [
        part / np.linalg.norm(part[:, :-1], 2) for part in data
    ]  # so the step is agreed at once
    xs, ys = pairs(data)
    for rounds, k in enumerate(itertools.islice(literal.algorithm_1(xs, ys, RING, 1 / 5), 12)):
        z = np.hstack([agent.z for agent in run_agents(data, RING, "gradient", rounds)])
        np.testing.assert_allclose(Operator(xs, ys, z).dense(), np.hstack(k), atol=1e-12)


@given(fleets())
def test_max_consensus_agrees_on_a_safe_step(fleet):
    graph, data = fleet
    (alpha,) = {agent.alpha for agent in run_agents(data, graph, "gradient", graph.size)}
    assert alpha <= rules.alpha_max(grams(data), graph) / 2 * (1 + 1e-9)


@pytest.mark.parametrize("rule", ["gradient", "jacobi"])
def test_lost_messages_leave_the_limit_as_it_is(rule):
    data = random_data([12, 9, 14])
    agents = run_agents(data, RING, rule, 20, frames=40, loss=0.3)
    np.testing.assert_allclose(np.hstack([a.z for a in agents]), learn(data, RING).z, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "size", "neighbours"),
    [
        ("ring", 1, ((),)),
        ("ring", 2, ((1,), (0,))),
        ("ring", 4, ((1, 3), (0, 2), (1, 3), (0, 2))),
        ("Line", 3, ((1,), (0, 2), (1,))),
        ("complete", 3, ((1, 2), (0, 2), (0, 1))),
        ("0-2, 2 - 1", 3, ((2,), (2,), (0, 1))),
    ],
)
def test_graphs(text, size, neighbours):
    assert Graph.parse(text, size).neighbours == neighbours


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Graph.parse("0-1,2-3", 4), "disconnected"),
        (lambda: Graph.parse("0-3", 3), "0-3"),
        (lambda: Graph.parse("star", 3), "star"),
        (lambda: learn(random_data([3, 3]), RING), "2 blocks"),
        (lambda: learn(np.full((6, 4), np.nan), RING), "finite"),
        (lambda: learn([np.ones((2, 3)), np.ones((2, 4)), np.ones((2, 4))], RING), "columns"),
        (lambda: learn(np.ones((6, 4)), RING, rule="newton"), "rule"),
        (lambda: learn_centralized(np.ones((6, 4))).forecast(np.ones(5), 2), "state"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
