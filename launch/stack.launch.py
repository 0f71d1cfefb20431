"""The UAV, predictor and MPC nodes, for real sensors and a real robot."""

from typing import Any

from dkoop_ros.io.profiles import load_settings
from dkoop_ros.nodes import launching, layout

ARGUMENTS = {
    "topics": ("", "The grid topics, with commas between; empty is uav_0/grid and so on"),
    "use_sim_time": ("false", "Take the time from /clock"),
}


def build(values: dict[str, str]) -> list[Any]:
    topics = values["topics"].replace(",", " ").split()
    fleet = layout.fleet_for(topics, values["uavs"])
    settings = load_settings(values["profile"], values["params_file"], fleet)
    sim_time = launching.flag(values, "use_sim_time")
    return launching.actions(layout.stack(settings, sim_time, topics), values)


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
