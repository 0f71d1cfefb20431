"""The UAV and predictor nodes on a bag's grids, which `ros2 bag play` publishes."""

from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess

from dkoop_ros.bags.bag import Bag
from dkoop_ros.errors import InputError
from dkoop_ros.nodes import layout
from dkoop_ros.runner import launching
from dkoop_ros.settings import Rule

RATE = Rule(float, low=0.001, high=1000)
ARGUMENTS = {
    "bag": ("", "A rosbag2 folder or file"),
    "topics": ("", "The grid topics, with commas between; empty finds them"),
    "rate": ("1.0", "Speed of the playback"),
    "loop": ("false", "Start again at the end"),
}


def build(values: dict[str, str]) -> list[Any]:
    if not values["bag"]:
        raise InputError("give the bag to play, as bag:=PATH")
    rate, loop = RATE.check("rate", values["rate"]), launching.flag(values, "loop")
    bag = Bag(Path(values["bag"]))
    topics = bag.grid_topics(launching.names(values, "topics"))
    settings = launching.configure(values, topics)
    # Only the grids and what places them are played: a recorded cmd_vel must never reach a robot.
    play = ["ros2", "bag", "play", str(bag.playable), "--clock", "40", "--delay", "5"]
    play += ["--rate", str(rate), *(["--loop"] if loop else [])]
    play += ["--topics", *topics, *bag.update_topics(topics), *bag.transform_topics]
    player = ExecuteProcess(cmd=play, output="screen", on_exit=launching.needed("ros2 bag play"))
    return [
        *launching.actions(layout.forecasters(settings, True, topics), settings, values),
        player,
    ]


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
