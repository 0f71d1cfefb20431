"""The nodes as separate processes."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag2
from scenes import configured, people, scene
from stage import Stage, figures

from dkoop_ros.cli import main
from dkoop_ros.control.unicycle import State
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.fleet.pixels import assemble
from dkoop_ros.koopman import rules
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.runner.domain import _only_rviz_holds, private_domain
from dkoop_ros.tools.runner.processes import command
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.paper.scene import paper_scene

pytestmark = pytest.mark.slow


def test_the_demo_crosses_a_real_crowd(data, tmp_path):
    episode = ["--at", "28", "--start", "7.5", "1", "--goal", "7.5", "11"]
    tracks = str(data / "pedestrians/crowds_zara01.txt")
    assert main(["demo", "--tracks", tracks, *episode, "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["reached"] and summary["min_distance"] >= 0.5
    rows = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows[0], [28, 7.5, 1, np.pi / 2, 0, 0], atol=1e-5)
    assert np.diff(rows[:, 0]).max() < 0.1


def test_replaying_a_recording_gives_its_forecasts_again(tmp_path):
    scenario = {"area": [0, 0, 12, 8], "start": [1, 1], "goal": [4, 1], "wanderers": {"count": 4}}
    (tmp_path / "scene.yaml").write_text(json.dumps(scenario))
    patient = "learner: {patience: 5}\nforecast: {patience: 5}"  # however busy the machine is
    (tmp_path / "params.yaml").write_text("world: {warm_up: 3}\n" + patient)
    (tmp_path / "bag").mkdir()
    common = ["--params", str(tmp_path / "params.yaml"), "--out", str(tmp_path)]
    assert main(["demo", "--scenario", str(tmp_path / "scene.yaml"), "--record", *common]) == 0
    assert main(["replay", str(tmp_path / "bag_2"), *common]) == 0

    bag = Bag(tmp_path / "bag_2")
    assert {"/cmd_vel", "/odom", "/plan", "/forecast/markers", "/diagnostics"} <= set(bag.topics)
    with rosbag2.Reader(bag.path) as reader:
        offers = {
            c.topic: c.ext.offered_qos_profiles[0].durability.name for c in reader.connections
        }
    assert (offers["/status"], offers["/odom"]) == ("TRANSIENT_LOCAL", "VOLATILE")
    recorded = [messages.read_forecast(cloud) for _, _, cloud in bag.messages(["/polytopes"])]
    replayed = np.loadtxt(tmp_path / "forecasts.csv", delimiter=",", skiprows=1)
    again = [
        np.allclose(rows[:, 3:], people(f).centre.reshape(-1, 2), atol=1e-3)
        for f in recorded
        if len(rows := replayed[np.abs(replayed[:, 0] - f.stamp) < 1e-3])
        == people(f).footprint[..., 0].size
    ]
    assert sum(again) >= 10


@pytest.mark.parametrize("profile", ["paper", "default"])
def test_the_operator_learned_over_dds_equals_the_one_learned_in_one_process(nodes, profile):
    settings = load_settings(profile, overrides={"learner.patience": 60, "forecast.horizon": 1})
    stage, fleet, cameras = Stage(nodes), Fleet(settings), Cameras(paper_scene(), settings)
    shares = [stage.record(layout.SHARE.of(i)) for i in range(3)]
    message = [stage.record(layout.CONSENSUS.of(i)) for i in range(3)]
    nodes.start(layout.forecasters(settings, sim_time=False)[:3])
    reports = stage.record(layout.DIAGNOSTICS)
    for name in nodes.children:
        nodes.spin_until(lambda n=name: figures(reports, n).get("neighbours_found") == "2", name)

    def finished(stamp):
        heads = [messages.read_consensus(log[-1]).estimate for log in message if log]
        rounds = [(head.stamp, head.round) for head in heads]
        return rounds == 3 * [(stamp, settings.learner.rounds)] and all(
            len(s) == k + 1 for s in shares
        )

    for k in range(12):
        grids = cameras.views(0.4 * k, 10 + 0.5 * k)
        fleet.step(grids)
        for i, grid in enumerate(grids):
            stage.send(layout.GRID.of(i), compose.grid(grid))
        stage.until(lambda stamp=grids[0].stamp: finished(stamp), "the rounds")

    over_dds, here = [messages.read_share(log[-1]) for log in shares], fleet.predictor.live
    assert np.abs(here[0].z).max() > 0.01
    np.testing.assert_allclose([s.z for s in over_dds], [s.z for s in here], atol=1e-10)
    if profile == "paper":
        np.testing.assert_allclose(
            *(assemble(s, settings).dense() for s in (over_dds, here)), atol=1e-10
        )
        last = [messages.read_consensus(log[-1]).estimate for log in message]
        (alpha,) = {rules.safe_step(estimate.norm, estimate.degree) for estimate in last}
        assert 1 / alpha == pytest.approx(
            max(np.linalg.norm(s.rows[:, 3:-1], 2) ** 2 for s in here) + 4, rel=1e-3
        )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_last_command_at_shutdown_is_zero(nodes, number, capfd):
    settings, stage = configured(uavs=1), Stage(nodes)
    commands = stage.record(layout.cmd_vel(settings))
    fleet, cameras = Fleet(settings), Cameras(scene(), settings)
    nodes.start([layout.NodeSpec("mpc", "mpc", {"goal": [10, 3]})])

    def driving():
        now = time.time()
        stage.publisher(layout.POLYTOPES).publish(
            compose.polytopes(fleet.step(cameras.views(0, now)))
        )
        stage.publisher(layout.ODOM).publish(compose.odometry(State(2, 3, 0, 1.0), now, "map"))
        nodes.spin_for(0.05)
        return commands and commands[-1].linear.x > 1

    nodes.spin_until(driving, "the robot to drive")
    child = nodes.children.pop("mpc")
    child.send_signal(number)
    assert child.wait(30) == 0
    stage.until(lambda: commands[-1].linear.x == 0, "a zero command")
    assert commands[-2].linear.x > 0.5 and "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("node", "parameters", "cause"),
    [
        ("uav", {"uavs": 4, "fleet.graph": "0-1,2-3"}, "disconnected"),
        ("uav", {"index": 3}, "index must be from 0 to 2"),
        ("predictor", {"forecast.horizn": 3}, "did you mean 'forecast.horizon'"),
        ("mpc", {"robot.max_speed": -1}, "from 0.05 to 10"),
        ("world", {"scenario": "nowhere"}, "unknown scenario"),
    ],
)
def test_a_bad_parameter_gets_one_line_and_exit_code_2(node, parameters, cause):
    with private_domain():
        words = command(layout.NodeSpec(node, node, parameters))
        ended = subprocess.run(words, capture_output=True, text=True, timeout=60)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 2 and cause in line


@pytest.mark.parametrize("name", ["rviz2", "driver"])
def test_a_domain_is_kept_for_rviz_and_for_nothing_else(tmp_path, name):
    (tmp_path / name).symlink_to(shutil.which("cat"))
    with socket.socket(type=socket.SOCK_DGRAM) as held:
        held.bind(("127.0.0.1", 0))
        ports, pipes = {held.getsockname()[1]}, dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        holder = subprocess.Popen([tmp_path / name], pass_fds=[held.fileno()], bufsize=0, **pipes)
    with holder:
        holder.stdin.write(b"up\n")
        holder.stdout.readline()
        assert _only_rviz_holds(ports) == (name == "rviz2")


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_keeps_to_itself_and_leaves_no_process_behind(tmp_path, number):
    users = {**os.environ, "ROS_DOMAIN_ID": "101", "ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}
    words = [sys.executable, "-m", "dkoop_ros", "demo", "--uavs", "1", "--out", str(tmp_path)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, env=users, **pipes) as demo:
        output = ""
        while "watching" not in output and demo.poll() is None:
            output += demo.stdout.read(1)
        parents = {
            p.parent.name: p for p in Path("/proc").glob("[0-9]*/stat") if is_running(p.parent.name)
        }
        children = [
            pid
            for pid, stat in parents.items()
            if stat.read_text().rpartition(") ")[2].split()[1] == str(demo.pid)
        ]
        environment = Path(f"/proc/{children[0]}/environ").read_text()
        demo.send_signal(number)
        output += demo.stdout.read()  # it ends when the last child has closed the pipe
    deadline = time.monotonic() + 30
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(children) == 4 and not any(map(is_running, children))
    assert demo.returncode == (130 if number == signal.SIGINT else -number)
    assert "Traceback" not in output
    assert "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in environment
    assert re.search(r"ROS_DOMAIN_ID=(\d+)", environment)[1] != "101"
