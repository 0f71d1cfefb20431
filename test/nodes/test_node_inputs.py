"""What the nodes make of a real robot's clocks, networks, muxes and parameter files."""

import array
import math
import signal
import time
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from rclpy.parameter import Parameter
from scenes import configured, people, picture, scene, views
from stage import Drive, figures, verdict

from dkoop_ros.errors import InputError
from dkoop_ros.files.profiles import OF_NODES, load_settings
from dkoop_ros.nodes import camera, compose, layout, mpc, uav
from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.tools.nodes import world
from dkoop_ros.tools.runner import rviz
from dkoop_ros.tools.sim.cameras import Cameras


def test_cmd_vel_falls_silent_with_no_goal_and_after_arrival(stage):
    drive = Drive(stage, scene(start=(1, 3), goal=(2, 3)), configured())
    drive.run(6)
    speeds = [command.linear.x for command in drive.commands]
    assert drive.status == "arrived" and len(speeds) - 1 - np.flatnonzero(speeds)[-1] == 10
    stage["mpc"].set_parameters([Parameter("goal", value=[9.0, 3.0])])
    assert drive.run(1.5)[-1] > 1
    stage["mpc"].controller.cancel()
    drive.run(3)
    speeds = [command.linear.x for command in drive.commands]
    assert drive.status == "idle" and len(speeds) - 1 - np.flatnonzero(speeds)[-1] == 10


def test_the_mpc_never_follows_its_own_plan(stage):
    drive = Drive(stage, scene(goal=(10, 5)), configured(), remappings=(("route", "plan"),))
    mission = stage["mpc"].controller.mission
    drive.run(11)
    assert drive.status == "arrived" and stage["mpc"].controller.mission is mission
    assert math.dist(drive.world.state.position, (10, 5)) < 0.2
    stage.send(layout.PLAN, compose.path(compose.header(stage.time, "map"), [(9, 5)], [0]))
    stage.until(lambda: stage["mpc"].controller.mission is not mission, "a planner's path")


@pytest.mark.parametrize("uavs", [1, 3])
@pytest.mark.parametrize(("offset", "words"), [(-1.5, "1.5 s behind"), (1.5, "1.5 s ahead")])
def test_a_clock_that_is_off_is_named_and_its_ground_is_not_driven_on(stage, uavs, offset, words):
    settings, reports = configured(uavs=uavs), stage.record(layout.DIAGNOSTICS)
    drive, cameras = Drive(stage, scene(), settings), Cameras(scene(), settings)
    for now in 10 + 0.2 * np.arange(12):
        stage.set_time(now)
        for i, grid in reversed(list(enumerate(cameras.views(now, now)))):
            stage.send(
                layout.GRID.of(i), compose.grid(replace(grid, stamp=now + offset * (i == 0)))
            )
            stage.rig.spin_for(0.03)
        stage.send(layout.ODOM, compose.odometry(drive.world.state, now, "map"))
    stage.until(lambda: f"/uav_0/grid is {words}" in verdict(reports, "uav_0"), "the warning")
    assert not any(command.linear.x for command in drive.commands)
    assert drive.status == ("stale_forecast" if uavs == 1 else "unseen_ground")
    assert uavs == 1 or views(stage.forecast) == 2


def test_an_empty_twist_is_reported(stage):
    reports, drive = stage.record(layout.DIAGNOSTICS), Drive(stage, scene(), configured())
    drive.report = lambda state, stamp: compose.odometry(replace(state, v=0, omega=0), stamp, "map")
    assert drive.run(4.5)[-1] > 1.15
    stage.until(lambda: "twist on /odom disagrees with its poses" in verdict(reports, "mpc"))


def test_frames_that_dds_loses_are_reported(nodes, stage):
    """The UAV is stopped while a burst is sent, so that DDS must lose some on any machine."""
    reports, topic = stage.record(layout.DIAGNOSTICS), replace(layout.GRID.of(0), reliable=False)
    shares = stage.record(layout.SHARE.of(0))
    nodes.start(layout.forecasters(configured(uavs=1), sim_time=False)[:1])
    small, large = compose.grid(picture(0, [])), compose.grid(picture(0, [], size=(200, 200)))

    def sent(message):
        stage.publisher(topic).publish(message)
        nodes.spin_for(0.05)
        return True

    nodes.spin_until(lambda: sent(small) and len(shares) > 2, "the first frames")
    nodes.children["uav_0"].send_signal(signal.SIGSTOP)
    try:
        all(sent(large) for _ in range(30))
    finally:
        nodes.children["uav_0"].send_signal(signal.SIGCONT)
    stage.until(lambda: sent(small) and "/uav_0/grid are being lost" in verdict(reports, "uav_0"))
    assert int(figures(reports, "uav_0")["lost"]) > 10


