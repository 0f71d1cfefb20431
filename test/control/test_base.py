"""Bases that obey late, and how evenly the robot steers."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, plan_of, scene, walker

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.status import Status
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World


class Noted(World):
    """It keeps the commands, and its odometry's twist may be noisy or empty."""

    def __init__(self, place, settings, noise=0.0, factor=1.0):
        super().__init__(place, settings)
        self.sent, self.noise, self.factor = [], noise, factor

    @property
    def measured(self):
        errors = np.random.default_rng(self.ticks % 2**32).normal(0, self.noise, 2)
        v, omega = self.factor * np.array(self.state.twist) + errors
        return replace(self.state, v=v, omega=omega)

    def command(self, v, omega):
        self.sent.append((v, omega))
        super().command(v, omega)


def run(place, noise=0.0, factor=1.0, **values):
    settings = configured(world__warm_up=0.8, **values)
    world, controller = Noted(place, settings, noise, factor), Controller(settings)
    episode = simulate(place, settings, controller=controller, world=world)
    return episode, np.array(world.sent), controller


@pytest.mark.parametrize(
    ("delay", "lag", "twist"),
    [
        (0.3, 0, {}),
        (0.4, 0, {}),
        (0.2, 0.2, {}),
        (0.3, 0.1, {"noise": 0.02}),
        (0.3, 0, {"factor": 0}),
    ],
    ids=str,
)
@pytest.mark.parametrize("distance", [0.4, 5])
def test_a_late_base_stops_at_its_goal_before_a_wall_and_only_then_arrives(
    distance, delay, lag, twist
):
    place = scene(start=(7.55 - distance, 3), goal=(7.55, 3), time_limit=12, goal_radius=-1)
    place = place.on(plan_of((8, 0, 9, 6)))
    episode, *_ = run(place, **twist, world__base_delay=delay, world__base_lag=lag)
    arrived = [sample.state for sample in episode.samples if sample.status is Status.ARRIVED]
    assert arrived and max(abs(state.v) for state in arrived) < 0.08
    assert max(sample.state.x for sample in episode.samples) < 7.55 + 0.1
    assert np.linalg.norm(arrived[-1].position - place.goal) < 0.2


@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.1, 0), (0.4, 0), (0.25, 0.15)])
def test_dead_time_and_lag_are_told_apart_and_the_worst_is_assumed_until_then(delay, lag):
    place = scene(heading=1.0, time_limit=3)
    assert Controller(configured()).lag.doubt == 0.4
    model = run(place, 0.01, world__base_delay=delay, world__base_lag=lag)[2].lag
    assert (model.dead_time, model.time_constant) == pytest.approx((delay, lag), abs=0.051)
    assert model.doubt < 0.11


@pytest.mark.parametrize(
    "base", [{}, {"world__base_lag": 0.2}, {"world__base_delay": 0.3}], ids=str
)
@pytest.mark.parametrize("limit", [6, 1.5])
def test_the_turn_rate_changes_within_its_limit_even_in_a_dodge(limit, base):
    place = scene(walker(9, 3.05, -1.2), walker(7, -3, 0, 1.1), heading=2.5, time_limit=20)
    episode, sent, _ = run(place, robot__max_turn_acceleration=limit, **base)
    assert episode.outcome().reached and np.abs(sent[:, 1]).max() > 1
    assert np.abs(np.diff(sent[:, 1], prepend=0)).max() <= limit * 0.1 + 1e-9


@pytest.mark.parametrize(
    "base", [{}, {"world__base_lag": 0.2}, {"world__base_delay": 0.3}], ids=str
)
@pytest.mark.parametrize("speed", [0.3, 0.6])
def test_it_steers_evenly_through_a_slow_bend(speed, base):
    angles = np.linspace(0, np.pi / 2, 30)
    bend = np.column_stack([2 + 2 * np.sin(angles), 3 - 2 * np.cos(angles)])
    place = scene(start=(1, 1), goal=(4, 4), heading=0.0, route=bend)
    episode, sent, _ = run(place, robot__max_speed=speed, **base)
    turn_rates = sent[:-15, 1]
    assert episode.outcome().success
    assert np.abs(np.diff(turn_rates)).sum() < 1.5 * 2 * speed / 2  # up to v / r, and down again
