"""Routes, bases and odometry as users have them, and recovery from one wrong message."""

import math
from dataclasses import replace

import numpy as np
import pytest
from films import FPS, Studio, assert_found, walkers
from scenes import configured, costmap, disc, open_ground, people, picture, views

from dkoop_ros.arrays import length
from dkoop_ros.control.controller import Controller
from dkoop_ros.control.state.odometer import Odometer
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.nodes.readers import messages
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.grid.decoder import Decoder
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.sim.fleet import Fleet


def run(
    points, seconds, start, report=lambda k, state: state, dead_band=0.0, heading=None, **values
):
    """The states and commands of a robot on empty ground, and its controller."""
    settings = configured(**values)
    controller, states, commands = Controller(settings), [start], []
    controller.set_goal(np.array(points, dtype=float), heading=heading)
    for k in range(round(seconds / 0.1)):
        controller.set_forecast(0.1 * k, open_ground(0.1 * k))
        controller.update_odometry(0.1 * k, report(k, states[-1]), 0.1 * k, "map")
        commands.append(command := controller.command(0.1 * k))
        v = command.v if abs(command.v) >= dead_band else 0.0
        states.append(drive(states[-1], v, command.omega, 0.1, settings.robot))
    return states, commands, controller


@pytest.mark.parametrize("reverse", [0.5, 0])
@pytest.mark.parametrize(
    "corners",
    [
        [(2, 4), (7, 4), (2, 5)],
        [(2, 4), (6, 4), (2, 4)],
        [(2, 4), (3, 4), (2, 4.1)],
        [(2, 4), (6, 4), (6, 4.5), (2, 4.5), (2, 5), (6, 5)],
    ],
    ids=str,
)
def test_a_route_that_doubles_back_is_driven_to_its_end(corners, reverse):
    states, commands, _ = run(corners, 20, State(2, 4, 0), robot__max_reverse=reverse)
    assert commands[-1].status is Status.ARRIVED
    path = np.array([state.position for state in states])
    assert max(length(path - corner).min() for corner in corners) < 0.6
    assert length(path[-1] - corners[-1]) < 0.2


@pytest.mark.parametrize("heading", [3.0, -1.5, 0.4])
def test_the_robot_turns_to_the_goals_heading_only_if_told_to(heading):
    for tolerance, meant in ((0.1, heading), (0, 0)):
        states, commands, _ = run(
            [(3, 0)], 8, State(0, 0, 0), heading=heading, control__yaw_tolerance=tolerance
        )
        first = [command.status for command in commands].index(Status.ARRIVED)
        assert abs(math.remainder(states[first].theta - meant, math.tau)) <= 0.1
        assert math.dist(states[-1].position, (3, 0)) < 0.2 and commands[-1].omega == 0


@pytest.mark.parametrize("goal", [(0.3, 0), (0.5, 0.2), (-0.4, 0), (0, 0.4), (5, 1)])
def test_a_base_that_ignores_low_speeds_arrives(goal):
    states, commands, _ = run([goal], 10, State(0, 0, 0), dead_band=0.3, robot__min_speed=0.3)
    assert commands[-1].status is Status.ARRIVED and math.dist(states[-1].position, goal) < 0.2
    assert all(command.v == 0 or abs(command.v) >= 0.3 for command in commands)


@pytest.mark.parametrize("factor", [0, -1, 0.3])
def test_a_twist_that_the_poses_belie_is_noticed_and_costs_no_speed(factor):
    def report(k, state):
        return replace(state, v=factor * state.v, omega=factor * state.omega)

    states, commands, controller = run([(10, 2)], 13, State(0, 0, 0), report)
    assert states[35].v > 1.15 and commands[-1].status is Status.ARRIVED
    assert controller.odometer.twist_is_wrong


