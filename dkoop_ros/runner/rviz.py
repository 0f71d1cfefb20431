"""The shipped RViz view, fitted to one launch."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from dkoop_ros.nodes import layout
from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.settings import Settings


def fitted(
    view: Mapping[str, Any], settings: Settings, specs: Sequence[NodeSpec]
) -> dict[str, Any]:
    """With a display for each of the nodes' grids, and their topics and frame."""
    result, renamed = deepcopy(dict(view)), dict[str, str]()
    for spec in specs:
        if spec.executable in ("uav", "predictor", "mpc"):
            renamed.update(spec.remappings)
    manager = result["Visualization Manager"]
    mapped = settings.uavs or any(spec.executable == "world" for spec in specs)
    manager["Global Options"]["Fixed Frame"] = settings.frame_id or ("map" if mapped else "odom")
    others = [d for d in manager["Displays"] if not d["Topic"]["Value"].endswith(layout.GRID.name)]
    others = [d for d in others if settings.scan.enabled or d["Topic"]["Value"] != layout.SCAN.name]
    model, grids = manager["Displays"][0], []
    for index, topic in enumerate(layout.grid_topics(settings)):
        grids.append({**deepcopy(model), "Name": f"UAV {index} grid"})
        grids[-1]["Topic"]["Value"] = topic.name
    manager["Displays"] = grids + others
    for display in manager["Displays"]:
        name = display["Topic"]["Value"]
        display["Topic"]["Value"] = renamed.get(name, name)
    return result
