"""The simulated world among walls, over long watches, and with people who make way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, junction, people, scene, site, walker

from dkoop_ros.control.unicycle import State
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.episode import Episode
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.site import Site
from dkoop_ros.tools.sim.world import TICK, World
from dkoop_ros.tools.studies.passes import head_starts, resume

ROOM = site((1, 1, 11, 5))


@given(st.floats(0, 6.3))
def test_a_beam_ends_on_the_surface_of_a_wall(yaw):
    turned, turn = Site(replace(ROOM.grid, origin=(0, 0, yaw))), np.exp(1j * yaw)
    beams = turn * np.exp(1j * np.radians([0, 45, 90, 180, 270]))
    np.testing.assert_allclose(turned.ranges(turn * (3 + 2j), beams, 9), [8, 18**0.5, 3, 2, 1])


@pytest.mark.parametrize(("y", "collided"), [(1.21, False), (1.19, True), (0.3, True)])
def test_a_collision_is_a_quarter_of_a_metre_from_an_occupied_cell(y, collided):
    episode = Episode(scene().on(ROOM), configured().robot.body)
    episode.log(0, State(3.05, y, 0))
    assert episode.outcome().collided == collided


@pytest.mark.parametrize("values", [{}, {"uavs": 0, "scan__enabled": True}])
def test_the_robot_finds_its_way_on_a_map_that_no_uav_sees(values):
    place = replace(junction(1), crowd=scene().crowd)
    outcome = simulate(place, configured(world__warm_up=1, **values), True).outcome()
    assert outcome.success and outcome.time_to_goal < 13


@pytest.mark.slow
def test_in_the_demo_the_robot_makes_room_for_someone_whom_its_scan_cannot_see():
    episode = simulate(load_scene("corners"), configured(scan__enabled=True), True)
    assert episode.outcome().success

    def makes_room(snapshot):
        found = people(snapshot.forecast)
        hidden = found[snapshot.scan.screened(found.centre[0]) & (found.centre[0, :, 1] > 4)]
        round_the_corner = (hidden.centre[10, :, 0] < 9.5) & (hidden.centre[10, :, 1] < 3)
        return round_the_corner.any() and snapshot.robot.x < 9 and snapshot.plan[:, 1].min() < 1.7

    assert any(map(makes_room, episode.snapshots))


def test_the_watch_begins_no_earlier_than_the_recording():
    world, stamps = (
        World(junction(20, at=3.0), configured(world__warm_up=600, world__latency=0.5)),
        [],
    )
    while world.ticks < 0:
        stamps += [grid.stamp - world.epoch for grid in (world.frame() or [])[:1]]
        world.tick()
    np.testing.assert_allclose(stamps, 0.4 * np.arange(7), atol=1e-6)


@pytest.mark.slow
def test_an_episode_from_a_shared_pass_is_the_one_that_watched_by_itself():
    settings = configured(world__warm_up=600, world__position_error=0.1, world__miss_rate=0.1)
    place = junction(30, time_limit=3.0)
    places = [replace(place, at=at) for at in (16.0, 9.2)]
    for each, head_start in zip(places, head_starts(places, settings), strict=True):
        world, fleet = resume(each, settings, head_start)
        assert head_start and fleet.predictor.live[0].stamp - world.epoch < each.at
        shared, alone = simulate(each, settings, fleet=fleet, world=world), simulate(each, settings)
        np.testing.assert_allclose(
            *([s.state.position for s in e.samples] for e in (shared, alone))
        )


def passing(robot, share=1.0, place=None):
    """The nearest that someone comes to a robot which stands, their delay, and their path."""
    pytest.importorskip("pyrvo", reason="pyrvo is not installed")
    place = place or scene(walker(1, 3, 1.2, 0), start=robot, goal=(20, 3))
    world, path = World(place, configured(world__yielding=share, world__warm_up=0.4)), []
    for _ in range(round(9 / TICK)):
        world.tick()
        path.append(world.scene.crowd.at(world.time)[1][0])
    return np.linalg.norm(np.subtract(path, robot), axis=1).min(), world.scene.crowd.delay, path


def test_people_make_way_lose_a_little_time_and_return_to_their_path():
    nearest, delay, path = passing((6, 3.1))
    assert nearest > 0.5 and 0.01 < delay < 1.5
    np.testing.assert_allclose(path[-1], (1 + 1.2 * (8.6 - delay), 3), atol=0.05)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() < 1.21 * TICK


def test_those_who_need_not_or_do_not_make_way_keep_to_their_recording():
    for robot, share in (((6, 5.5), 1.0), ((6, 3.1), 1e-9)):
        _, delay, path = passing(robot, share)
        assert delay < 1e-6 and np.abs(np.array(path)[:, 1] - 3).max() < 1e-6


def test_nobody_makes_way_into_a_wall():
    lane = site((0, 2.5, 12, 4.5))
    place = scene(walker(1, 3, 1.2, 0), start=(6, 3.1), goal=(20, 3)).on(lane)
    assert lane.distance(np.array(passing((6, 3.1), place=place)[2])).min() > 0.15


@pytest.mark.parametrize("offset", [0, 0.15])
def test_the_robot_neither_freezes_nor_dances_with_someone_who_makes_way(offset):
    pytest.importorskip("pyrvo", reason="pyrvo is not installed")
    place = scene(walker(11, 3 + offset, -1.2, 0)).on(site((0, 1.8, 12, 4.2)))
    episode = simulate(place, configured(world__yielding=1, world__warm_up=2), True)
    outcome, sideways = episode.outcome(), np.array([s.state.y - 3 for s in episode.samples])
    assert outcome.success and outcome.time_to_goal < 11 and episode.scene.crowd.delay < 1
    assert min(sideways.max(), -sideways.min()) < 0.2  # it keeps to the side that it chose
