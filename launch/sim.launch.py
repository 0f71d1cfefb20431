"""The whole stack, and a simulated world to drive in."""

from typing import Any

from dkoop_ros.files.scenarios import BUILT_IN, load_scene
from dkoop_ros.nodes import layout
from dkoop_ros.runner import launching

ARGUMENTS = {"scenario": (BUILT_IN, "A scenario's name or file")}


def build(values: dict[str, str]) -> list[Any]:
    settings = launching.configure(values)
    load_scene(values["scenario"])  # a bad file stops the launch before any node starts
    return launching.actions(
        layout.simulation(settings, {"scenario": values["scenario"]}), settings, values
    )


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
