"""If the map has a way that the robot fits, it is found."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, plan_of, rectangle, scene
from scipy import ndimage

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.router import Router
from dkoop_ros.control.status import Status
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World

SCAN_ONLY = {"scan__enabled": True, "uavs": 0, "world__warm_up": 1}


def ring(width, height):
    sides = (0, 0, width, 0.2), (0, 0, 0.2, height)
    return [*sides, (0, height - 0.2, width, height), (width - 0.2, 0, width, height)]


def follow(site, start, goal, settings=None, stride=3.0):
    """The route's points as a robot that goes along it has them; and the periods to the first."""
    settings, (start, goal) = settings or configured(), np.array([start, goal], dtype=float)
    ground = Polytopes.fixed(Kind.SEEN, site.grid.outline(), 2)
    costmap = Costmap.of(settings, site.walls(settings.clearance + 0.5), None, None)
    router, way, first = Router(settings), [], None
    for period in range(2000):
        forecast = Forecast(0.1 * period, "map", 0.4, 0.4, ground)
        router.update(0.1 * period, start, goal, replace(costmap, forecast=forecast))
        if router.no_way:
            return None, period
        if route := router.route:
            first = period if first is None else first
            if route.detailed > 3 * stride:
                way.append(route.ahead[: round(10 * stride) // 2])
                start = way[-1][-1]
                if route.remaining < 0.3:
                    return np.concatenate(way), first
    pytest.fail("the route does not end")


@pytest.mark.parametrize("number", range(12))
def test_each_of_twelve_doors_is_found_wherever_it_lies_on_the_lattice(number):
    x = 1.5 + 3.15 * number
    site = plan_of(*ring(40, 24), (0, 12, x, 12.2), (x + 0.8, 12, 40, 12.2), area=(0, 0, 40, 24))
    way, _ = follow(site, (20, 9), (19, 15))
    assert way is not None and site.distance(way).min() > 0.35


def test_the_next_aisle_is_found_behind_a_long_rack():
    site = plan_of(*ring(50, 12), (0, 5.4, 42, 6.6), area=(0, 0, 50, 12))
    way, _ = follow(site, (2, 4), (2, 8))
    assert way is not None and site.distance(way).min() > 0.35
    assert 42 < way[:, 0].max() < 44


DOOR = [(0, 100, 151.3, 100.2), (152.5, 100, 200, 100.2)]
AISLES = [(3 * (k % 2), y, 197 + 3 * (k % 2), y + 1.2) for k, y in enumerate((8, 10.8))]
AISLES += [(4, y, 196, y + 1.2) for y in np.arange(13.6, 190, 2.8)]


@pytest.mark.slow
@pytest.mark.parametrize("walls", [DOOR, AISLES], ids=["door", "aisles"])
def test_a_far_goal_on_a_large_site_has_a_route_within_a_second(walls):
    site = plan_of(*ring(200, 200), *walls, area=(0, 0, 200, 200))
    way, periods = follow(site, (10, 5), (100, 186.4), stride=4)
    assert way is not None and site.distance(way).min() > 0.35 and periods < 9


def random_plan(random):
    """Rooms, whose doors have all widths, and some clutter. It is turned and shifted."""
    width, height = random.choice([12, 24, 36], 2)
    walls = ring(width, height)
    for x in np.arange(4, width, 4):
        for y in np.arange(0, height, 4):
            gap, at = random.uniform(0.2, 1.5), random.uniform(0.4, 2)
            walls += [(x, y, x + 0.1, y + at), (x, y + at + gap, x + 0.1, y + 4)]
    for y in np.arange(4, height, 4):
        for x in np.arange(0, width, 4):
            gap, at = random.uniform(0.2, 1.5), random.uniform(0.4, 2)
            walls += [(x, y, x + at, y + 0.1), (x + at + gap, y, x + 4, y + 0.1)]
    for x, y in random.uniform(0, (width, height), (width * height // 10, 2)):
        walls.append((x, y, x + random.uniform(0.1, 0.6), y + random.uniform(0.1, 0.6)))
    site = plan_of(*walls, area=(0, 0, width, height), resolution=random.choice([0.05, 0.1]))
    return type(site)(replace(site.grid, origin=tuple(random.uniform(-3, 3, 3))))


@pytest.mark.parametrize("seed", range(24))
def test_there_is_a_route_just_where_a_flood_fill_finds_a_way(seed):
    random = np.random.default_rng(seed)
    site, half_width = random_plan(random), random.uniform(0.1, 0.45)
    body = {"robot__footprint": rectangle(0.5, 0.3, half_width)} if seed % 2 else {}
    settings = configured(
        robot__radius=half_width, control__margin=random.uniform(0.05, 0.15), **body
    )
    split = round(site.grid.resolution / 0.05)
    free = np.kron(site.grid.cells == 0, np.ones((split, split)))
    room = (
        0.05 * (ndimage.distance_transform_edt(free) - 0.5) - half_width - settings.control.margin
    )
    ends = random.permutation(np.argwhere(room > 0.1))[:2]
    # Between these two, the cells are too coarse to tell.
    surely, possibly = (
        len(set(ndimage.label(room > spare, np.ones((3, 3)))[0][tuple(ends.T)])) == 1
        for spare in (0.01, -0.07)
    )
    way, _ = follow(site, *site.grid.to_world((ends[:, ::-1] + 0.5) / split), settings)
    assert surely <= (way is not None) <= possibly
    assert way is None or site.distance(way).min() > half_width


def test_a_disc_drives_through_a_door_that_leaves_just_its_margin():
    place = scene(start=(5, 1), goal=(7, 5)).on(plan_of((6, 0, 6.2, 2.6), (6, 3.4, 6.2, 6)))
    for values in (SCAN_ONLY, {"world__warm_up": 1}):
        outcome = simulate(place, configured(**values), True).outcome()
        assert outcome.success and outcome.min_distance > 0.5 + 0.08


def mislocalized(place, error, mapped=None):
    """The stack's map is out by this much."""
    grid, settings = (mapped or place.site).grid, configured(**SCAN_ONLY)

    class Lost(World):
        map = replace(grid, origin=(*(grid.corner + error), 0.0))

    controller = Controller(settings)
    return simulate(
        place, settings, True, controller=controller, world=Lost(place, settings)
    ), controller


@pytest.mark.parametrize("error", [(0, 0.15), (0, -0.15), (0.15, 0), (-0.11, 0.11)], ids=str)
@pytest.mark.parametrize("side_walls", [True, False])
def test_the_scan_says_where_the_door_really_is(error, side_walls):
    walls = (6, 0, 6.1, 9.55), (6, 10.45, 6.1, 20), *(ring(12, 20) if side_walls else ())
    walls += ((0, 7, 12, 7.2),) if side_walls else ()
    place = scene(start=(3, 9), goal=(9, 11), time_limit=15).on(
        plan_of(*walls, area=(0, 0, 12, 20))
    )
    episode, _ = mislocalized(place, error)
    assert episode.outcome().success
    assert Status.UNREACHABLE not in {sample.status for sample in episode.samples[20:]}


def test_a_mapped_wall_that_gives_no_return_still_counts_and_moves_with_the_rest():
    glass = (6, 0, 6.1, 4.5)
    place = scene(start=(3, 2), goal=(9, 2)).on(plan_of(*ring(12, 6)))
    episode, _ = mislocalized(place, (0.1, -0.15), plan_of(*ring(12, 6), glass))
    track = np.array([sample.state.position for sample in episode.samples])
    pane = Octagons.boxes((6.05, 2.25), 0, 0.1, 4.5)
    assert episode.outcome().success and pane.gaps(track).min() > 0.3
