"""Nav2's keep-out zones: they stop the robot, and neither people nor sight."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, plan_of, scene, walker

from dkoop_ros.control.controller import Controller
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.tools.sim.simulator import simulate


def drive(place, zones, **values):
    settings = configured(world__warm_up=1.2, **values)
    controller = Controller(settings)
    controller.static_layer.set_zones(zones)
    episode = simulate(place, settings, True, controller=controller)
    return episode, np.array([sample.state.position for sample in episode.samples])


@pytest.mark.parametrize("mapped", [False, True])
def test_the_robot_dodges_someone_on_the_side_that_has_no_zone(mapped):
    place = scene(walker(7, 2.8, -1), goal=(8, 3))
    place = place.on(plan_of((11, 0, 12, 6))) if mapped else place
    zones = plan_of((0, 3.45, 12, 6), resolution=0.1)
    episode, track = drive(place, zones.grid)
    assert episode.outcome().success and track[:, 1].max() < 3.45 - 0.25
    assert drive(place, plan_of().grid)[1][:, 1].max() > 3.45


def test_a_zone_across_the_way_is_driven_round_and_a_goal_in_one_is_unreachable():
    zones = plan_of((4, 1.5, 5, 6))
    episode, track = drive(scene(goal=(7, 3)), zones.grid, uavs=0, scan__enabled=True)
    assert episode.outcome().success and zones.distance(track).min() > 0.25
    assert drive(scene(goal=(4.5, 3), time_limit=1), zones.grid)[0].status.value == "unreachable"


def test_a_cost_that_is_not_lethal_is_no_zone():
    zones = plan_of((4, 0, 5, 6)).grid
    assert drive(scene(goal=(6, 3)), replace(zones, cells=zones.cells - 1))[0].outcome().success


def test_zones_that_no_transform_places_stop_the_robot():
    episode, _ = drive(scene(time_limit=1), replace(plan_of().grid, frame_id="site"))
    assert episode.status.value == "wrong_frame"


@given(st.floats(-3, 3), st.floats(-9, 9), st.sampled_from([0.025, 0.05, 0.25]))
def test_a_mask_may_lie_in_any_way_on_the_map(yaw, x, resolution):
    zones, to_map = plan_of((4, 1, 6, 2), resolution=resolution), Transform(yaw, np.array([x, 1]))
    field = DistanceField.of(1.0, plan_of().grid).with_zones(zones.grid, to_map)
    around = to_map.apply(np.array([(3.5, 1.5), (6.5, 1.5), (5, 0.5), (5, 2.5), (5, 1.5)]))
    np.testing.assert_allclose(field.distance(around), [0.5, 0.5, 0.5, 0.5, -0.5], atol=0.06)