def test_a_costmap_that_is_sent_once_and_then_as_updates(stage):
    update = pytest.importorskip(
        "map_msgs.msg", reason="map_msgs is not installed"
    ).OccupancyGridUpdate
    settings, topic = configured(uavs=1), replace(layout.UPDATES, name="costmap_updates")
    stage.start(*layout.forecasters(settings, True, ["costmap"]))
    stage.set_time(10)

    def patch(stamp, x=5):
        cells = picture(stamp, [(2 + stamp - 10, 3)]).cells[10:20, 5:45]
        head, data = compose.header(stamp, "map"), array.array("b", cells.tobytes())
        return update(header=head, x=x, y=10, width=40, height=10, data=data)

    assert "before any whole grid" in stage.refused("uav_0", topic, patch(10))
    stage.send(replace(layout.GRID, name="costmap"), compose.grid(picture(10, [(2, 3), (10, 1)])))
    stage.until(lambda: stage.clouds)
    assert "does not lie in the grid" in stage.refused("uav_0", topic, patch(10.2, x=30))
    stray = compose.grid(replace(picture(10.2, [], size=(1, 1)), frame_id="attic"))
    assert "attic" in stage.refused("uav_0", replace(layout.GRID, name="costmap"), stray)
    for now in 10 + 0.4 * np.arange(1, 7):
        stage.set_time(now)
        stage.send(topic, patch(now))
        stage.until(lambda now=now: abs(stage.forecast.stamp - now) < 1e-6)
    found = sorted(people(stage.forecast).centre[5].tolist())
    np.testing.assert_allclose(found, [[6.4, 3], [10, 1]], atol=0.15)


def test_sections_for_other_nodes_are_ignored_and_our_own_misspelt_names_are_not(tmp_path):
    sections = {
        "amcl": {"ros__parameters": {"alpha1": 0.2, "frame_id": "other"}},
        "local_costmap": {"local_costmap": {"ros__parameters": {"inflation": {"radius": 1}}}},
        "camera": {"ros__parameters": {"video_device": "/dev/video0"}},
        "left": {"ros__parameters": {"robot": {"radius": 0.4}}},
    }
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(sections))
    assert load_settings(params_file=tmp_path / "p.yaml") == configured(robot__radius=0.4)
    for name, values in (("/**", {}), ("/ns/mpc", {}), ("right", {"control.heed": 1})):
        misspelt = {name: {"ros__parameters": {"robot.radios": 1, **values}}}
        (tmp_path / "p.yaml").write_text(yaml.safe_dump({**sections, **misspelt}))
        with pytest.raises(InputError, match="did you mean 'robot.radius'"):
            load_settings(params_file=tmp_path / "p.yaml")


def test_a_dump_of_each_nodes_parameters_starts_it_as_it_was(stage, tmp_path):
    settings = configured(robot__radius=0.4, fleet__graph="line")
    specs = layout.simulation(settings, {"scenario": "doorway"})[1:]
    specs[-2].parameters["goal"] = [3.0, 4.5]
    stage.start(*specs, *layout.cameras(settings, True, ["image"]))

    def dump(name):
        found = stage[name].get_parameters_by_prefix("").items()
        return {k: list(p.value) if isinstance(p.value, array.array) else p.value for k, p in found}

    before = {name: dump(name) for name in stage.nodes}
    qos = {"qos_overrides": {"/clock": {"subscription": {"depth": 1}}}}
    sections = {
        f"/{name}": {"ros__parameters": {**own, **deepcopy(qos)}} for name, own in before.items()
    }
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(sections))
    stage.close()
    given = {"params_file": str(tmp_path / "p.yaml"), "use_sim_time": True}
    for name in before:
        stage.start(NodeSpec(name.split("_")[0], name, given))
        assert dump(name) == {**before[name], **given}
    assert (
        stage["mpc"].controller.mission.goal.tolist() == [3, 4.5] and stage["uav_2"].uav.index == 2
    )

    stage.close()  # and as ROS itself reads the file, with its empty lists
    words = ["--ros-args", "--params-file", str(tmp_path / "p.yaml")]
    stage.nodes["world"] = world.WorldNode(context=stage.rig.node.context, cli_args=words)
    assert dump("world") == before["world"]


