"""The camera, UAV, predictor and MPC nodes, for real sensors and a real robot."""

from typing import Any

from dkoop_ros.tools.runner import launching


def build(values: dict[str, str]) -> list[Any]:
    settings, specs = launching.stack(values)
    return launching.actions(specs, settings, values)


def generate_launch_description() -> Any:
    return launching.describe(launching.SENSORS, build)
