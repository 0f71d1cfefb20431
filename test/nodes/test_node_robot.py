"""What a robot and RViz see of the nodes, on real DDS."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import TwistStamped
from rclpy.parameter import Parameter
from scenes import configured, scene, walker
from stage import Drive, figures
from visualization_msgs.msg import Marker

from dkoop_ros.control.unicycle import State
from dkoop_ros.nodes import compose, layout
from dkoop_ros.sim.cameras import Cameras

RVIZ_TYPES = {
    "Map": "nav_msgs/msg/OccupancyGrid",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "LaserScan": "sensor_msgs/msg/LaserScan",
    "Path": "nav_msgs/msg/Path",
    "Odometry": "nav_msgs/msg/Odometry",
    "SetGoal": "geometry_msgs/msg/PoseStamped",
}


def test_stamped_commands_a_plan_and_diagnostics(stage):
    plans, reports = stage.record(layout.PLAN), stage.record(layout.DIAGNOSTICS)
    drive = Drive(stage, scene(), configured(enable_stamped_cmd_vel=True))
    drive.run(2.5)
    command = drive.commands[-1]
    assert isinstance(command, TwistStamped) and command.twist.linear.x > 1
    assert command.header.stamp == compose.time(stage.time)
    assert (plans[-1].header.frame_id, len(plans[-1].poses)) == ("map", 15)
    reports.clear()
    stage.until(lambda: all(figures(reports, name) for name in stage.nodes))
    uav, mpc = figures(reports, "uav_1"), figures(reports, "mpc")
    assert uav["neighbours_heard"] == "2" and float(uav["consensus_residual"]) < 1e-3
    assert figures(reports, "predictor")["uavs_heard"] == "3"
    assert float(mpc["forecast_age"]) < 0.5 and float(mpc["solve_time_ms"]) > 0 == float(
        mpc["slack"]
    )


def test_the_goal_comes_from_a_parameter_or_a_path(stage):
    drive = Drive(stage, scene(start=(2, 3)), configured())
    (refused,) = stage["mpc"].set_parameters([Parameter("goal", value=[1.0, 2.0, 3.0])])
    assert "goal must be [x, y]" in refused.reason
    assert stage["mpc"].set_parameters([Parameter("goal", value=[3, 3])])[0].successful
    drive.run(4)
    assert drive.status == "arrived" and drive.world.state.x == pytest.approx(3, abs=0.2)

    corners = np.array([(3, 3), (5, 5), (7, 3)])
    stage.send(layout.ROUTE, compose.path(compose.header(0, "map"), corners, np.zeros(3)))
    drive.run(8)
    assert max(state.y for state in drive.states) > 4.2
    assert drive.status == "arrived" and drive.world.state.x == pytest.approx(7, abs=0.2)


def test_two_robots_in_namespaces_share_one_predictor(stage):
    settings, commands = configured(uavs=1), {}
    *forecasters, mpc = layout.stack(settings, sim_time=True)
    stage.start(*forecasters)
    for name, goal in (("left", [6.0, 5.0]), ("right", [6.0, 1.0])):
        remappings = (("polytopes", "/polytopes"), ("cmd_vel", "wheels"))
        spec = layout.NodeSpec("mpc", name, {**mpc.parameters, "goal": goal}, remappings)
        stage.start(spec, namespace=name)
        commands[name] = stage.record(replace(layout.cmd_vel(settings), name=f"/{name}/wheels"))
    for time in 10 + 0.2 * np.arange(4):
        stage.show(Cameras(scene(), settings).views(time, time))
        for name in commands:
            odometry = compose.odometry(State(5, 3, 0), time, "map")
            stage.send(replace(layout.ODOM, name=f"/{name}/odom"), odometry)
    stage.until(lambda: all(log and log[-1].angular.z for log in commands.values()))
    assert commands["left"][-1].angular.z > 0 > commands["right"][-1].angular.z


def test_markers_fade_with_the_step_and_none_goes_stale(stage):
    settings = configured(uavs=1)
    markers, densities = stage.record(layout.MARKERS), stage.record(layout.DENSITY)
    stage.start(*layout.forecasters(settings, sim_time=True))
    for count, time in enumerate(10 + 0.4 * np.arange(6), start=1):
        stage.show(Cameras(scene(*[walker(6, 3)] * (count < 3)), settings).views(time, time))
        stage.until(lambda count=count: len(markers) == len(densities) == count)
    first, last = ([m for m in markers[k].markers if m.ns == "obstacles"] for k in (0, -1))
    opacity = [marker.color.a for marker in first]
    assert len(opacity) == 15 and (np.diff(opacity) < 0).all() and first[0].lifetime.sec > 0
    assert not last and all(array.markers[0].action == Marker.DELETEALL for array in markers)
    assert (max(densities[0].data), max(densities[-1].data)) == (100, 0)


def test_the_rviz_view_fits_what_the_nodes_publish(stage):
    stage.start(*layout.simulation(configured(scan__enabled=True), {"scenario": "corners"}))
    view = yaml.safe_load((Path(__file__).parents[2] / "rviz/dkoop.rviz").read_text())
    manager, observer = view["Visualization Manager"], stage.rig.node
    assert manager["Global Options"]["Fixed Frame"] == stage["world"].world.cameras.frame_id
    entries = [entry for entry in manager["Displays"] + manager["Tools"] if "Topic" in entry]
    assert len(entries) == 10
    for entry in entries:
        kind, topic = entry["Class"].split("/")[1], entry["Topic"]
        ends = (
            observer.get_subscriptions_info_by_topic
            if kind == "SetGoal"
            else observer.get_publishers_info_by_topic
        )
        (end,) = ends(topic["Value"])
        assert end.topic_type == RVIZ_TYPES[kind]
        sensor = topic["Value"].endswith(("grid", "scan"))
        reliability = "BEST EFFORT" if sensor else end.qos_profile.reliability.name
        assert topic["Reliability Policy"].upper() == reliability  # users' sensors may be either
        assert (
            end.qos_profile.durability.name.replace("_", " ") == topic["Durability Policy"].upper()
        )


def test_uavs_listen_to_their_neighbours_alone_and_describe_their_parameters(stage):
    stage.start(*layout.simulation(configured(uavs=4, fleet__graph="line"), {}))
    heard = {s.topic_name for s in stage["uav_1"].subscriptions}
    heard -= {"/clock", "/tf", "/tf_static", "/uav_1/grid_updates"}
    assert heard == {
        "/uav_1/grid",
        *(f"/uav_{j}/{t}" for j in (0, 2) for t in ("consensus", "share")),
    }
    for node in stage.nodes.values():
        names = set(node.get_parameters_by_prefix("")) - {
            "use_sim_time",
            "start_type_description_service",
        }
        assert len(names) > 10 and all(node.describe_parameter(name).description for name in names)
