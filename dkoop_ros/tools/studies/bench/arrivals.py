"""What a large map or a long route does to the commands of a robot under way, on real nodes."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from rclpy.serialization import serialize_message

from dkoop_ros.errors import RunError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout, wiring
from dkoop_ros.settings import Settings
from dkoop_ros.tools.runner.processes import rig

SIDE, RESOLUTION, RACKS = 200.0, 0.05, 10.0  # m: the map, its cells, and between its long walls
POSES = 40_000
PAUSE = 1.5  # s after each message


def measure(scratch: Path, quick: bool) -> dict[str, float]:
    """The longest time between two commands, less the control period; and the largest node."""
    start, goal = np.array([5.0, 5.0]), np.array([SIDE - 5, 5.0])
    scene = {"area": [0, 0, SIDE, RACKS], "start": start.tolist(), "goal": goal.tolist()}
    (scratch / "aisle.yaml").write_text(json.dumps({**scene, "time_limit": 100}))
    settings = Settings().updated({"uavs": 0, "scan.enabled": True, "world.warm_up": 1})
    route = compose.path(compose.header(0, "map"), np.linspace(start, goal, POSES), np.zeros(POSES))
    large = {layout.MAP: compose.grid(_site()), layout.ROUTE: route}
    large = {topic: serialize_message(message) for topic, message in large.items()}
    times, speeds, results = list[float](), list[float](), {}

    def note(twist: Any) -> None:
        times.append(time.perf_counter())
        speeds.append(twist.linear.x)

    with rig() as nodes:
        nodes.start(layout.simulation(settings, {"scenario": str(scratch / "aisle.yaml")}))
        publishers = {topic: wiring.publisher(nodes.node, topic) for topic in large}
        wiring.subscription(nodes.node, layout.cmd_vel(settings), note)
        nodes.spin_until(lambda: max(speeds, default=0) > 1, "the robot to be under way")
        for topic, publisher in publishers.items():
            nodes.spin_for(PAUSE)
            first = len(times) - 1
            for _ in range(2 if quick else 6):
                publisher.publish(large[topic])
                nodes.spin_for(PAUSE)
            if min(speeds[first:]) <= 0:
                raise RunError(f"the robot has stopped for a message on {topic.name}")
            delay = np.diff(times[first:]).max() - settings.control.period
            results[f"{topic.name}_delay_ms"] = 1e3 * float(delay)
        memory = [psutil.Process(child.pid).memory_info().rss for child in nodes.children.values()]
    return {**results, "largest_node_mb_on_map": max(memory) / 1e6}


def _site() -> Grid:
    cells = np.zeros((round(SIDE / RESOLUTION),) * 2, dtype=np.int8)
    cells[:: round(RACKS / RESOLUTION)] = 100
    return Grid(0.0, "map", (0.0, 0.0, 0.0), RESOLUTION, cells)
