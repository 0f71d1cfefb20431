"""The UAV and predictor nodes on a bag's grids and scans, which `ros2 bag play` publishes."""

import sys
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, LogInfo

from dkoop_ros.errors import InputError
from dkoop_ros.nodes import layout
from dkoop_ros.settings import Rule
from dkoop_ros.tools.bags import playback
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.runner import launching

RATE = Rule(float, low=0.001, high=1000)
PAUSE = "ros2 service call /rosbag2_player/toggle_paused rosbag2_interfaces/srv/TogglePaused"
ARGUMENTS = {
    "bag": ("", "A rosbag2 folder or file"),
    "topics": ("", "The grid topics, with commas between; empty finds them"),
    "odom": ("", "With a scan: its odometry's topic; empty finds it"),
    "rate": ("1.0", "Speed of the playback"),
    "loop": ("false", "Start again at the end"),
}


def build(values: dict[str, str]) -> list[Any]:
    if not values["bag"]:
        raise InputError("give the bag to play, as bag:=PATH")
    rate, loop = RATE.check("rate", values["rate"]), launching.flag(values, "loop")
    bag = Bag(Path(values["bag"]))
    topics, own, scans = launching.names(values, "topics"), {}, []
    if values["scan"]:
        topics = bag.grids_beside_scan(topics, values["uavs"])
        scans = bag.scan_topics(values["scan"])
        own = {"scan": scans[0], "odom": bag.odometry_topic(values["odom"])}
        if not own["odom"] and not bag.transform_topics:
            raise InputError(
                f"{bag.path} has no odometry or tf to place its scans: try dkoop replay"
            )
        own = {name: topic for name, topic in own.items() if topic}
        uavs = values["uavs"] if topics else "0"
        values = {**values, **own, "scan": ",".join(scans), "uavs": uavs}
    else:
        topics = bag.grid_topics(topics)
    if static := bag.map_topic(topics):
        own, values = {**own, "map": static}, {**values, "map_topic": static}
    settings = launching.configure(values, topics)
    playback.check(bag)
    options, clock = playback.clock_options(bag, topics or scans)
    robot = playback.robot_topics(bag) | own

    # Only the sensors and what shows them are played: a recorded cmd_vel must never reach a robot.
    play = ["ros2", "bag", "play", str(bag.playable), *options, "--rate", str(rate)]
    play += ["--start-paused", "--disable-keyboard-controls", *(["--loop"] if loop else [])]
    play += ["--topics", *topics, *bag.update_topics(topics), *bag.transform_topics]
    play += [*robot.values(), *scans[1:], *clock]
    cue = [
        sys.executable,
        "-m",
        "dkoop_ros.tools.runner.cue",
        str(settings.uavs),
        values["namespace"],
    ]
    specs = layout.forecasters(settings, True, topics)
    return [
        *launching.actions(specs, settings, values, playback.ground(bag, topics), robot),
        ExecuteProcess(cmd=play, output="screen", on_exit=launching.needed("ros2 bag play")),
        ExecuteProcess(cmd=cue, name="cue", output="screen"),
        LogInfo(msg=f"To pause, and to go on: {PAUSE}"),
    ]


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