def test_files_may_hold_every_nodes_own_parameters():
    modules = {"camera": camera, "uav": uav, "mpc": mpc, "world": world}
    assert all(set(OF_NODES[kind]) == set(module.PARAMETERS) for kind, module in modules.items())


def test_a_goal_of_mixed_numbers_is_taken_from_a_file_a_service_and_a_command_line(stage, tmp_path):
    (tmp_path / "p.yaml").write_text("goal: [3, 4.5]")
    stage.start(NodeSpec("mpc", "mpc", {"params_file": str(tmp_path / "p.yaml")}))
    assert stage["mpc"].controller.mission.goal.tolist() == [3, 4.5]
    assert stage["mpc"].set_parameters([Parameter("goal", value="[5, 6.5]")])[0].successful
    assert stage["mpc"].controller.mission.goal.tolist() == [5, 6.5]
    stage.close()
    statuses = stage.record(layout.STATUS)
    stage.rig.start([NodeSpec("mpc", "child", {"goal": [3, 4.5]})])
    stage.until(lambda: statuses and statuses[-1].data == "stale_odometry", "it to want to drive")


def test_more_ctrl_c_during_shutdown_still_gives_a_clean_exit(nodes, stage, capfd):
    statuses = stage.record(layout.STATUS)
    nodes.start([NodeSpec("mpc", "mpc", {})])
    nodes.spin_until(lambda: statuses, "the node to start")
    child = nodes.children.pop("mpc")
    while child.poll() is None:
        child.send_signal(signal.SIGINT)
        time.sleep(0.005)
    assert child.returncode == 0 and "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("name", ["/north-grid", "a//b", "a/", "/1st", "grid ", "", "süd"])
def test_a_bad_topic_name_is_refused(name):
    with pytest.raises(InputError, match="topics: .* is no ROS name"):
        layout.check_name("topics", name)


def fitted_view(settings, specs, area=None):
    shipped = yaml.safe_load((Path(__file__).parents[2] / "rviz/dkoop.rviz").read_text())
    return rviz.fitted(shipped, settings, specs, area)["Visualization Manager"]


def test_rviz_shows_the_grids_that_the_nodes_read():
    settings, grids = configured(uavs=4, frame_id="site"), ["/a", "/b", "/c", "/d"]
    specs = layout.beside_nav2(layout.stack(settings, False, grids), "follow_path", {"odom": "ekf"})
    manager = fitted_view(settings, specs)
    topics = [display["Topic"] for display in manager["Displays"]]
    markers = ["forecast/markers", "robot/markers", "flow/markers"]
    rest = [*markers, "local_plan", "scan", "map", "forecast/density"]
    assert [topic["Value"] for topic in topics] == [*rest, "ekf", *grids]
    assert {topic["Reliability Policy"] for topic in topics[-4:]} == {"Best Effort"}
    assert manager["Displays"][0]["Namespaces"]["obstacles"] is False
    assert manager["Global Options"]["Fixed Frame"] == "site"
    assert manager["Tools"][1]["Topic"]["Value"] == "goal_pose"  # the navigator's
    assert manager["Views"]["Current"]["Target Frame"] == "base_link"


def test_rviz_shows_the_whole_scene_and_in_a_replay_the_robot():
    settings = configured(robot__radius=0.4)
    manager = fitted_view(settings, layout.forecasters(settings, True), np.array([-40, 5, 60, 15]))
    view, robot = manager["Views"]["Current"], manager["Displays"][7]
    assert (view["X"], view["Y"], 100 * view["Scale"]) == (10, 10, pytest.approx(rviz.PIXELS[0]))
    assert (robot["Name"], robot["Enabled"], robot["Shape"]["Head Length"]) == (
        "Odometry",
        True,
        0.8,
    )
