"""The whole stack, and a simulated world to drive in."""

from typing import Any

from dkoop_ros.nodes import layout
from dkoop_ros.tools.files.scenarios import BUILT_IN, load_scene
from dkoop_ros.tools.runner import launching

ARGUMENTS = {
    "scenario": (BUILT_IN, "A scenario's name or file"),
    "map": ("", "A map_server YAML file, in place of the scenario's own"),
}


def build(values: dict[str, str]) -> list[Any]:
    settings = launching.configure(values)
    scene: dict[str, Any] = {name: values[name] for name in ARGUMENTS}
    area = load_scene(**scene).area  # a bad file stops the launch before any node starts
    return launching.actions(layout.simulation(settings, scene), settings, values, area)


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
