"""What a scan cannot see: inside range_min, dark surfaces, glass, and masked sectors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from faults import Trip, noiseless
from scenes import scene, walker, wall

from dkoop_ros.tools.sim.crowds import Recording

CORRIDOR = wall((-30, 3.6), (40, 3.6)), wall((-30, 2.4), (40, 2.4))


def short_sighted(value):
    def driver(_, scan):
        ranges = np.where(scan.ranges < 0.45, value, scan.ranges)
        return replace(scan, range_min=0.45, ranges=ranges)

    return driver


@pytest.mark.parametrize("value", [np.inf, np.nan])
@pytest.mark.parametrize("boxes", [(), (wall((-3, 5), (6, 5)), wall((6, 5), (6, 0)))], ids=len)
def test_someone_who_stands_inside_range_min_is_not_forgotten(value, boxes):
    times = np.array([0, 1.5, 99])
    crowd = Recording(times, np.zeros(3), np.array([(2.6, 3), (1.41, 3), (1.41, 3)]), 200)
    place = replace(scene(goal=(4, 3), boxes=boxes, at=2, time_limit=12), crowd=crowd)
    trip = Trip(place, short_sighted(value), world__warm_up=2)
    assert trip.outcome.min_distance > 0.37 and trip.outcome.reached  # they stand at 0.41 m


def test_someone_who_passes_just_outside_range_min_leaves_nothing_behind():
    place = scene(walker(1.7, 2, 0, -1.2), goal=(4, 3))
    assert Trip(place, short_sighted(np.inf), world__warm_up=2).outcome.time_to_goal < 3.3


@pytest.mark.parametrize(
    ("width", "beamwise", "value"),
    [(1.2, False, np.inf), (0.5, False, np.nan), (0.8, True, np.inf)],
)
def test_a_dark_cabinet_that_returns_one_scan_in_five_is_driven_round(width, beamwise, value):
    cabinet = wall((4, 3 - width / 2 + 0.2), (4, 3 + width / 2 - 0.2), 0.4)
    random = np.random.default_rng(0)

    def driver(world, scan):
        dark = random.random(360) > 0.2 if beamwise else world.ticks % 10 != 1
        on_it = cabinet.distance(0, world.ends(scan)) < 0.1
        return replace(scan, ranges=np.where(on_it & dark, value, scan.ranges))

    trip = Trip(scene(goal=(7, 3), boxes=(cabinet, wall((9, -2), (9, 8)))), driver)
    assert trip.outcome.success and trip.outcome.time_to_goal < 12


@pytest.mark.slow
def test_the_robot_gets_round_glass_that_shows_only_head_on_or_gives_up():
    glass = wall((4, -3), (4, 9), 0.04)
    behind = wall((8, -9), (8, 15))

    def driver(world, scan):
        cosine = np.cos(world.state.theta + scan.angles)
        through = (np.abs(cosine) < math.cos(0.25)) & (glass.distance(0, world.ends(scan)) < 0.1)
        beyond = np.where(cosine > 0, (7.9 - world.state.x) / cosine, np.inf)
        return replace(
            scan, ranges=np.where(through, np.where(beyond < 8, beyond, np.inf), scan.ranges)
        )

    trip = Trip(scene(goal=(6, 3), boxes=(glass, behind), time_limit=30), driver)
    assert not trip.outcome.collided
    assert trip.outcome.reached or trip.statuses(25) <= {"blocked", "unreachable"}


@pytest.mark.parametrize(
    ("no_return", "mask"), [(np.inf, 9.0), (0.0, np.nan), (np.nan, np.nan), (0.0, 0.0)]
)
def test_the_robot_does_not_back_into_a_masked_sector(no_return, mask):
    def driver(world, scan):
        ranges = np.nan_to_num(noiseless(world, scan).ranges, posinf=no_return)
        return replace(scan, ranges=np.where(np.abs(scan.angles) > 2.3, mask, ranges))

    place = scene(walker(3.2, 3, -0.7), boxes=CORRIDOR, time_limit=2.5)
    speeds = Trip(place, driver).speeds()
    assert speeds.min() >= 0 and speeds.max() > 0


@pytest.mark.parametrize("no_return", [0.0, np.nan, 9.0])
def test_a_driver_with_another_code_for_no_return_drives_on_open_ground(no_return):
    def driver(_, scan):
        return replace(scan, ranges=np.nan_to_num(scan.ranges, posinf=no_return))

    place = scene(goal=(6, 3), heading=3.0, boxes=(wall((3, 6), (3, 6)),))
    assert Trip(place, driver).outcome.time_to_goal < 7
