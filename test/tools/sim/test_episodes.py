from dataclasses import replace

import numpy as np
import pytest
from scenes import configured

from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.simulator import simulate


def outcome(scene, **settings):
    return simulate(scene, configured(**settings), score_only=True).outcome()


def zara(data):
    tracks = str(data / "pedestrians/crowds_zara01.txt")
    return load_scene(tracks=tracks, at=28, start=(7.5, 1), goal=(7.5, 11))


@pytest.mark.slow
def test_only_a_forecast_gets_the_robot_through_the_built_in_scene():
    assert outcome(load_scene()).success
    assert outcome(load_scene(), forecast__model="none").collided
    assert outcome(load_scene(), forecast__model="still").collided


@pytest.mark.slow
def test_a_real_crowd_must_be_avoided_and_is(data):
    assert outcome(zara(data)).success
    assert outcome(zara(data), forecast__model="none").collided


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("name", ["corridor", "doorway", "vehicle", "dead_end"])
def test_walls_and_vehicles(name, noise):
    result = outcome(load_scene(name), world__noise=noise, world__warm_up=2)
    assert result.success
    assert result.time_to_goal < 25


@pytest.mark.slow
def test_an_escort_sees_the_ground_about_the_robot_all_along_its_route():
    scene = load_scene("escort")
    scene = replace(
        scene, start=np.array([20.0, 0]), route=scene.route[:1], goal=np.array([33.0, 4])
    )
    episode = simulate(scene, configured(world__warm_up=1))
    assert episode.outcome().success and episode.outcome().time_to_goal > 15 / 1.2
    ahead, left_behind = np.array([[42, 4], [24, 0]])
    for point, views in ((ahead, 1), (left_behind, 0)):
        assert sum(grid.sample(point[None])[0] >= 0 for grid in episode.grids.values()) == views


def test_a_walled_goal_ends_in_a_stop_and_says_so():
    episode = simulate(load_scene("walled_goal"), configured(world__warm_up=1))
    assert (episode.outcome().reached, episode.outcome().status) == (False, "unreachable")
    assert episode.samples[-1].state.twist == (0, 0)


def test_an_episode_is_repeatable_and_within_the_limits():
    settings = configured(world__noise=0.1, world__warm_up=1)
    one, other = (simulate(load_scene("doorway"), settings).samples for _ in range(2))
    assert one == other
    t, v, omega = np.transpose([(sample.time, *sample.state.twist) for sample in one])
    assert (t[0], v[0], v[-1]) == (0, 0, 0)
    assert v.min() >= -0.5 and v.max() <= 1.2 and np.abs(omega).max() <= 2
    assert np.abs(np.diff(v) / np.diff(t)).max() <= 1.5 + 1e-9
