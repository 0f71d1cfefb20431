"""What `ros2 bag play` needs to play a bag to the nodes, and what RViz needs to show it."""

import itertools
from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.bags.bag import ODOMETRY, Bag

CLOCK = "/clock"
SKEW = 5.0  # s between the stamps and the times of recording, from which those are of two clocks
LOOKED_AT = 50  # messages
SHOWN = {"robot/markers": "visualization_msgs/msg/MarkerArray", "plan": "nav_msgs/msg/Path"}


def check(bag: Bag) -> None:
    """Raises InputError, with the remedy, for a bag that rosbag2 cannot open."""
    instead = "`dkoop replay` reads it as it is"
    if bag.ros1:
        raise InputError(f"{bag.path} is a ROS 1 bag: convert it with rosbags-convert; {instead}")
    folder = bag.playable
    if folder.is_dir() and not (folder / "metadata.yaml").exists():
        storage = "sqlite3" if any(folder.glob("*.db3*")) else "mcap"
        raise InputError(
            f"{folder} has no metadata.yaml, as when the recording was killed. "
            f"First run `ros2 bag reindex {folder} -s {storage}`; {instead}"
        )


def clock_options(bag: Bag, sensors: Sequence[str]) -> tuple[list[str], list[str]]:
    """The player's options and topics that make /clock agree with the sensors' stamps."""
    first = itertools.islice(bag.messages(sensors), LOOKED_AT)
    skews = [time - messages.read_stamp(message.header.stamp, time) for _, time, message in first]
    if not skews or abs(skew := float(np.median(skews))) < SKEW:
        return ["--clock", "40"], []
    if bag.topics.get(CLOCK, ("", 0))[1]:  # a simulation, recorded by the wall clock
        return [], [CLOCK]
    raise InputError(
        f"{bag.path}: its stamps are {abs(skew):.3g} s off its times of recording, and it has no "
        "/clock. Record with `ros2 bag record --use-sim-time`, or use `dkoop replay --rate 1`"
    )


def robot_topics(bag: Bag) -> dict[str, str]:
    """Those that show the robot, by their usual names. None of them can move one."""
    found: dict[str, str] = {}
    for name, kind in {**SHOWN, "odom": ODOMETRY}.items():
        fitting = [t for t, (k, _) in bag.topics.items() if k == kind and t.endswith(f"/{name}")]
        found |= {name: fitting[0]} if len(fitting) == 1 else {}
    return found


def ground(bag: Bag, grids: Sequence[str]) -> Array | None:
    """The low and the high corner round the first grids, if there are any."""
    corners: list[Array] = []
    for _, time, message in itertools.islice(bag.messages(grids), LOOKED_AT):
        try:
            corners += messages.read_grid(message, time).outline().bounds
        except InputError:  # the UAV will say why
            continue
    return np.r_[np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))] if corners else None
