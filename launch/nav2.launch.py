"""The stack in the place of Nav2's controller server. See docs/nav2-interface.md."""

from pathlib import Path
from typing import Any

from dkoop_ros.files import nav2
from dkoop_ros.nodes import layout
from dkoop_ros.tools.runner import launching

ARGUMENTS = {
    **launching.SENSORS,
    "actions": ("follow_path", "What to serve: follow_path, navigate_to_pose, or both"),
    "cmd_vel": ("cmd_vel_nav", "Where commands go; this is what Nav2's velocity smoother reads"),
}


def build(values: dict[str, str]) -> list[Any]:
    if file := values["params_file"]:  # which may be Nav2's
        values = launching.with_nav2_topics(values, nav2.read_file(Path(file), values["namespace"]))
    settings, specs = launching.stack(values)
    topics = {"cmd_vel": layout.check_name("cmd_vel", values["cmd_vel"])}
    return launching.actions(layout.beside_nav2(specs, values["actions"], topics), settings, values)


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
