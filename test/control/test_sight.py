"""A robot with a scan: how fast it goes, and what stops it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, odometry, open_ground, scene, walker, wall

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.safety.stopping import Stopping
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, Twist, drive
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.laser import Laser
from dkoop_ros.tools.sim.simulator import simulate


def trip(place, **values):
    settings = configured(**{"scan__enabled": True, "uavs": 0, "world__warm_up": 2, **values})
    return simulate(place, settings, score_only=True)


def speeds(episode, low=-math.inf, high=math.inf):
    """While x is between these."""
    return np.array([s.state.v for s in episode.samples if low < s.state.x < high])


@pytest.mark.parametrize("uavs", [0, 3])
def test_only_the_scan_gets_the_robot_past_what_no_uav_sees(uavs):
    assert trip(load_scene("post"), uavs=uavs).outcome().success
    if uavs:
        assert trip(load_scene("post"), uavs=uavs, scan__enabled=False).outcome().collided


@pytest.mark.slow
@pytest.mark.parametrize("fov", [360, 180])
@pytest.mark.parametrize("name", ["corridor", "doorway", "dead_end"])
def test_a_scan_alone_finds_the_way_among_walls(name, fov):
    result = trip(load_scene(name), world__scan_fov=fov, world__base_lag=0.2).outcome()
    assert result.success and result.time_to_goal < 25


class Unwarned(Controller):
    """Its forecasts hold no obstacle."""

    def set_forecast(self, now, forecast):
        super().set_forecast(now, forecast.only(Kind.SEEN))


@pytest.mark.parametrize("values", [{}, {"world__base_lag": 0.2}, {"robot__min_speed": 0.15}])
def test_the_last_resort_needs_no_forecast(values):
    post = scene(boxes=(wall((5, 3), (5, 3), 0.1),), time_limit=7)
    settings = configured(scan__enabled=True, uavs=0, world__warm_up=2, **values)
    episode = simulate(post, settings, score_only=True, controller=Unwarned(settings))
    assert speeds(episode).max() > 1.1 and not episode.outcome().collided
    assert Status.OBSTRUCTED in {sample.status for sample in episode.samples}


@given(st.floats(0.3, 2), st.floats(-3.1, 3.1), st.floats(-2, 2), st.sampled_from([1.2, -0.5]))
def test_from_the_safe_speed_the_robot_stops_short_of_a_return(distance, bearing, omega, v):
    settings, start = configured(), State(0, 0, 0)
    point = distance * np.array([[math.cos(bearing), math.sin(bearing)]])
    speed = min(Stopping(settings).safe_share(point, start, Twist(v, omega)), 1) * abs(v)
    state = replace(start, v=math.copysign(speed, v))
    for tick in range(150):
        wanted = state.v if tick < 25 else 0.0
        state = drive(state, wanted, omega * abs(state.v / v), 0.01, settings.robot)
        assert math.dist(state.position, point[0]) > settings.robot.radius


def test_a_return_that_is_too_near_lets_the_robot_leave():
    stopping, near = Stopping(configured()), np.array([[0.285, 0.0]])
    assert stopping.safe_share(near, State(0, 0, 0), Twist(0.3, 0)) == 0
    assert stopping.safe_share(near, State(0, 0, 0), Twist(-0.3, 0)) == math.inf


def test_a_short_range_means_a_low_speed_unless_a_uav_sees_further():
    alone, watched = (trip(scene(goal=(5, 3)), uavs=n, world__scan_range=0.7) for n in (0, 3))
    v = speeds(alone).max()
    assert alone.outcome().success and 0.25 + 0.25 * v + v**2 / 3 < 0.7 and v > 0.5
    assert speeds(watched).max() > 1.15


def test_it_slows_at_a_blind_corner_unless_a_uav_sees_round_it():
    place = scene(boxes=(wall((-5, 3.9), (6, 3.9)), wall((6, 3.9), (6, 12))))
    alone, watched = (speeds(trip(place, uavs=n), 4, 6.5) for n in (0, 3))
    assert 0.25 < alone.min() < 0.7 and watched.min() > 1.1


def test_a_blind_corner_does_not_hold_it_in_the_way_of_someone_behind():
    walls = wall((-9, 3.6), (6, 3.6)), wall((6, 3.6), (6, 12)), wall((-9, 2.4), (15, 2.4))
    assert speeds(trip(scene(boxes=walls)), 4, 6.5).min() < 0.7
    assert trip(scene(walker(-1.5, 3, 1.0), boxes=walls)).outcome().success


def test_someone_who_stands_on_a_far_goal_does_not_keep_it_from_setting_out():
    group = (walker(7.5 + dx, 3 + dy) for dx, dy in ((0, 0), (0.3, 0.5), (0.3, -0.5)))
    episode = trip(scene(*group, goal=(7.5, 3), time_limit=6))
    assert episode.samples[-1].state.x > 3.5 and not episode.outcome().collided


def test_it_backs_only_where_something_sees():
    place = scene(
        walker(3.2, 3, -0.7), boxes=(wall((-9, 3.6), (9, 3.6)), wall((-9, 2.4), (9, 2.4)))
    )
    place = replace(place, area=np.array([-6, 0, 12, 6.0]), time_limit=2.5)
    slowest = [
        speeds(trip(place, uavs=uavs, world__scan_fov=fov)).min()
        for uavs, fov in ((0, 360), (3, 180), (0, 180))
    ]
    assert slowest[0] < -0.1 and slowest[1] < -0.1 and slowest[2] >= 0


def test_a_lost_scan_is_named_and_leaves_the_robot_to_the_uavs_ground():
    settings, state = configured(scan__enabled=True), State(14, 0, 0)
    controller, laser = Controller(settings), Laser(scene(), settings.world)
    controller.set_goal(np.array([[30.0, 0]]))

    def step(now, scanning):
        controller.set_forecast(now, open_ground(now))  # out to x = 15
        controller.update_odometry(now, state, now, "map")
        controller.scan_monitor.update_odometry(odometry(now, state))
        if scanning:
            controller.scan_monitor.update_scan(now, laser.scan(now, now, state))
        return controller.command(now)

    assert step(0.0, True).status is Status.DRIVING
    state = State(16, 0, 0)
    assert step(0.1, True).status is Status.DRIVING_BY_SCAN
    assert step(0.4, False).status is Status.DRIVING_BY_SCAN
    stopped = step(0.6, False)
    assert (stopped.status, stopped.solution) == (Status.STALE_SCAN, None)
    state = State(5, 0, 0)
    controller.set_goal(np.array([[10.0, 0]]))
    onward = step(0.7, False)
    assert onward.status is Status.DRIVING_WITHOUT_SCAN and onward.v > 0 and "scan" in onward.cause


def test_commands_that_come_early_keep_to_the_acceleration():
    controller = Controller(configured())
    controller.set_goal(np.array([[10.0, 0]]))
    controller.set_forecast(0.0, open_ground(0.0))
    controller.update_odometry(0.0, State(0, 0, 0), 0.0, "map")
    assert 0.05 < controller.command(0.0, period=0.04).v <= 1.5 * 0.04 + 1e-9
