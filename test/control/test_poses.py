"""Odometry that drifts from tf, or jumps."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, moved, open_ground

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.transform import IDENTITY

GOAL = np.array([[8.0, 0.0]])


def pose(t):
    return np.array([*t.shift, 0, 0, 0, math.sin(t.yaw / 2), math.cos(t.yaw / 2)])


class Robot:
    """`error` takes its true pose to that on `odom`. tf has `filtered` and `localized`, if set."""

    def __init__(self):
        self.settings = configured()
        self.frames, self.state, self.time = Frames(self.settings), State(0, 0, 0), 10.0
        self.controller = Controller(self.settings, self.frames)
        self.controller.set_goal(GOAL, "map")
        self.error, self.filtered, self.localized = IDENTITY, False, IDENTITY

    def run(self, seconds, drift=0.0):
        for _ in range(round(seconds / 0.1)):
            now, self.error = self.time, moved(0, 0, 0.1 * drift) @ self.error
            self.frames.add("map", "odom", now, pose(self.localized))
            if self.filtered:
                self.frames.add("odom", "base", now, pose(self.state.pose))
            (x, y), yaw = (wrong := self.error @ self.state.pose).shift, wrong.yaw
            self.controller.set_forecast(now, open_ground(now))
            self.controller.update_odometry(
                now, replace(self.state, x=x, y=y, theta=yaw), now, "odom", "base"
            )
            command = self.controller.command(now)
            self.state = drive(self.state, command.v, command.omega, 0.1, self.settings.robot)
            self.time += 0.1
        return command

    @property
    def to_go(self):
        return math.dist(self.state.position, GOAL[0])


@pytest.mark.parametrize("filtered", [True, False])
def test_the_pose_comes_from_tf_where_there_is_one(filtered):
    robot = Robot()
    robot.filtered = filtered
    assert robot.run(10, drift=0.15).status is Status.ARRIVED
    assert robot.to_go < 0.2 if filtered else robot.to_go > 0.8


def test_it_does_not_fall_back_on_drifted_odometry_when_tf_stops():
    robot = Robot()
    robot.filtered = True
    robot.run(2, drift=0.15)
    robot.filtered = False
    with pytest.raises(InputError, match="from 'base' to 'odom' has stopped"):
        robot.run(1)


@pytest.mark.parametrize("jump", ["restart", "sideways", "turn"])
def test_a_lasting_jump_stops_the_robot_and_is_named(jump):
    robot = Robot()
    robot.run(3)
    here = robot.state.pose
    turned = here @ moved(1.5, 0) @ here.inverse
    robot.error = {"restart": here.inverse, "sideways": moved(0, 0, 1.5), "turn": turned}[jump]
    command = robot.run(10)
    assert (command.status, command.v, command.omega) == (Status.ODOMETRY_JUMPED, 0, 0)
    assert "no transform explains" in command.cause
    assert math.dist(robot.state.position, here.shift) < 0.7


def test_the_same_goal_again_does_not_clear_a_jump_but_another_does():
    robot = Robot()
    robot.run(3)
    robot.error = robot.state.pose.inverse
    robot.run(1)
    robot.controller.set_goal(GOAL, "map")
    assert robot.run(1).status is Status.ODOMETRY_JUMPED
    robot.controller.set_goal(GOAL / 2, "map")
    assert robot.run(1).status is Status.DRIVING


@pytest.mark.parametrize("late", [0, 2])
def test_a_jump_that_the_localizer_makes_up_for_is_driven_on_from(late):
    robot = Robot()
    robot.run(3)
    robot.error = robot.state.pose.inverse
    if late:
        assert robot.run(late).status is Status.ODOMETRY_JUMPED
    robot.localized = robot.error.inverse
    assert robot.run(8).status is Status.ARRIVED and robot.to_go < 0.2


def test_a_restart_of_the_wheels_under_a_filter_changes_nothing():
    robot = Robot()
    robot.filtered = True
    robot.run(3)
    robot.error = robot.state.pose.inverse
    assert robot.run(7).status is Status.ARRIVED and robot.to_go < 0.2
