"""Nav2's parameter file."""

import pytest
import yaml

from dkoop_ros.errors import InputError
from dkoop_ros.files import nav2
from dkoop_ros.files.profiles import load_settings

FILE = """
bt_navigator: {ros__parameters: {default_server_timeout: 20, global_frame: map}}
controller_server:
  ros__parameters:
    goal_checker_plugins: [general]
    general: {xy_goal_tolerance: 0.5, yaw_goal_tolerance: 0.25}
local_costmap: {local_costmap: {ros__parameters: {robot_radius: 0.22}}}
collision_monitor: {ros__parameters: {base_frame_id: base, scan: {enabled: true}}}
velocity_smoother:
  ros__parameters:
    max_velocity: [0.26, 0.0, 1.0]
    min_velocity: [-0.1, 0.0, -1.0]
    max_accel: [2.5, 0.0, 3.2]
    max_decel: [-0.8, 0.0, -3.2]
"""
CLEARING = """
global_costmap: {global_costmap: {ros__parameters: {obstacle_layer: {scan: {inf_is_valid: %s}}}}}
"""


def read(tmp_path, text):
    (tmp_path / "nav2.yaml").write_text(text)
    return nav2.read_parameters(tmp_path / "nav2.yaml")


def test_the_overlay_lengthens_the_time_outs_and_keeps_all_else(tmp_path):
    merged, own = read(tmp_path, FILE), yaml.safe_load(FILE)
    navigator = merged.pop("bt_navigator")["ros__parameters"]
    assert navigator["default_server_timeout"] >= 1000 and navigator["global_frame"] == "map"
    assert navigator["wait_for_service_timeout"] >= 30_000
    assert merged.pop("global_costmap") == yaml.safe_load(CLEARING % "true")["global_costmap"]
    assert merged == {name: own[name] for name in own if name != "bt_navigator"}


def test_a_costmap_that_is_told_not_to_clear_by_empty_beams_keeps_to_that(tmp_path):
    text = FILE + CLEARING % "false"
    assert read(tmp_path, text)["global_costmap"] == yaml.safe_load(text)["global_costmap"]


def test_the_robot_is_the_one_that_nav2_knows(tmp_path):
    assert nav2.settings_of(read(tmp_path, FILE), "jazzy") == pytest.approx(
        {
            "enable_stamped_cmd_vel": False,
            "robot.radius": 0.22,
            "robot.max_speed": 0.26,
            "robot.max_reverse": 0.1,
            "robot.max_turn_rate": 1.0,
            "robot.max_acceleration": 0.8,
            "robot.max_turn_acceleration": 3.2,
            "control.goal_tolerance": 0.3,
            "control.yaw_tolerance": 0.15,
        }
    )
    assert nav2.settings_of(read(tmp_path, FILE), "kilted")["enable_stamped_cmd_vel"]


def test_only_our_own_section_of_it_gives_settings_and_they_come_first(tmp_path):
    (file := tmp_path / "p.yaml").write_text(FILE + "mpc: {ros__parameters: {robot.radius: 0.4}}")
    settings = load_settings(params_file=file, defaults={"robot.radius": 0.2, "uavs": 2})
    assert (settings.robot.radius, settings.uavs, settings.scan.enabled) == (0.4, 2, False)


def test_a_footprint_comes_before_the_radius(tmp_path):
    text = FILE.replace("0.22", "0.22, footprint: '[[0.4, 0.3], [-0.2, 0.3], [-0.2, -0.3]]'")
    found = nav2.settings_of(read(tmp_path, text), "jazzy")
    assert found["robot.radius"] == pytest.approx(0.5)
    assert load_settings(defaults=found).robot.body.nose == 0.4
    (file := tmp_path / "p.yaml").write_text("robot: {radius: 0.6}")
    assert load_settings(params_file=file, defaults=found).robot.body.nose == 0.6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("robot: {radius: 0.3}", "none for bt_navigator"),
        ("[1, 2", "not readable as YAML"),
        (FILE.replace("[0.26, 0.0, 1.0]", "fast"), "cannot take the robot"),
        (FILE.replace("0.26", "99"), "robot.max_speed"),
    ],
)
def test_a_file_that_will_not_do_is_refused_by_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        nav2.settings_of(read(tmp_path, text), "jazzy")


def test_the_placeholders_of_nav2s_bringup_are_filled_in(tmp_path):
    (tmp_path / "nav2.yaml").write_text(
        FILE + "global_costmap: {keepout: {enabled: KEEPOUT_ZONE_ENABLED}, "
        "speed: {enabled: SPEED_ZONE_ENABLED}, topic: <robot_namespace>/scan}"
    )
    for namespace, topic in (("", "/scan"), ("r1", "/r1/scan")):
        costmap = nav2.read_parameters(tmp_path / "nav2.yaml", namespace)["global_costmap"]
        off, underlay = {"enabled": False}, yaml.safe_load(CLEARING % "true")["global_costmap"]
        assert costmap == {"keepout": off, "speed": off, "topic": topic, **underlay}


def test_the_topics_are_those_that_nav2_reads(tmp_path):
    stock = FILE.replace("global_frame: map", "odom_topic: /odom")
    assert nav2.topics_of(read(tmp_path, stock)) == {}
    own = stock.replace("/odom", "/ekf").replace(
        "    general:", "    speed_limit_topic: slow\n    general:"
    )
    assert nav2.topics_of(read(tmp_path, own)) == {"odom": "/ekf", "speed_limit": "slow"}
