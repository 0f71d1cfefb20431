"""The shipped RViz view, fitted to one launch."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from dkoop_ros.arrays import Array
from dkoop_ros.nodes import layout
from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.settings import Settings

PIXELS = (960, 740)  # of the shipped window that an area may fill


def fitted(
    view: Mapping[str, Any],
    settings: Settings,
    specs: Sequence[NodeSpec],
    area: Array | None = None,
    renamed: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """With the nodes' grids, topics and frame. It shows the `area`, or else follows the robot."""
    result, topics = deepcopy(dict(view)), dict(renamed or {})
    for spec in specs:
        if spec.executable in ("uav", "predictor", "mpc"):
            topics.update(spec.remappings)
    manager, kinds = result["Visualization Manager"], {spec.executable for spec in specs}
    mapped = settings.uavs or "world" in kinds or topics.get(layout.PLAN.name)
    manager["Global Options"]["Fixed Frame"] = settings.frame_id or ("map" if mapped else "odom")
    displays = {display["Name"]: display for display in manager["Displays"]}
    model = displays["UAV 0 grid"]
    displays = {name: d for name, d in displays.items() if not name.startswith("UAV")}
    if "mpc" not in kinds:  # which would draw the robot
        _show_robot(displays["Odometry"], settings.robot.body.radius)
    for index, topic in enumerate(layout.grid_topics(settings)):
        grid = displays[f"UAV {index} grid"] = {**deepcopy(model), "Name": f"UAV {index} grid"}
        grid["Topic"]["Value"] = topic.name
    for index, topic in enumerate(layout.scan_topics(settings)):
        name = f"Scan {index + 1}" if index else "Scan"
        displays[name] = {**deepcopy(displays["Scan"]), "Name": name}
        displays[name]["Topic"]["Value"] = topic.name
    for display in displays.values():
        display["Topic"]["Value"] = topics.get(display["Topic"]["Value"], display["Topic"]["Value"])
    manager["Displays"] = list(displays.values())
    if area is not None:
        (x, y), size = ((area[:2] + area[2:]) / 2).tolist(), area[2:] - area[:2]
        place = {"Target Frame": "<Fixed Frame>", "X": x, "Y": y}
        manager["Views"]["Current"] |= {**place, "Scale": float(min(PIXELS / size))}
    return result


def _show_robot(display: dict[str, Any], radius: float) -> None:
    """As an arrow that reaches from its centre to its nose, and is as wide as it."""
    display |= {"Enabled": True, "Value": True}
    display["Shape"] |= {"Head Length": 2 * radius, "Head Radius": 2 * radius}
