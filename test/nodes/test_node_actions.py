"""The MPC node in the place of Nav2's servers, with the real nav2_msgs, on real DDS."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from scenes import configured, scene
from stage import Drive

from dkoop_ros.nodes import compose, layout

nav2 = pytest.importorskip("nav2_msgs.action", reason="nav2_msgs is not installed: it has no wheel")
TYPES = {"navigate_to_pose": nav2.NavigateToPose, "follow_path": nav2.FollowPath}


class Navigator:
    def __init__(self, stage, **values):
        own = {"actions": "navigate_to_pose, follow_path", "action_patience": 2.0}
        self.stage, self.drive = stage, Drive(stage, scene(), configured(uavs=1, **values), own=own)
        self._clients = {n: ActionClient(stage.rig.node, kind, n) for n, kind in TYPES.items()}
        self.feedback = []
        stage["mpc"].controller.cancel()
        self.drive.run(1.5)

    def send(self, name, points, yaw=0.0, frame="map"):
        """Returns the goal's handle, and the future of its result."""
        client, head, goal = (
            self._clients[name],
            compose.header(self.stage.time, frame),
            TYPES[name].Goal(),
        )
        path = compose.path(head, np.array(points), np.full(len(points), yaw))
        if name == "follow_path":
            goal.path = path
        else:
            goal.pose = path.poses[-1]
        self.stage.until(client.server_is_ready, "the server")
        before = self.stage["mpc"].controller.mission
        sent = client.send_goal_async(goal, lambda message: self.feedback.append(message.feedback))
        self.stage.until(sent.done, "the goal to be accepted")
        result = sent.result().get_result_async()
        self.stage.until(
            lambda: result.done() or self.stage["mpc"].controller.mission is not before
        )
        return sent.result(), result

    def outcome(self, result):
        self.stage.until(result.done, "the result")
        return result.result()


@pytest.mark.parametrize("name", TYPES)
def test_a_goal_is_reached_with_feedback_and_its_heading(stage, name):
    robot = Navigator(stage, control__yaw_tolerance=0.2)
    _, result = robot.send(name, [(1, 3), (3, 4), (5, 3)], yaw=2.0)
    robot.drive.run(8)
    assert robot.outcome(result).status == GoalStatus.STATUS_SUCCEEDED
    state, (first, *_, last) = robot.drive.world.state, robot.feedback
    assert math.dist(state.position, (5, 3)) < 0.25 and abs(state.theta - 2) <= 0.2
    if name == "follow_path":
        assert first.distance_to_goal > 4 > 0.3 > last.distance_to_goal
        assert max(each.speed for each in robot.feedback) > 1
    else:
        assert first.distance_remaining > 3.5 > 0.3 > last.distance_remaining
        assert last.current_pose.pose.position.x == pytest.approx(5, abs=0.25)
        assert last.current_pose.header.frame_id == "map" and last.navigation_time.sec >= 4


def test_a_cancel_stops_the_robot(stage):
    robot = Navigator(stage)
    handle, result = robot.send("navigate_to_pose", [(11, 3)])
    assert robot.drive.run(1.5)[-1] > 1
    stage.until(handle.cancel_goal_async().done, "the cancel")
    assert robot.drive.run(1.2)[-1] == 0
    assert robot.outcome(result).status == GoalStatus.STATUS_CANCELED


def test_a_newer_goal_aborts_the_last_with_no_break_in_the_driving(stage):
    robot = Navigator(stage)
    _, first = robot.send("follow_path", [(1, 3), (11, 3)])
    robot.drive.run(1.5)
    _, second = robot.send("follow_path", [(2, 3), (11, 3)])
    assert robot.outcome(first).status == GoalStatus.STATUS_ABORTED
    assert min(robot.drive.run(1)) > 1.1 and not second.done()
    stage.send(layout.GOAL, PoseStamped(pose=compose.pose(11, 4)))
    assert min(robot.drive.run(1)) > 1
    assert robot.outcome(second).status == GoalStatus.STATUS_ABORTED


@pytest.mark.parametrize(
    ("name", "points", "frame", "error", "words"),
    [
        ("follow_path", [], "map", "INVALID_PATH", "empty"),
        ("follow_path", [(1, 3), (np.nan, 3)], "map", "INVALID_PATH", "NaN"),
        ("follow_path", [(1, 3), (5, 3)], "attic", "TF_ERROR", "from 'attic' to 'map'"),
        ("navigate_to_pose", [(50, 3)], "map", None, "unreachable"),
    ],
)
def test_a_goal_that_cannot_be_reached_fails_and_says_why(stage, name, points, frame, error, words):
    robot = Navigator(stage)
    _, result = robot.send(name, points, frame=frame)
    assert not any(robot.drive.run(2.5))
    outcome = robot.outcome(result)
    assert outcome.status == GoalStatus.STATUS_ABORTED and robot.drive.status == "idle"
    if hasattr(outcome.result, "error_msg"):  # from Jazzy on
        assert words in outcome.result.error_msg and outcome.result.error_code
        assert not error or outcome.result.error_code == getattr(outcome.result, error)


def test_a_planner_that_renews_its_path_does_not_hide_a_failure(stage):
    robot = Navigator(stage)
    robot.drive.odometry = False
    for _ in range(3):
        _, result = robot.send("follow_path", [(1, 3), (11, 3)])
        robot.drive.run(1)
    assert robot.outcome(result).status == GoalStatus.STATUS_ABORTED


def test_the_robot_stops_when_its_client_has_gone(stage):
    robot = Navigator(stage)
    robot.send("follow_path", [(1, 3), (11, 3)])
    assert robot.drive.run(1.5)[-1] > 1
    robot._clients["follow_path"].destroy()
    stage.until(lambda: not stage.rig.node.count_subscribers("follow_path/_action/feedback"))
    assert robot.drive.run(1.2)[-1] == 0 and robot.drive.status == "idle"


def test_the_speed_limit_is_obeyed_and_a_bad_one_refused(stage):
    from nav2_msgs.msg import SpeedLimit

    drive = Drive(stage, scene(), configured(uavs=1))
    for limit, percentage, speed in ((0.4, False, 0.4), (50.0, True, 0.6), (0.0, False, 1.2)):
        before = stage["mpc"].controller.limits
        stage.send(layout.SPEED_LIMIT, SpeedLimit(speed_limit=limit, percentage=percentage))
        stage.until(lambda before=before: stage["mpc"].controller.limits != before)
        assert 0.85 * speed < drive.run(2.5)[-1] <= speed
    assert "from 0" in stage.refused("mpc", layout.SPEED_LIMIT, SpeedLimit(speed_limit=-1.0))
