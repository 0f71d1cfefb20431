"""The camera, UAV, predictor and MPC nodes, for real sensors and a real robot."""

from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.io.homographies import read_homography
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.nodes import launching, layout

ARGUMENTS = {
    "topics": ("", "The grid topics, with commas between; empty is uav_0/grid and so on"),
    "cameras": ("", "In place of grids: image or detection topics, each for a camera node"),
    "homographies": ("", "A homography file for each camera; empty takes camera_info and a pose"),
    "poses": ("", "A pose topic for each camera; empty is `pose`, beside its image"),
    "use_sim_time": ("false", "Take the time from /clock"),
}


def build(values: dict[str, str]) -> list[Any]:
    topics, cameras, poses = (
        values[name].replace(",", " ").split() for name in ("topics", "cameras", "poses")
    )
    files = [name.strip() for name in values["homographies"].split(",") if name.strip()]
    if topics and cameras:
        raise InputError("give topics or cameras, not both")
    for file in files:
        read_homography(Path(file))  # a bad file stops the launch before any node starts
    fleet = layout.fleet_for(topics or cameras, values["uavs"])
    settings = load_settings(values["profile"], values["params_file"], fleet)
    sim_time = launching.flag(values, "use_sim_time")
    specs = layout.cameras(settings, sim_time, cameras, files, poses)
    return launching.actions([*layout.stack(settings, sim_time, topics), *specs], values)


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