def test_noisy_poses_and_a_localizers_jumps_do_not_discredit_a_right_twist():
    random, doubts = np.random.default_rng(0), []

    def report(k, state):
        x, y, theta = random.normal(0, 0.02, 3)
        return replace(
            state, x=state.x + x + 0.3 * (k // 20), y=state.y + y, theta=state.theta + theta
        )

    for seconds in range(2, 9):
        doubts.append(run([(12, 2)], seconds, State(0, 0, 0), report)[2].odometer.twist_is_wrong)
    assert not any(doubts)


def test_a_real_robots_twist_is_believed_and_is_missed_when_it_is_emptied(data):
    reported = Bag(data / "bags" / "nav2_turtlebot.mcap").messages(["/odom"])
    real, emptied, doubts = Odometer(configured()), Odometer(configured()), []
    for _, _, message in reported:
        stamp, state = messages.read_stamp(message.header.stamp), messages.read_state(message)
        real.add(stamp, state, stamp, "odom")
        emptied.add(stamp, replace(state, v=0, omega=0), stamp, "odom")
        doubts.append((real.twist_is_wrong, emptied.twist_is_wrong))
    wrongly, rightly = np.mean(doubts, axis=0)
    assert wrongly == 0 and rightly > 0.9


@pytest.mark.parametrize("when", [0, 15])
@pytest.mark.parametrize("wrong", [{"x": 6.0, "y": 0.0}, {"v": 1e6, "omega": -1e6}, {"x": 99.0}])
@pytest.mark.parametrize("points", [[(6, 0)], [(0, 0), (3, 2), (6, 0)]])
def test_one_wrong_odometry_message_is_got_over(points, wrong, when):
    def report(k, state):
        return replace(state, **wrong) if k == when else state

    states, commands, _ = run(points, 9, State(0, 0, 0), report)
    assert commands[-1].status is Status.ARRIVED and math.dist(states[-1].position, (6, 0)) < 0.2
    assert (max(state.y for state in states) > 1.3) == (len(points) > 1)


def test_a_robot_that_is_driven_off_after_it_has_arrived_does_not_come_back():
    def report(k, state):
        return replace(state, x=state.x + 3 * (k > 40))

    assert run([(1, 0)], 7, State(0, 0, 0), report)[1][-1].status is Status.ARRIVED


KINDS = {
    "0/1": lambda distance: disc(distance) // 100,
    "capped": lambda distance: 0.9 * disc(distance),
    "costmap": costmap,
}


@pytest.mark.parametrize("stray", KINDS)
@pytest.mark.parametrize("usual", KINDS)
def test_one_grid_of_another_kind_does_not_change_how_the_rest_are_read(usual, stray):
    decode, grid = Decoder("auto"), picture(0, [(5, 3)], shape=KINDS[usual])
    decode(picture(0, [(5, 3)], shape=KINDS[stray]))
    *_, third = (decode(grid) for _ in range(3))
    assert third.cells.max() >= 90 and np.array_equal(third.cells, Decoder("auto")(grid).cells)


def test_one_share_from_the_future_does_not_shut_the_others_out():
    fleet = Fleet(configured())
    fleet.step([None, None, picture(1e6, [])])
    for time in 0.4 * np.arange(12):
        grids = [picture(time, [(12 * i + 5, 3)], origin=(12 * i, 0, 0)) for i in range(2)]
        forecast = fleet.step([*grids, None])
    assert (views(forecast), len(people(forecast).kind), forecast.stamp) == (2, 2, time)


@pytest.mark.parametrize("size", [1, 0.5])
def test_a_camera_gets_over_a_wrong_first_picture(size):
    studio = Studio()
    camera = Camera(configured().camera, studio.homography)
    rows, columns, _ = studio.picture(0, walkers(0)).shape
    shape = (round(size * rows), round(size * columns), 3)
    camera.see_picture(0, np.random.default_rng(0).integers(0, 256, shape, dtype=np.uint8))
    for time in np.arange(1, 6 * FPS + 1) / FPS:
        sighting = camera.see_picture(time, studio.picture(time, walkers(time)))
    assert_found(sighting.positions, walkers(time))
