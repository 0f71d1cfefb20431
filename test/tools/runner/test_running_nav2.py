"""navigation.launch.py with a running Nav2, on its stock parameters and behavior trees."""

import json
import math
import os
import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from test_launch import pids

from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages

nav2 = pytest.importorskip("nav2_msgs.action", reason="Nav2 is not installed: it has no pip wheel")
if "nav2_bringup" not in get_packages_with_prefixes():
    pytest.skip("nav2_bringup is not installed", allow_module_level=True)
pytestmark = pytest.mark.slow


class Robot:
    """At (1, 3), under one UAV, and with the stack's own scan off."""

    def __init__(self, launch, stage, folder, **scene):
        scene = {"area": [0, 0, 20, 6], "start": [1, 3], "goal": [19, 3], **scene}
        (folder / "scene.yaml").write_text(json.dumps(scene))
        (folder / "params.yaml").write_text("world: {warm_up: 2}")
        self.stage, self._odometry = stage, stage.record(layout.ODOM)
        self.goals = stage.record(layout.goal_statuses("navigate_to_pose"))
        stage.publisher(layout.GOAL)  # a goal is lost if the navigator has yet to find its sender
        files = f"scenario:={folder / 'scene.yaml'}", f"params_file:={folder / 'params.yaml'}"
        _, self.output = launch("navigation", "uavs:=1", *files)
        self.until(lambda: "Managed nodes are active" in self.output() and self._odometry)

    @property
    def state(self):
        return messages.read_state(self._odometry[-1])

    def until(self, done):
        self.stage.rig.spin_until(done, "Nav2", 120)

    def go(self, x, y):
        goal = PoseStamped(header=compose.header(0, "map"), pose=compose.pose(x, y))
        self.stage.send(layout.GOAL, goal)


def test_nav2_drives_the_robot_past_a_walker_to_its_goal(launch, stage, tmp_path):
    robot = Robot(launch, stage, tmp_path, people=[{"path": [[4, 0.5], [4, 5.5]], "speed": 0.6}])
    robot.go(7, 3)
    robot.until(lambda: any(s.status > 3 for goals in robot.goals for s in goals.status_list))
    assert robot.goals[-1].status_list[-1].status == GoalStatus.STATUS_SUCCEEDED
    assert math.dist(robot.state.position, (7, 3)) < 0.25 and "[mpc]: arrived" in robot.output()


def test_the_robot_stops_when_the_navigator_is_killed(launch, stage, tmp_path):
    robot = Robot(launch, stage, tmp_path)
    robot.go(19, 3)
    robot.until(lambda: robot.state.x > 2.5)
    os.kill(dict(pids(robot.output()))["bt_navigator"], signal.SIGKILL)
    robot.until(lambda: "client" in robot.output().rpartition("bt_navigator-")[2])
    robot.until(lambda: not robot.state.v)
    assert robot.state.x < 8


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="it starts no monitor")
def test_the_collision_monitor_stops_the_robot_for_a_post_that_we_miss(launch, stage, tmp_path):
    post = {"path": [[4, 3]], "width": 0.1, "hidden": True}
    robot = Robot(launch, stage, tmp_path, walls=[post])
    client = ActionClient(stage.rig.node, nav2.FollowPath, "follow_path")
    robot.until(client.server_is_ready)
    straight = compose.path(compose.header(0, "map"), np.array([(1, 3), (7, 3)]), np.zeros(2))
    client.send_goal_async(nav2.FollowPath.Goal(path=straight))
    robot.until(lambda: "[mpc]: blocked" in robot.output() or robot.state.x > 4)
    assert 3 < robot.state.x < 4 - 0.05 - 0.2 and "FootprintApproach" in robot.output()
