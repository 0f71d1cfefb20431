"""Frames and their jumps, on the core objects. nodes/test_node_tf.py has the same on real tf."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, moved, people, picture, scene, walker
from scipy.spatial.transform import Rotation

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames, MissingTransformError, StaleTransformError
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.runner.sources import read_frames
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet

DOWN = np.array([1, 2, 9, 1, 0, 0, 0.0])  # a frame at 9 m that looks down
BEFORE, AFTER = moved(0.5, 3, -2), moved(0.7, 4, -2.5)  # from odom to map


def pose(t):
    return np.array([*t.shift, 0, 0, 0, math.sin(t.yaw / 2), math.cos(t.yaw / 2)])


def test_transforms_are_chained_and_interpolated_at_the_stamp():
    frames = Frames(configured())
    frames.add("map", "odom", None, pose(BEFORE))
    frames.add("odom", "base", 11, pose(moved(3.3, 2, 0)))
    frames.add("odom", "base", 10, pose(moved(-3.3, 0)))  # late, and the other sign of q
    frames.add("map", "mast", None, pose(AFTER))
    found, meant = (
        frames.transform("mast", "base", 10.5),
        AFTER.inverse @ BEFORE @ moved(math.pi, 1),
    )
    assert found.apply(np.array([1, 2])) == pytest.approx(meant.apply(np.array([1, 2])))
    assert [frames.awaits("base", t) for t in (11, 11.1)] == [False, True]
    with pytest.raises(StaleTransformError, match="from 'base' to 'map' is stale by 0.6 s"):
        frames.transform("map", "base", 11.6)
    with pytest.raises(MissingTransformError, match="from 'laser' to 'map'"):
        frames.transform("map", "laser", 11)


def test_any_rotation_is_scipys_also_from_a_quaternion_that_is_a_little_long():
    frames, random = Frames(configured()), np.random.default_rng(0)
    for rotation in map(Rotation.from_quat, random.normal(size=(20, 4))):
        frames.add("map", "camera", None, np.r_[1, 2, 3, 1.01 * rotation.as_quat()])
        matrix = frames.matrix("map", "camera", 0)
        assert matrix[:3] == pytest.approx(np.column_stack([rotation.as_matrix(), [1, 2, 3]]))


def test_the_ground_frame_is_the_nearest_that_is_level_and_does_not_move():
    frames = Frames(configured())
    for parent, child in (("map", "r1/odom"), ("r1/odom", "base"), ("map", "uav")):
        frames.add(parent, child, 10, pose(BEFORE))
    for parent, child, where in (
        ("base", "lidar", pose(AFTER)),
        ("map", "yard", pose(AFTER)),
        ("yard", "eye", DOWN),
    ):
        frames.add(parent, child, None, where)
    grounds = {"lidar": "r1/odom", "r1/odom": "r1/odom", "uav": "map", "eye": "yard", "x": "x"}
    assert {name: frames.ground(name, 10) for name in grounds} == grounds


def test_a_grid_in_a_frame_that_looks_down_is_not_mirrored():
    frames = Frames(configured())
    frames.add("map", "eye", None, DOWN)
    grid = frames.place(replace(picture(1, [(3.1, 1.1)]), frame_id="eye"))
    assert grid.frame_id == "map" and grid.sample(np.array([[4.1, 0.9]])) == 100
    frames.add("map", "eye", None, np.array([0, 0, 9, 0.5, 0.5, 0.5, 0.5]))
    with pytest.raises(InputError, match="not level"):
        frames.place(replace(grid, frame_id="eye"))


@pytest.mark.parametrize(
    "wrong",
    [
        ("map", "odom", 1e6),
        ("map", "odom", 1.0),
        ("x", "odom", 50),
        ("odom", "map", 50),
        ("x", "mast", 50),
    ],
)
def test_one_wrong_transform_does_no_lasting_harm(wrong):
    frames = Frames(configured())
    frames.add("odom", "mast", None, pose(Transform()))
    frames.add(*wrong, pose(AFTER))
    for stamp in (61, 61.1):
        frames.add("map", "odom", stamp, pose(BEFORE))
    assert frames.transform("map", "mast", 61.2).shift == pytest.approx(BEFORE.shift)
    with pytest.raises(InputError, match="no rotation"):
        frames.add("map", "odom", 62, np.zeros(7))


def test_a_real_bags_transforms_agree_with_its_odometry_and_its_localizer(data):
    bag = Bag(data / "bags" / "nav2_turtlebot.mcap")
    frames, errors = read_frames(bag, configured()), {"/odom": [], "/amcl_pose": []}
    for topic, _, message in list(bag.messages(errors))[20:-20]:
        stamp, place = messages.read_stamp(message.header.stamp), message.pose.pose.position
        if topic == "/odom":
            found = frames.transform("odom", "base_link", stamp)
        else:  # AMCL dates what it has found a second ahead
            found = frames.transform("map", "odom", stamp + 1.1) @ frames.transform(
                "odom", "base_link", stamp
            )
        errors[topic].append(math.dist(found.shift, (place.x, place.y)))
    assert max(errors["/odom"]) < 1e-6 and np.median(errors["/amcl_pose"]) < 0.01
    assert frames.ground("rplidar_link", 1000) == "odom"


@pytest.mark.parametrize("frame_id", ["", "map"])
def test_a_jump_of_the_map_sets_nobody_moving(frame_id):
    """One UAV sees in odom, and two in map."""
    settings = configured(frame_id=frame_id)
    frames = Frames(settings)
    fleet = Fleet(settings, frames=frames)
    for k in range(14):
        time, to_map = 0.4 * k, BEFORE if k < 8 else AFTER
        frames.add("map", "odom", time, pose(to_map))
        own = replace(picture(time, [(2, 2), (1 + time, 4)]), frame_id="odom")
        others = [picture(time, [(x + 3, 3)], origin=(x, 0, 0)) for x in (30, 42)]
        found = people(fleet.step([others[0], others[1], own]))
        if k > 3:
            meant = np.r_[to_map.apply(np.array([[2, 2], [3 + time, 4.0]])), [[33, 3], [45, 3]]]
            apart = np.linalg.norm(found.centre[5, :, None] - meant, axis=-1)
            assert len(apart) == 4 and apart.min(axis=0).max() < 0.15


def test_a_grid_that_travels_with_its_sensor_shows_standing_people_as_standing():
    settings = configured(uavs=1)
    frames = Frames(settings)
    fleet = Fleet(settings, frames=frames)
    for time in 0.4 * np.arange(8):
        base = moved(0.1 * time, 0.8 * time)
        frames.add("odom", "base_link", time, pose(base))
        seen = picture(time, base.inverse.apply(np.array([[6.0, 4]])))
        forecast = fleet.step([replace(seen, frame_id="base_link")])
    assert forecast.frame_id == "odom"
    np.testing.assert_allclose(people(forecast).centre[-1], [[6, 4]], atol=0.1)


class Localized:
    """A robot with odometry in odom, among grids in map."""

    def __init__(self, *walkers):
        self.settings = configured(uavs=1)
        self.frames, self.state, self.now = Frames(self.settings), State(0, 0, -BEFORE.yaw), 1.0
        self.controller, self._fleet = Controller(self.settings, self.frames), Fleet(self.settings)
        self._cameras = Cameras(scene(*walkers, area=(0, -6, 14, 3)), self.settings)

    def run(self, seconds, to_map):
        commands = []
        for _ in range(round(seconds / 0.1)):
            now, controller = self.now, self.controller
            if to_map:
                self.frames.add("map", "odom", now, pose(to_map))
            self.frames.add(
                "odom", "base_link", now, pose(Transform(self.state.theta, self.state.position))
            )
            controller.set_forecast(now, self._fleet.step(self._cameras.views(now, now)))
            controller.update_odometry(now, self.state, now, "odom")
            commands.append(command := controller.command(now))
            self.state = drive(self.state, command.v, command.omega, 0.1, self.settings.robot)
            self.now += 0.1
        return commands


@pytest.mark.parametrize("points", [[(11, -2)], [(3, -2), (7, -1), (11, -2)]])
def test_a_goal_in_map_is_reached_across_a_jump_with_no_jolt(points):
    robot = Localized(walker(9, 0.5))
    robot.controller.set_goal(np.array(points, dtype=float), "map")
    commands = robot.run(2, BEFORE) + robot.run(9, AFTER)
    assert commands[-1].status is Status.ARRIVED and min(c.v for c in commands[15:35]) > 0.9
    assert math.dist(AFTER.apply(robot.state.position), (11, -2)) < 0.2
    assert not robot.controller.odometer.twist_is_wrong


def test_a_goal_in_a_moving_frame_stays_where_it_was_at_its_stamp():
    robot = Localized()
    robot.run(0.5, BEFORE)
    robot.controller.set_goal(np.array([[2.0, 0]]), "base_link", robot.now - 0.1)
    assert robot.run(5, BEFORE)[-1].status is Status.ARRIVED
    assert math.dist(robot.state.position, BEFORE.inverse.rotate(np.array([2, 0]))) < 0.2


def test_a_missing_or_stale_transform_stops_the_robot_and_is_named():
    robot = Localized()
    robot.controller.set_goal(np.array([[11.0, -2]]), "map")
    for seconds, to_map, status in (
        (0.3, None, Status.WRONG_FRAME),
        (2, BEFORE, Status.DRIVING),
        (6, None, Status.STALE_TRANSFORM),
        (1, BEFORE, Status.DRIVING),
    ):
        last = robot.run(seconds, to_map)[-1]
        assert last.status is status and (last.v > 1 if to_map else last.v == 0)
        assert ("from 'map' to 'odom'" in last.cause) == (to_map is None)


def test_a_leading_slash_is_no_part_of_a_frame_id():
    assert Fleet(configured(uavs=1, frame_id="/map")).step([picture(1, [])]).frame_id == "map"
