"""The nodes with the real tf2_ros, on real DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, PoseStamped, Quaternion
from rclpy.time import Time
from scenes import configured, moved, people, picture, scene, walker
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo
from stage import Drive, verdict

from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.perception.scan.scan import Scan

tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed: it has no pip wheel")
TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
BEFORE, AFTER = moved(0.5, 3, -2), moved(0.6, 3.6, -2.5)  # from odom to map


def link(stamp, parent, child, transform):
    return compose.transform(compose.header(stamp, parent), child, transform.shift, transform.yaw)


def tell(stage, message):
    """Broadcasts a transform, until every node that listens has it."""
    parent, child, stamp, _ = messages.read_transform(message, static=False)

    def heard():
        stage.publisher(layout.TF).publish(TFMessage(transforms=[message]))
        stage.rig.spin_for(0.005)
        links = [node.frames._moving.get(child) for node in stage.nodes.values()]
        return all(found and found.stamps[-1] == stamp for found in links)

    stage.until(heard, f"the transform from {child} to {parent}")


def test_lookups_agree_with_tf2s_own():
    random, ours, theirs = np.random.default_rng(0), Frames(configured()), tf2_ros.Buffer()
    for parent, child in ("ab", "bc", "cd", "be", "af"):
        turn = Rotation.from_rotvec(random.normal(size=3))
        for stamp in [5.0] if child in "df" else 5 + 0.1 * np.arange(10):
            message = link(stamp, parent, child, moved(0, *random.normal(size=2)))
            turn *= Rotation.from_rotvec(random.normal(0, 0.05, 3))
            message.transform.rotation = Quaternion(
                **dict(zip("xyzw", turn.as_quat().tolist(), strict=True))
            )
            (theirs.set_transform_static if child in "df" else theirs.set_transform)(
                message, "test"
            )
            ours.add(*messages.read_transform(message, static=child in "df"))
    for target, source in ("ad", "da", "de", "fe", "cb"):
        found = theirs.lookup_transform(target, source, Time(seconds=5.437))
        pose, matrix = messages.read_transform(found, True)[3], ours.matrix(target, source, 5.437)
        np.testing.assert_allclose(matrix[:3, 3], pose[:3], atol=1e-3)
        np.testing.assert_allclose(
            matrix[:3, :3], Rotation.from_quat(pose[3:]).as_matrix(), atol=1e-3
        )


def test_a_robot_with_odometry_in_odom_drives_to_a_goal_in_map_while_tf_lasts(stage):
    reports = stage.record(layout.DIAGNOSTICS)
    drive, localizer = Drive(stage, scene(walker(6, 5)), configured()), [None]

    def report(state, stamp):
        if localizer[0]:
            tell(stage, link(stamp, "map", "odom", localizer[0]))
        place = AFTER.inverse.apply(state.position)  # so that the localizer is right in the end
        state = replace(state, x=place[0], y=place[1], theta=state.theta - AFTER.yaw)
        return compose.odometry(state, stamp, "odom")

    drive.report = report
    for seconds, localizer[0], status in (
        (2, None, "wrong_frame"),
        (2, BEFORE, "driving"),
        (2, None, "stale_transform"),
        (9, AFTER, "arrived"),
    ):
        speed = drive.run(seconds)[-1]
        assert drive.status == status and (speed > 1) == (status == "driving")
        if not localizer[0]:
            stage.until(lambda: "from 'map' to 'odom'" in verdict(reports, "mpc"), "both frames")
    assert math.dist(drive.world.state.position, (11, 3)) < 0.2


def test_grids_in_a_moving_frame_wait_for_their_transform_and_a_jump_moves_nobody(stage):
    stage.start(*layout.forecasters(configured(uavs=1, frame_id="map"), sim_time=True))
    stage["uav_0"]._wait.timer_period_ns = 10**11  # however slow this machine is
    stage.set_time(9)
    stray = compose.grid(replace(picture(9, []), frame_id="base_link"))
    assert "from 'base_link' to 'map'" in stage.refused("uav_0", layout.GRID.of(0), stray)
    tell(stage, link(9.6, "odom", "base_link", Transform()))
    for k in range(10):
        now, base, to_map = 10 + 0.4 * k, moved(0.03 * k, 0.3 * k), BEFORE if k < 6 else AFTER
        stage.set_time(now)
        tell(stage, link(now, "map", "odom", to_map))
        seen = picture(now, base.inverse.apply(np.array([[7.0, 4]])))
        stage.send(layout.GRID.of(0), compose.grid(replace(seen, frame_id="base_link")))
        stage.until(lambda: stage["uav_0"]._waiting, "the grid to wait")
        tell(stage, link(now, "odom", "base_link", base))
        stage.until(lambda now=now: stage.clouds and abs(stage.forecast.stamp - now) < 1e-6)
        if k > 2:
            meant = to_map.apply(np.array([[7.0, 4]]))
            np.testing.assert_allclose(people(stage.forecast).centre[8], meant, atol=0.15)


@pytest.mark.parametrize("posed_by", ["tf", "topic"])
def test_a_camera_in_odom_with_places_in_its_own_frame(stage, posed_by):
    grids, settings = (
        stage.record(layout.GRID.of(0)),
        configured(uavs=1, frame_id="map", camera__input="places"),
    )
    stage.start(*layout.cameras(settings, True, ["places"]))
    stage.set_time(10)
    down = link(10, "odom", "optical", moved(0, 5, 3))
    down.transform.translation.z, down.transform.rotation = 10.0, Quaternion(x=1.0, w=0.0)
    tf2_ros.StaticTransformBroadcaster(stage.rig.node).sendTransform(down)
    tell(stage, link(10, "map", "odom", BEFORE))
    head, lens = compose.header(10, "optical"), [500.0, 0, 320, 0, 500, 240, 0, 0, 1]
    stage.send(layout.CAMERA_INFO, CameraInfo(header=head, width=640, height=480, k=lens))
    node = stage["camera_0"]
    if posed_by == "topic":
        pose = PoseStamped(header=compose.header(10, "odom"), pose=compose.pose(6, 3))
        pose.pose.position.z, pose.pose.orientation = 10.0, down.transform.rotation
        stage.send(layout.CAMERA_POSE, pose)
        stage.until(lambda: node.camera.poses.at(10))
    stage.until(lambda: node._info and node.frames.ground("optical", 10) == "odom")
    below = compose.pose(1, 2)
    below.position.z = 10.0
    stage.send(layout.PLACES, PoseArray(header=head, poses=[below]))
    stage.until(lambda: grids, "a grid")
    grid = messages.read_grid(grids[0], 0)
    person, east = grid.sample(np.array([[6.0, 1], [11.9, 3]]))
    assert grid.frame_id == "odom" and person > 80 and (east == 0) == (posed_by == "topic")


def test_a_scanner_that_hangs_upside_down_off_centre_is_placed_by_tf(stage):
    settings = configured(uavs=0, scan__enabled=True, frame_id="map")
    stage.start(*layout.forecasters(settings, sim_time=True))
    stage.set_time(10)
    mount = link(10, "base_link", "laser", moved(0, 0.2))
    mount.transform.rotation = Quaternion(x=1.0, w=0.0)
    tf2_ros.StaticTransformBroadcaster(stage.rig.node).sendTransform(mount)
    tell(stage, link(10, "map", "odom", BEFORE))
    stage.send(layout.ODOM, compose.odometry(State(1, 0, 0), 10, "odom"))
    node = stage["predictor"]
    stage.until(
        lambda: node.frames.joins("base_link", "laser", 10) and node.predictor.scanner.frame_id
    )
    ranges = np.full(360, np.inf)
    ranges[87:94] = 2.0  # on its own left, and so on the robot's right
    stage.send(layout.SCAN, compose.scan(Scan(10, "laser", 0, math.tau / 360, 0, 0.1, 8, ranges)))
    stage.until(lambda: stage.clouds, "a forecast")
    meant = BEFORE.apply(np.array([[1.2, -2.1]]))
    np.testing.assert_allclose(people(stage.forecast).centre[0], meant, atol=0.03)


def test_the_world_broadcasts_the_robots_transform(stage):
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, stage.rig.node)
    stage.start(layout.NodeSpec("world", "world", {"scenario": "doorway"}))
    stage.until(lambda: buffer.can_transform("map", "base_link", Time()), "the transform")
    found = buffer.lookup_transform("map", "base_link", Time()).transform.translation
    assert [found.x, found.y] == stage["world"].world.scene.start.tolist()
    listener.unregister()


def test_a_robot_in_odom_keeps_its_flow_in_its_localizers_frame(stage):
    place = scene(walker(1, 4.5, 1.0), walker(-0.5, 4.5, 1.0))
    drive = Drive(stage, place, configured(uavs=0, scan__enabled=True))

    def report(state, stamp):
        tell(stage, link(stamp, "map", "odom", BEFORE))
        x, y = BEFORE.inverse.apply(state.position)
        return compose.odometry(replace(state, x=x, y=y, theta=state.theta - 0.5), stamp, "odom")

    drive.report = report
    drive.run(6)
    predictor = stage["predictor"].predictor
    learned = predictor.model.learner.flow.arrows()
    assert predictor.model.fixed_frame.frame_id == "map" and stage.forecast.frame_id == "odom"
    assert len(learned) and np.abs(learned.position[:, 1] - 4.5).max() < 0.8
