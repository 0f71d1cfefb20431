"""The scan and the UAVs in one tracker, while the robot moves on rails."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, moved, odometry, people, scene, views, walker, wall

from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Patrol, Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.laser import Laser
from dkoop_ros.tools.sim.scene import Box

AREA = np.array([0, 0, 12.0, 8])
CROWD = replace(scene(area=AREA), crowd=Scripted(orbits=wanderers(AREA, 6, 1.0, seed=3)))
STANDING = State(6, 0, 0)


def watch(place, seconds, robot=lambda time: STANDING, spoil=lambda uav, grid: grid, **values):
    """Yields the time, the forecast and the fleet after each scan."""
    settings = configured(scan__enabled=True, **values)
    fleet, cameras, laser = Fleet(settings), Cameras(place, settings), Laser(place, settings.world)
    for k in range(round(10 * seconds)):
        time, shown = k / 10, k / 10 - settings.world.latency
        if k % 4 == 0:
            fleet.step([spoil(*each) for each in enumerate(cameras.views(shown, shown))])
        forecast = fleet.update_scan(
            odometry(time, robot(time)), laser.scan(time, time, robot(time))
        )
        yield time, forecast, fleet


def errors(place, time, forecast, ahead=0):
    """For each person, from the nearest forecast."""
    truth = place.crowd.at(time + 0.4 * ahead)[1]
    return np.linalg.norm(truth[:, None] - people(forecast).centre[ahead], axis=-1).min(axis=1)


@pytest.mark.parametrize("uavs", [0, 3])
def test_one_person_is_one_obstacle_with_their_velocity_from_a_moving_robot(uavs):
    place = scene(walker(2, 4, 1.2), walker(9, 2, -0.8, 0.1))
    robot = lambda time: State(3 + 0.5 * time, 0.5, 0.8 * time)  # noqa: E731
    for time, forecast, _ in watch(place, 5, robot, uavs=uavs, world__latency=0.3):
        if time > 1.5:
            assert len(people(forecast).kind) == 2 and forecast.stamp == time
            assert errors(place, time, forecast).max() < 0.2
    assert errors(place, time, forecast, ahead=3).max() < 0.25


def test_walls_and_posts_stand_while_the_robot_drives_past():
    boxes = (wall((-5, 1.2), (6, 1.2)), wall((7.5, 1.2), (20, 1.2)), wall((-5, -3), (20, -3)))
    posts = tuple(wall((x, -1), (x, -1), 0.1) for x in (3, 5, 7))
    for _, forecast, _ in watch(scene(boxes=boxes + posts), 8, lambda t: State(t, 0, 0), uavs=0):
        assert np.ptp(people(forecast).centre, axis=0).max() < 0.3
    found = people(forecast).centre[0]
    assert np.linalg.norm(found - (7, -1), axis=1).min() < 0.1
    assert forecast.polytopes.octagons(0, Kind.WALL).contain(np.array([[2.0, 1.1]])).all()


def test_someone_who_walks_along_a_wall_stays_a_person():
    place = scene(walker(2, 2.55, 1.0), boxes=(wall((-5, 3), (20, 3)),))
    for time, forecast, _ in watch(place, 7, uavs=0):
        if time > 2:
            assert errors(place, time, forecast, ahead=2).max() < 0.45


def test_someone_who_turns_away_into_their_own_shadow_is_still_forecast_to_walk():
    place = scene(Patrol(np.array([[3, 1], [6, 1], [6, 20.0]]), 1.0))
    for time, forecast, _ in watch(place, 8, uavs=0):
        if time > 4.5:
            assert people(forecast).kind.tolist() == [Kind.MOVING]
    assert errors(place, time, forecast, ahead=3).max() < 0.4


@pytest.mark.parametrize("speed", [1.0, 3.0])
def test_a_scan_sees_that_a_car_is_coming(speed):
    car = Box(Patrol(np.array([[0, 3], [40, 3.0]]), speed), 4.4, 1.8, 0.0)
    *_, (time, forecast, _) = watch(scene(boxes=(car,)), 2.8 / speed, uavs=0)
    front, ahead = speed * time + 2.2, people(forecast).centre[3, :, 0]
    assert ahead.max(initial=0) == pytest.approx(front + 1.2 * speed, abs=0.5)


@pytest.mark.parametrize("seed", [3, 4])
def test_a_poor_and_late_fleet_does_not_blur_the_scan(seed):
    crowd = replace(CROWD, crowd=Scripted(orbits=wanderers(AREA, 6, 1.0, seed=seed)))
    poor = {"world__position_error": 0.3, "world__miss_rate": 0.2, "world__latency": 0.6}
    alone, joined = (
        np.mean([errors(crowd, t, f, ahead=2) for t, f, _ in watch(crowd, 12, **values) if t > 5])
        for values in ({"uavs": 0}, poor)
    )
    assert joined < 1.1 * alone


def test_each_uav_has_its_own_delay_offset_and_noise():
    random = np.random.default_rng(0)

    def spoil(uav, grid):
        if uav == 0:
            grid = Cameras(CROWD, configured(uavs=2)).views(grid.stamp - 0.4, grid.stamp)[0]
        x, y = (0, 0.3) if uav == 0 else random.normal(0, 0.2, 2)
        return replace(grid, origin=(grid.origin[0] + x, grid.origin[1] + y, 0.0))

    *_, (time, forecast, fleet) = watch(CROWD, 25, spoil=spoil, uavs=2)
    tracker = fleet.predictor.tracker
    late, noisy = (tracker.alignments[name] for name in ("UAV 0", "UAV 1"))
    assert late.delay == pytest.approx(0.4, abs=0.06) and noisy.delay < 0.11
    np.testing.assert_allclose(late.offset, (0, 0.3), atol=0.08)
    models = tracker.sensors.models
    late, noisy = (models.noise[models.name == name][0] for name in ("UAV 0", "UAV 1"))
    assert np.trace(noisy) > 3 * np.trace(late)
    assert people(forecast).present[0].sum() == 6 and errors(CROWD, time, forecast).max() < 0.25


def test_what_only_one_source_sees_is_kept():
    place = scene(
        walker(6, 5), boxes=(wall((4, 2), (8, 2), hidden=True), wall((9, 1), (9, 1), 0.1, True))
    )
    *_, (_, forecast, _) = watch(place, 6)
    np.testing.assert_allclose(
        sorted(people(forecast).centre[0].tolist()), [[6, 5], [9, 1]], atol=0.12
    )


def test_someone_whom_the_scan_should_see_and_does_not_is_still_avoided():
    settings, place = configured(scan__enabled=True), scene(walker(6, 3))
    fleet, cameras, laser = (
        Fleet(settings),
        Cameras(place, settings),
        Laser(scene(), settings.world),
    )
    for k in range(60):
        if k % 4 == 0:
            fleet.step(cameras.views(k / 10, k / 10))
        forecast = fleet.update_scan(
            odometry(k / 10, STANDING), laser.scan(k / 10, k / 10, STANDING)
        )
        assert k < 12 or len(people(forecast).kind) == 1


def test_a_robot_that_shows_in_late_grids_is_no_obstacle_to_itself():
    def robot(time):
        return State(4 + np.sin(1.2 * time), 3, 0)

    def spoil(uav, grid):
        place = scene(walker(robot(grid.stamp).x, 3), walker(9, 5))
        return Cameras(place, configured()).views(0, grid.stamp)[uav]

    values = {"robot__visible": True, "world__latency": 0.4}
    for time, forecast, _ in watch(scene(walker(9, 5)), 6, robot, spoil, **values):
        assert time < 2.5 or len(people(forecast).kind) == 1


def test_the_fleet_is_dropped_when_it_falls_silent_and_taken_back():
    def spoil(uav, grid):
        return None if 2 < grid.stamp < 5 else grid

    seen = {round(t, 1): views(f) for t, f, _ in watch(CROWD, 7, spoil=spoil, world__latency=0.6)}
    assert {seen[k / 10] for k in (*range(5, 25), *range(62, 70))} == {3} and seen[4.5] == 0


@pytest.mark.parametrize("frame_id", ["", "map"])
def test_a_localizers_jump_sets_nobody_walking(frame_id):
    settings, place = configured(scan__enabled=True, frame_id=frame_id), scene(walker(6, 3))
    frames, cameras, laser = (
        Frames(settings),
        Cameras(place, settings),
        Laser(place, settings.world),
    )
    fleet, in_odom = Fleet(settings, frames=frames), moved(0, -2, 1)
    robot = State(*in_odom.apply(STANDING.position), 0)
    for k in range(60):
        time, error = k / 10, 0.25 if k < 40 else 0.0
        frames.add("map", "odom", time, np.array([2 + error, -1, 0, 0, 0, 0, 1]))
        if k % 4 == 0:
            fleet.step(cameras.views(time, time))
        forecast = fleet.update_scan(
            odometry(time, robot, "odom"), laser.scan(time, time, STANDING)
        )
        if k > 30:
            assert forecast.frame_id == (frame_id or "odom")
            meant = (6 + error, 3) if frame_id else (4, 4)
            np.testing.assert_allclose(people(forecast).centre[5], [meant], atol=0.12)


@pytest.mark.parametrize("latency", [0, 0.2, 0.5])
def test_the_regions_of_those_whom_only_a_late_uav_sees_come_to_hold_their_share(latency):
    """Regions that are never checked hold nearly all, and not the 0.7 that is asked."""
    values = {"world__latency": latency, "world__position_error": 0.05, "forecast__confidence": 0.7}
    inside = []
    for time, forecast, _ in watch(CROWD, 40, lambda _: State(-30, 0, 0), uavs=1, **values):
        if time > 20:
            found = replace(people(forecast), footprint=0 * people(forecast).footprint)
            for person, place in enumerate(CROWD.crowd.at(time)[1]):
                apart = np.linalg.norm(found.centre[0] - place, axis=1)
                own = apart < apart.min() + 1e-6  # someone else's region must not count
                for h in (3, 6, 9):
                    then = CROWD.crowd.at(time + 0.4 * h)[1][[person]]
                    inside.append(found.octagons(h)[own].contain(then))

    assert 0.6 < np.mean(inside) < 0.8
