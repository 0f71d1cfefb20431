"""Clients that leave, die or give up, on real DDS. None of this needs Nav2's messages."""

import signal
import subprocess
import sys

import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from scenes import configured
from std_msgs.msg import String

from dkoop_ros.nodes import clients, layout
from dkoop_ros.nodes.clients import Clients, Navigator

FEEDBACK = "follow_path/_action/feedback"
CLIENT = f"""
import rclpy, std_msgs.msg
rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
node = rclpy.create_node("client")
node.create_subscription(std_msgs.msg.String, "{FEEDBACK}", lambda _: print(flush=True), 10)
rclpy.spin(node)
"""


def verdict_on(stage, watch):
    found = []
    stage.until(lambda: found.append(watch.gone(String())) or found[-1], "a verdict")
    return found[-1]


def test_a_client_that_shuts_down_is_missed(stage):
    node = stage.rig.node
    watch, client = (
        Clients(node, "follow_path", String),
        node.create_subscription(String, FEEDBACK, lambda _: None, 10),
    )
    stage.until(lambda: node.count_subscribers(FEEDBACK))
    watch.begin()
    assert not watch.gone(String())
    node.destroy_subscription(client)
    assert verdict_on(stage, watch) == "its client has gone"


@pytest.mark.slow
def test_a_client_that_is_killed_is_missed_while_dds_still_lists_it(stage):
    node = stage.rig.node
    watch = Clients(node, "follow_path", String)
    with subprocess.Popen([sys.executable, "-c", CLIENT], stdout=subprocess.DEVNULL) as client:
        try:
            stage.until(lambda: node.count_subscribers(FEEDBACK), "the client")
            watch.begin()
            stage.until(lambda: watch.gone(String()) or watch._answering, "its answer")
        finally:
            client.send_signal(signal.SIGKILL)
    assert verdict_on(stage, watch) == "a client has stopped answering"


class Nav2:
    """The statuses of its actions, as the MPC's node hears them."""

    def __init__(self, stage):
        stage.start(layout.stack(configured(uavs=1), sim_time=True)[-1])
        self.stage, self.navigator = stage, Navigator(stage["mpc"])

    def says(self, action, status):
        message = GoalStatusArray(status_list=[GoalStatus(status=status)])
        self.stage.send(layout.goal_statuses(action), message)
        self.stage.until(lambda: (action in self.navigator._active) == (status in clients.ACTIVE))


@pytest.mark.parametrize(
    ("action", "status", "why"),
    [
        ("navigate_to_pose", GoalStatus.STATUS_ABORTED, "Nav2's navigator has given up"),
        ("navigate_to_pose", GoalStatus.STATUS_CANCELED, "Nav2's navigator has given up"),
        ("spin", GoalStatus.STATUS_EXECUTING, "Nav2 has gone on to spin"),
    ],
)
def test_a_navigator_that_moves_on_without_a_cancel_is_noticed(stage, action, status, why):
    nav2 = Nav2(stage)
    nav2.says("navigate_to_pose", GoalStatus.STATUS_EXECUTING)
    nav2.navigator.begin()
    assert not nav2.navigator.gone()
    nav2.says(action, status)
    assert nav2.navigator.gone() == why


@pytest.mark.parametrize(("late", "refused"), [(1e9, True), (0, False)])
def test_a_goal_just_after_an_abort_is_the_navigators_own(stage, monkeypatch, late, refused):
    monkeypatch.setattr(clients, "LATE", late)
    nav2 = Nav2(stage)
    nav2.says("navigate_to_pose", GoalStatus.STATUS_EXECUTING)
    nav2.says("navigate_to_pose", GoalStatus.STATUS_ABORTED)
    nav2.navigator.begin()
    assert bool(nav2.navigator.gone()) == refused
