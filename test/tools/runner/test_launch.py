"""The launch files under the real `ros2 launch`, where it and this package are installed."""

import os
import re
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from test_bags import write_bag
from test_playback import WALL_CLOCK, record

from dkoop_ros.nodes import layout
from dkoop_ros.nodes.readers import messages

pytestmark = pytest.mark.slow


def pids(output):
    found = re.findall(r"\[(\w+)-\d+\]: process started with pid \[(\d+)\]", output)
    return [(name, int(pid)) for name, pid in found]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("stack topics:=/north-grid", "no ROS name"),
        ("stack cameras:=/a poses:=/1", "no ROS name"),
        ("sim namespace:=my-robot", "no ROS name"),
        ("stack uavs:=0", "set scan.enabled"),
        ("stack scan:=/laser-1", "no ROS name"),
        ("nav2 actions:=follow", "did you mean 'follow_path'"),
        ("replay bag:=x rate:=0", "rate must be"),
        ("sim rviz:=true", "needs the package rviz2"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_starts(launch, arguments, cause):
    if "rviz" in cause and "rviz2" in get_packages_with_prefixes():
        pytest.skip("rviz2 is installed")
    process, output = launch(*arguments.split())
    assert process.wait(60) == 1 and cause in output() and not pids(output())


def test_the_fleet_outlives_a_uav_but_the_launch_fails_with_its_predictor(launch, stage):
    statuses = stage.record(layout.STATUS)
    process, output = launch("stack", "uavs:=2")
    stage.until(lambda: statuses and len(pids(output())) == 4, "the nodes")
    os.kill(dict(pids(output()))["uav"], signal.SIGKILL)
    stage.until(lambda: "uav_1 has died" in output(), "the news")
    assert process.poll() is None
    os.kill(dict(pids(output()))["predictor"], signal.SIGKILL)
    assert process.wait(60) == 1 and "predictor has ended with exit code -9" in output()
    assert not [pid for _, pid in pids(output()) if Path(f"/proc/{pid}").exists()]


def test_a_simulated_robot_with_only_a_scan_arrives(launch, stage):
    statuses = stage.record(layout.STATUS)
    _, output = launch("sim", "uavs:=0", "scan:=/front/scan", "scenario:=post")
    stage.rig.spin_until(lambda: statuses and statuses[-1].data == "arrived", "the goal")
    assert sorted(name for name, _ in pids(output())) == ["mpc", "predictor", "world"]
    assert stage.rig.node.count_subscribers("/front/scan") == 2


def test_a_real_robot_with_only_a_scan_is_read_by_its_own_topics(launch, stage):
    _, output = launch("stack", "uavs:=0", "scan:=/base_scan", "odom:=/ekf")
    count = stage.rig.node.count_subscribers
    stage.until(lambda: count("/base_scan") == count("/ekf") == 2, "both nodes")
    assert sorted(name for name, _ in pids(output())) == ["mpc", "predictor"]


def test_a_recording_that_was_killed_gets_its_remedy_before_anything_starts(launch, tmp_path):
    folder = write_bag(tmp_path / "bag", "mcap", topics=["/grid"]).parent
    (folder / "metadata.yaml").unlink()
    process, output = launch("replay", f"bag:={folder}")
    assert process.wait(60) == 1 and "ros2 bag reindex" in output() and not pids(output())


def test_a_player_that_fails_fails_the_launch(launch, tmp_path):
    file = write_bag(tmp_path / "bag", "mcap", topics=["/grid"])
    file.write_bytes(file.read_bytes()[:-2000])  # we can salvage it, and rosbag2 cannot find it
    file.rename(file.with_name("other.mcap"))
    process, output = launch("replay", f"bag:={file.parent}")
    assert process.wait(60) == 1 and "ros2 bag play has ended" in output()


@pytest.mark.parametrize("skew", [0, WALL_CLOCK])
def test_a_bag_plays_from_its_first_frame_on_a_clock_that_fits(launch, stage, tmp_path, skew):
    pytest.importorskip("rosbag2_py", reason="rosbag2 is not installed: it has no pip wheel")
    record(tmp_path / "bag", skew)
    ticks = stage.record(replace(layout.CLOCK, reliable=False))
    process, output = launch("replay", f"bag:={tmp_path / 'bag'}")
    stage.rig.spin_until(lambda: process.poll() is not None, "the bag's end")
    times = [messages.read_stamp(tick.clock) for tick in ticks]
    assert process.returncode == 0 and "behind" not in output()
    assert times == sorted(times) and 100 <= times[0] < times[-1] < 110
    assert messages.read_forecast(stage.clouds[0]).stamp == pytest.approx(100, abs=0.5)


def test_beside_nav2_with_nav2s_own_parameter_file(launch, stage, tmp_path):
    pytest.importorskip("nav2_msgs", reason="nav2_msgs is not installed")
    sections = "amcl: {ros__parameters: {alpha1: 0.2}}\nmpc: {ros__parameters: {goal: [3, 4.5]}}\n"
    sections += "controller_server: {ros__parameters: {odom_topic: ekf, speed_limit_topic: slow}}"
    (tmp_path / "p.yaml").write_text(sections)
    statuses, node = stage.record(layout.STATUS), stage.rig.node
    process, output = launch("nav2", "uavs:=1", f"params_file:={tmp_path / 'p.yaml'}")
    stage.until(lambda: statuses and statuses[-1].data == "stale_odometry", "the goal")
    ours = ("local_plan", "cmd_vel_nav", "follow_path/_action/status")
    stage.until(lambda: all(map(node.count_publishers, ours)), "the topics")
    assert not any(map(node.count_publishers, ("plan", "cmd_vel")))
    stage.until(lambda: all(map(node.count_subscribers, ("ekf", "slow"))), "Nav2's topics")
    assert not node.count_subscribers("goal_pose")
    reports = stage.record(layout.DIAGNOSTICS)
    stage.until(lambda: len({report.status[0].name for report in reports}) == 3, "all nodes")
    for _ in range(2):
        os.killpg(process.pid, signal.SIGINT)
        stage.rig.spin_for(0.3)
    assert process.wait(60) == 0 and "has died" not in output()
