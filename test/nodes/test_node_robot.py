"""What a robot and RViz see of the nodes, on real DDS."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import TwistStamped
from rclpy.parameter import Parameter
from scenes import CART, configured, open_ground, scene, walker
from stage import Drive, figures, verdict
from visualization_msgs.msg import Marker

from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.nodes import compose, layout, markers
from dkoop_ros.tools.sim.cameras import Cameras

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


def drawn(message):
    """The markers of each namespace."""
    return {m.ns: [n for n in message.markers if n.ns == m.ns] for m in message.markers[1:]}


def test_the_fleet_the_people_the_robot_its_goal_and_its_status_are_drawn(stage):
    forecasts, robots = stage.record(layout.MARKERS), stage.record(layout.ROBOT_MARKERS)
    crowd = [walker(10, 3.9, -1), walker(11, 0.5), walker(10, 5.5)]
    drive = Drive(stage, scene(*crowd), configured(fleet__graph="line", robot__radius=0.3))
    drive.run(2.6)
    stage.until(lambda: robots[-1].markers[1].header.stamp.sec >= int(stage.time - 0.2))
    ground, robot = drawn(forecasts[-1]), drawn(robots[-1])
    assert [m.text for m in ground["uavs"] if m.text] == ["UAV 0", "UAV 1", "UAV 2"]
    assert len(ground["links"][0].points) == 2 * 2
    assert sum(len(m.points) for m in ground["people"]) == 3
    heading = [point for m in ground["headings"] for point in m.points]
    assert min(p.x for p in heading) < 6 and all(abs(p.y - 3.9) < 0.6 for p in heading)
    assert len(robot["polytopes"][0].points) == 2 * 8  # of the one whom the plan passes
    assert robot["robot"][0].scale.x == 0.6 and robot["status"][0].text == "driving"
    assert (robot["goal"][0].points[0].x, robot["goal"][0].points[0].y) == (11, 3)


def test_a_footprint_is_a_parameter_and_is_drawn_as_it_is(stage):
    robots = stage.record(layout.ROBOT_MARKERS)
    assert Drive(stage, scene(), configured(uavs=1, robot__footprint=CART)).run(1.5)[-1] > 0.5
    stage.until(lambda: robots)
    body = drawn(robots[-1])["robot"][0]
    corners = np.array([(point.x, point.y) for point in body.points])
    assert body.type == Marker.TRIANGLE_LIST and len(corners) == 6
    assert np.ptp(corners, axis=0) == pytest.approx([0.9, 0.5], abs=0.02)
    assert stage["mpc"].get_parameter("robot.footprint").value == CART


def test_the_speed_limits_can_be_lowered_and_restored_but_not_raised(stage):
    drive = Drive(stage, scene(), configured(uavs=1))

    def limit(value):
        return stage["mpc"].set_parameters([Parameter("robot.max_speed", value=value)])[0]

    assert drive.run(2.3)[-1] > 1 and limit(0.3).successful
    assert 0.25 < drive.run(1.5)[-1] <= 0.3
    assert "cannot be raised above the 1.2" in limit(2.0).reason
    assert "robot.max_speed must be" in limit(0.0).reason
    assert drive.run(0.5)[-1] <= 0.3 and limit(1.2).successful
    assert drive.run(1.5)[-1] > 1


def test_odometry_that_restarts_stops_the_robot_and_is_named(stage):
    reports, drive = stage.record(layout.DIAGNOSTICS), Drive(stage, scene(), configured(uavs=1))
    drive.run(4)
    x = drive.world.state.x
    drive.report = lambda s, stamp: compose.odometry(replace(s, x=s.x - x, y=s.y - 3), stamp, "map")
    assert drive.run(2)[-1] == 0 and drive.status == "odometry_jumped"
    stage.until(lambda: "no transform explains" in verdict(reports, "mpc"), "the cause")


def test_the_rviz_view_fits_what_the_nodes_publish(stage):
    stage.start(*layout.simulation(configured(scan__enabled=True), {"scenario": "corners"}))
    view = yaml.safe_load((Path(__file__).parents[2] / "rviz/dkoop.rviz").read_text())
    manager, observer = view["Visualization Manager"], stage.rig.node
    assert manager["Global Options"]["Fixed Frame"] == stage["world"].world.cameras.frame_id
    entries = [entry for entry in manager["Displays"] + manager["Tools"] if "Topic" in entry]
    assert len(entries) == 12
    for entry in entries:
        kind, topic = entry["Class"].split("/")[1], entry["Topic"]
        ends = (
            observer.get_subscriptions_info_by_topic
            if kind == "SetGoal"
            else observer.get_publishers_info_by_topic
        )
        (end,) = ends(topic["Value"])
        assert end.topic_type == RVIZ_TYPES[kind]
        sensor = topic["Value"].endswith(("grid", "scan", "odom"))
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


def test_a_view_of_many_pieces_is_drawn_by_its_outer_edge_alone():
    halves = Octagons.boxes(np.array([[1.0, 1], [3, 1]]), 0, 2, 2)
    marks = markers.of_forecast(open_ground(1.0), {0: halves}, None).markers
    (lines,) = (each for each in marks if each.ns == "uavs" and each.type == each.LINE_LIST)
    ends = np.reshape([(point.x, point.y) for point in lines.points], (-1, 2, 2))
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(12)
    assert (np.abs(ends.mean(axis=1) - (2, 1)) / (2, 1)).max(axis=1) == pytest.approx(
        0.94, abs=0.03
    )
