"""`dkoop replay --scan`, and the other commands with a scan."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from scenes import configured, scene, walker, wall

from dkoop_ros.cli import main
from dkoop_ros.control.unicycle import State
from dkoop_ros.nodes import compose, layout
from dkoop_ros.tools.runner.recorder import Recorder
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.laser import Laser

PLACE = scene(walker(3, 4, 1.0), boxes=(wall((0, 5.5), (12, 5.5)),))


def write_bag(folder, odometry=True, grids=False, frame_id="base_link", scans=40):
    """At 10 Hz. Without odometry, the robot stands at the origin."""
    settings = configured(uavs=1, frame_id="odom")
    laser, cameras = Laser(PLACE, settings.world), Cameras(PLACE, settings)
    with Recorder(folder) as bag:
        for k in range(scans):
            time, stamp = k / 10, 100 + k / 10
            robot = State(2 + 0.5 * time, 1, 0.3 * time) if odometry else State(0, 0, 0)
            scan = replace(laser.scan(time, stamp, robot), frame_id=frame_id)
            sent = {layout.ODOM: compose.odometry(robot, stamp, "odom")} if odometry else {}
            sent[layout.SCAN] = compose.scan(scan)
            if k % 4 == 0 and (grids or k == 0):  # a single one is a map
                sent[layout.GRID] = compose.grid(cameras.whole(time, stamp))
            for topic, message in sent.items():
                bag.write(topic, stamp, serialize_message(message))
    return folder


def replay(bag, out, *words):
    assert main(["replay", str(bag), "--out", str(out), *words]) == 0
    table = np.loadtxt(out / "forecasts.csv", delimiter=",", skiprows=1)
    return table, json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize(
    ("options", "words", "topics", "warning"),
    [
        ({}, [], ["/scan"], ""),
        ({"grids": True}, [], ["/grid", "/scan"], ""),
        ({"grids": True}, ["--uavs", "0"], ["/scan"], ""),
        ({"odometry": False}, [], ["/scan"], "the scanner stands"),
        ({"frame_id": "laser"}, [], ["/scan"], "taken to be 'base_link'"),
        pytest.param({}, ["--rate", "1"], ["/scan"], "", marks=pytest.mark.slow),
    ],
)
def test_a_bag_of_scans_gives_forecasts_in_the_odometrys_frame(
    tmp_path, options, words, topics, warning
):
    bag = write_bag(tmp_path / "bag", **options)
    table, summary = replay(bag, tmp_path, "--scan", "scan", *words)
    assert summary["topics"] == topics and summary["scores"]
    expected = [warning] * bool(warning) + ["no localizer"] * options.get("odometry", True)
    assert len(summary["warnings"]) == len(expected) - ("--rate" in words)  # its node says so
    assert all(each in text for each, text in zip(expected, summary["warnings"], strict=False))
    late = table[(table[:, 0] > 102) & (table[:, 1] == 0.8)]
    truth = np.column_stack([late[:, 0] - 100 + 3.8, np.full(len(late), 4)])
    assert len(set(late[np.hypot(*(late[:, 3:] - truth).T) < 0.4, 0])) > 12
    page = (tmp_path / "report.html").read_text()
    run = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    assert 'id="layer-scan"' in page and len(run["moments"][-1]["scan"]["returns"]) > 30


@pytest.mark.parametrize("words", [[], pytest.param(["--rate", "1"], marks=pytest.mark.slow)])
def test_a_replay_learns_from_a_bag_and_shows_the_flow(tmp_path, words):
    bag, model = write_bag(tmp_path / "bag", odometry=False, scans=50), tmp_path / "m.npz"
    (tmp_path / "p.yaml").write_text(f"learner: {{save_to: {model}}}")
    replay(bag, tmp_path, "--scan", "scan", "--params", str(tmp_path / "p.yaml"), *words)
    with np.load(model) as file:
        assert file["predictor/robot.frame_id"] == "base_link"  # it stands, so that is fixed
        assert file["predictor/robot.flow.sums"].any()
    assert (tmp_path / "flow.png").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--scan", "/sacn"], "did you mean '/scan'"),
        (["--scan", "scan", "--odom", "ekf"], "unknown odometry topic"),
        (["--scan", "scan", "--uavs", "2"], "no grids for 2 UAVs"),
        (["--scan", "scan", "--profile", "paper"], "needs learner.lifting motion"),
        (["--odom", "odom"], "--scan"),
    ],
)
def test_a_wrong_flag_is_refused_by_name(tmp_path, capsys, words, cause):
    assert main(["replay", str(write_bag(tmp_path / "bag")), "--out", str(tmp_path), *words]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_real_people_are_found_from_a_wheelchair_and_its_walls_do_not_walk(data, tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts/score_laser_replay.py"))
    bag = data / "laser/wheelchair.bag"
    assert replay(bag, tmp_path, "--scan", "/scan")[1]["topics"] == ["/scan"]
    scores = script["score"](bag, tmp_path / "forecasts.csv")
    assert scores["labels found"] >= 0.85 and scores["of those in a wall"] < 0.1
    assert scores["of them walking"] > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("command", ["simulate", "demo", "evaluate forecast"])
def test_the_commands_run_with_no_uav(tmp_path, capsys, command):
    words = [*command.split(), "--scenario", "post", "--uavs", "0", "--out", str(tmp_path)]
    assert main(words) == 2 and "set scan.enabled" in capsys.readouterr().err
    assert main([*words, "--scan"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    if "forecast" in command:
        assert summary["kalman"]["ade"] < summary["still"]["ade"]
    else:
        assert summary["reached"] and not summary["collided"]
