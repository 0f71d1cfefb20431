"""The UAV and predictor nodes on a bag's grids, which `ros2 bag play` publishes."""

from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, Shutdown

from dkoop_ros.errors import InputError
from dkoop_ros.io.bags import Bag
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.nodes import launching, layout

ARGUMENTS = {
    "bag": ("", "A rosbag2 folder or file"),
    "topics": ("", "The grid topics, with commas between; empty finds them"),
    "rate": ("1.0", "Speed of the playback"),
    "loop": ("false", "Start again at the end"),
}


def build(values: dict[str, str]) -> list[Any]:
    if not values["bag"]:
        raise InputError("give the bag to play, as bag:=PATH")
    topics = Bag(Path(values["bag"])).grid_topics(values["topics"].replace(",", " ").split())
    fleet = layout.fleet_for(topics, values["uavs"])
    settings = load_settings(values["profile"], values["params_file"], fleet)
    # Only the grids are played: a recorded cmd_vel must never reach a robot.
    play = ["ros2", "bag", "play", values["bag"], "--clock", "40", "--delay", "5"]
    play += ["--rate", values["rate"], *["--loop"] * launching.flag(values, "loop")]
    player = ExecuteProcess(cmd=[*play, "--topics", *topics], output="screen", on_exit=Shutdown())
    return [*launching.actions(layout.forecasters(settings, True, topics), values), player]


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
