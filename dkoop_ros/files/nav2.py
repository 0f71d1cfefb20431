"""Nav2's parameter file: our overlay on it, and what it says of the robot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from dkoop_ros.errors import InputError
from dkoop_ros.files.text import CONFIG, MAX_YAML_BYTES, read_text
from dkoop_ros.geometry.footprint_text import is_empty
from dkoop_ros.settings import DEFAULT_ROBOT, RULES, RobotSettings

OVERLAY = CONFIG / "nav2" / "overlay.yaml"
UNDERLAY = OVERLAY.with_name("underlay.yaml")
FIRST_STAMPED = "kilted"  # the first distribution whose Nav2 expects TwistStamped
ARRIVING = 0.6  # of the goal checker's tolerances, which leaves room to brake in
# Kilted's stock file has these for booleans. The servers of their masks are not started here.
PLACEHOLDERS = {"KEEPOUT_ZONE_ENABLED": False, "SPEED_ZONE_ENABLED": False}
TOPICS = {  # the nodes whose NAME_topic we take, in order
    "odom": ("controller_server", "bt_navigator", "velocity_smoother"),
    "speed_limit": ("controller_server",),
}


def read_file(path: Path, namespace: str = "") -> Any:
    """With the placeholders filled in that only Nav2's bringup_launch.py would."""
    text = read_text(path, MAX_YAML_BYTES)
    text = text.replace("<robot_namespace>", f"/{namespace.strip('/')}".rstrip("/"))
    try:
        return _filled(yaml.safe_load(text))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not readable as YAML: {' '.join(str(error).split())}") from None


def read_parameters(path: Path, namespace: str = "") -> dict[str, Any]:
    """Between the underlay and the overlay."""
    if not _section(content := read_file(path, namespace), "bt_navigator"):
        raise InputError(f"{path}: no parameter file of Nav2, as it has none for bt_navigator")
    return _merged(_merged(read_file(UNDERLAY), content), read_file(OVERLAY))


def topics_of(parameters: Any) -> dict[str, str]:
    """By our names: those that differ from them. Stock files have both `odom` and `/odom`."""
    found = {}
    for name, nodes in TOPICS.items():
        given = (str(_section(parameters, node).get(f"{name}_topic", name)) for node in nodes)
        if topic := next((topic for topic in given if topic.lstrip("/") != name), ""):
            found[name] = topic
    return found


def settings_of(parameters: Mapping[str, Any], distribution: str) -> dict[str, Any]:
    """Our settings for the same robot. A plan must not count on more than the smoother lets by."""
    smoother, server = (_section(parameters, n) for n in ("velocity_smoother", "controller_server"))
    stamped = smoother.get("enable_stamped_cmd_vel", distribution >= FIRST_STAMPED)
    found = {"enable_stamped_cmd_vel": stamped}
    try:
        found |= _body(_section(parameters.get("local_costmap"), "local_costmap"))
        forward, _, turn = _limits(smoother, "max_velocity", [0.5, 0, 2.5])
        found["robot.max_speed"], found["robot.max_turn_rate"] = forward, turn
        found["robot.max_reverse"] = _limits(smoother, "min_velocity", [0.5])[0]
        changes = (_limits(smoother, name, [2.5])[0] for name in ("max_accel", "max_decel"))
        found["robot.max_acceleration"] = min(DEFAULT_ROBOT.max_acceleration, *changes)
        turns = (_limits(smoother, name, [2.5, 0, 3.2])[-1] for name in ("max_accel", "max_decel"))
        found["robot.max_turn_acceleration"] = min(turns)
        checker = server.get(server.get("goal_checker_plugins", ["goal_checker"])[0], {})
        for ours, theirs in (("goal", "xy_goal"), ("yaw", "yaw_goal")):
            name, tolerance = f"control.{ours}_tolerance", checker.get(f"{theirs}_tolerance", 0.25)
            found[name] = min(max(ARRIVING * tolerance, RULES[name].low), RULES[name].high)
        return {name: RULES[name].check(name, value) for name, value in found.items()}
    except (TypeError, ValueError, LookupError, AttributeError, yaml.YAMLError) as error:
        raise InputError(f"cannot take the robot from Nav2's parameters: {error}") from None


def _body(costmap: Mapping[str, Any]) -> dict[str, Any]:
    """Its footprint, with the circle round that; or else its radius."""
    if not is_empty(footprint := str(costmap.get("footprint", ""))):
        radius = RobotSettings(footprint=footprint).body.radius
        return {"robot.footprint": footprint, "robot.radius": radius}
    return {"robot.radius": radius} if (radius := float(costmap.get("robot_radius", 0))) else {}


def _limits(smoother: Mapping[str, Any], name: str, default: list[float]) -> list[float]:
    """Their sizes for x, y and the turn, which is the last of three or of six."""
    sizes = [abs(float(value)) for value in smoother.get(name, default)]
    return [*sizes[:2], sizes[-1]]


def _section(parameters: Any, node: str) -> dict[str, Any]:
    for key in (node, "ros__parameters"):
        parameters = parameters.get(key) if isinstance(parameters, dict) else None
    return parameters if isinstance(parameters, dict) else {}


def _filled(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _filled(value) for key, value in content.items()}
    return PLACEHOLDERS.get(content, content) if isinstance(content, str) else content


def _merged(below: Any, above: Any) -> Any:
    if not isinstance(below, dict) or not isinstance(above, dict):
        return above
    return below | {key: _merged(below.get(key), value) for key, value in above.items()}
