"""The core on a base with mass and wheels that slip, judged by MuJoCo's contacts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import CART, JACKAL, configured, scene, walker, wall

from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.tools.sim.simulator import simulate

pytest.importorskip("mujoco")
from dkoop_ros.tools.sim.physics import PhysicsWorld


def trip(place, footprint, **values):
    settings = configured(
        robot__footprint=footprint, uavs=0, scan__enabled=True, world__warm_up=1, **values
    )
    place = replace(place, time_limit=20)
    return simulate(place, settings, world=PhysicsWorld(place, settings))


@pytest.mark.parametrize(
    ("obstacle", "name"),
    [
        ({"posts": np.array([[2.5, 3.2, 0.05]])}, "a post"),
        ({"boxes": (wall((2.5, 0), (2.5, 6)),)}, "box 0"),
        ({"crowd": scene(walker(2.5, 3)).crowd}, "person 0"),
    ],
)
def test_a_base_that_is_driven_into_something_touches_it_and_its_wheels_spin(obstacle, name):
    world = PhysicsWorld(replace(scene(), **obstacle), configured(robot__footprint=JACKAL))
    world.ticks, touched = 0, []
    for _ in range(50):
        world.command(1.2, 0)
        world.tick()
        touched.append(world.distances()[name] < 0.25)
    assert not any(touched[:15]) and any(touched)
    assert math.dist(world.measured.position, world.state.position) > 0.1


def test_a_jackal_passes_a_door_from_the_side():
    door = wall((6, -9), (6, 2.5)), wall((6, 3.5), (6, 15))
    place = scene(start=(5.3, 0.5), goal=(7, 1), heading=1.57, boxes=door, scanner_ahead=0.2)
    assert trip(place, JACKAL, world__scan_fov=270).outcome().success


def test_a_long_base_leaves_a_wall_and_someone_beside_it():
    place = scene(walker(4.1, 3.6), start=(4, 3), goal=(1.5, 4), heading=0.0)
    assert trip(replace(place, boxes=(wall((0, 2.5), (9, 2.5)),)), CART).outcome().success


def test_a_late_base_is_at_rest_before_a_wall_when_it_has_arrived():
    place = scene(goal=(5.5, 3), boxes=(wall((6.1, 0), (6.1, 6)),), goal_radius=-1)
    episode = trip(place, "", world__base_delay=0.3)
    arrived = [sample.state for sample in episode.samples if sample.status is Status.ARRIVED]
    assert arrived and max(abs(state.v) for state in arrived) < 0.05
    assert not episode.outcome().collided


def test_what_it_cannot_simulate_is_refused():
    with pytest.raises(InputError, match="base_lag"):
        PhysicsWorld(scene(), configured(world__base_lag=0.2))
