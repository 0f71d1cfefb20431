"""Measurements on real nodes, each a process. The world node runs here, to time its sensors."""

import contextlib
import itertools
import json
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from geometry_msgs.msg import PoseStamped
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message

from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout, wiring
from dkoop_ros.nodes.readers import messages
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.nodes.world import WorldNode
from dkoop_ros.tools.progress import counted
from dkoop_ros.tools.runner.processes import Rig, rig
from dkoop_ros.tools.studies.bench import scans
from dkoop_ros.tools.studies.bench.growth import PEOPLE, fleet_area, forecast_error

COLD_FRAMES = 5  # these run each code path for the first time, and are reported apart


class TimedWorld(WorldNode):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.sent: dict[float, float] = {}  # when, by the stamp
        self.scanned: dict[float, float] = {}

    def publish_scan(self, scan: Scan) -> None:
        self.scanned[round(scan.stamp, 2)] = time.perf_counter()
        super().publish_scan(scan)

    def publish_grids(self, grids: list[Grid]) -> None:
        self.sent[round(grids[0].stamp, 2)] = time.perf_counter()
        super().publish_grids(grids)


def measure(scratch: Path, quick: bool) -> dict[str, Any]:
    def scenario(area: list[float], people: int) -> str:
        scene = {"area": area, "start": [1, 1], "goal": [5, 5], "wanderers": {"count": people}}
        (scratch / "scene.yaml").write_text(json.dumps(scene))
        return str(scratch / "scene.yaml")

    built_in = _observe("", 3, 5.0 if quick else 24.0)
    sides, fleets = ((), ()) if quick else ((30, 300, 1000), (3, 5, 8))
    cells = [_observe(scenario([0, 0, 0.6 * side, 0.2 * side], 12), 3, 5.0) for side in sides]
    uavs = [_observe(scenario(fleet_area(n), PEOPLE * n), n, 12.0) for n in fleets]
    keys = ("cells", "largest_node_mb", "consensus_bytes", "latency_ms_p50")
    fleet_keys = ("uavs", "bytes_per_second", "round_ms", "ade", "latency_ms_p50")
    return {
        "dds_latency_ms_p50": built_in["latency_ms_p50"],
        "dds_latency_ms_p99": built_in["latency_ms_p99"],
        "dds_latency_ms_cold": built_in["latency_ms_cold"],
        "launch_to_command_s": _launch_to_command(),
        **_scan_to_command(4.0 if quick else 18.0),
        "cells_on_nodes": [{key: row[key] for key in keys} for row in cells or [built_in]],
        "uavs_on_nodes": [{key: row[key] for key in fleet_keys} for row in uavs or [built_in]],
    }


def soak(seconds: float) -> dict[str, dict[str, Any]]:
    """A robot with a scan shuttles across the built-in scene. Then the world stops."""
    with _running("", Settings().updated({"scan.enabled": True})) as (nodes, world):
        scene, goals = world.world.scene, wiring.publisher(nodes.node, layout.GOAL)
        ends = itertools.cycle([scene.start, scene.goal])

        def turn_round(status: Any) -> None:
            if status.data == "arrived":
                goals.publish(PoseStamped(pose=compose.pose(*next(ends))))

        wiring.subscription(nodes.node, layout.STATUS, turn_round)
        processes = {name: psutil.Process(child.pid) for name, child in nodes.children.items()}
        results: dict[str, dict[str, Any]] = {name: {"mb": []} for name in processes}

        def load(key: str) -> None:
            for name, process in processes.items():
                results[name][key] = process.cpu_percent()  # since the call before

        load("busy_percent")
        for _ in counted(range(100), "soaking", 100):
            nodes.spin_for(seconds / 100)
            for name, process in processes.items():
                results[name]["mb"].append(process.memory_info().rss / 1e6)
        load("busy_percent")
        nodes.executor.remove_node(world)
        nodes.spin_for(min(seconds, 15.0))
        load("idle_percent")
    for node in results.values():
        node.update(mb_after_first_tenth=node["mb"][9], mb_at_end=node["mb"][-1])
    return results


@contextlib.contextmanager
def _running(scenario: str, settings: Settings) -> Iterator[tuple[Rig, TimedWorld]]:
    *stack, spec = layout.simulation(settings, {"scenario": scenario})
    with rig() as nodes:
        nodes.start(stack)
        overrides = [Parameter(name, value=value) for name, value in spec.parameters.items()]
        world = TimedWorld(context=nodes.node.context, parameter_overrides=overrides)
        nodes.executor.add_node(world)
        try:
            nodes.spin_until(lambda: world.sent, "the nodes to start")
            yield nodes, world
        finally:
            world.destroy_node()


def _launch_to_command() -> float:
    """Seconds from starting three UAVs, the predictor and the MPC, to a command that moves."""
    settings, speeds = Settings().updated({"world.warm_up": 0.4}), list[float]()
    started = time.perf_counter()
    with _running("", settings) as (nodes, _):
        topic = layout.cmd_vel(settings)
        wiring.subscription(nodes.node, topic, lambda m: speeds.append(m.linear.x))
        nodes.spin_until(lambda: any(speeds), "the first command")
        return time.perf_counter() - started


def _scan_to_command(seconds: float) -> dict[str, float]:
    """From publishing a scan to the first command after its forecast, beside three UAVs."""
    settings = Settings().updated({**scans.SETTINGS, "world.warm_up": 0.8})
    waiting, delays = list[float](), list[float]()
    with _running("", settings) as (nodes, world):

        def forecast(cloud: Any) -> None:
            sent = world.scanned.get(round(messages.read_stamp(cloud.header.stamp), 2))
            if sent and world.world.time > 0.5:
                waiting.append(sent)

        def command(_: Any) -> None:
            delays.extend(1e3 * (time.perf_counter() - sent) for sent in waiting)
            waiting.clear()

        wiring.subscription(nodes.node, layout.POLYTOPES, forecast)
        wiring.subscription(nodes.node, layout.cmd_vel(settings), command)
        nodes.spin_until(lambda: world.world.time > seconds, "the run's end", 10 * seconds + 30)
    return {f"scan_to_command_ms_p{p}": float(np.percentile(delays, p)) for p in (50, 99)}


def _observe(scenario: str, uavs: int, seconds: float) -> dict[str, Any]:
    settings = Settings(uavs=uavs).updated({"world.warm_up": 0.8})
    heard: dict[str, list[tuple[float, bytes]]] = defaultdict(list)
    watched = [layout.POLYTOPES, layout.CONSENSUS.of(0), layout.SHARE.of(0), layout.FLOW.of(0)]

    def note(name: str, data: bytes) -> None:
        heard[name].append((time.perf_counter(), data))

    with _running(scenario, settings) as (nodes, world):
        for topic in watched:
            wiring.subscription(nodes.node, topic, partial(note, topic.name), raw=True)
        nodes.spin_until(lambda: world.world.time > seconds, "the run's end", 10 * seconds + 30)
        memory = max(
            psutil.Process(child.pid).memory_info().rss for child in nodes.children.values()
        )
    clouds, consensus, shares, flows = (heard[topic.name] for topic in watched)

    forecasts: dict[float, Forecast] = {}
    latency = {}
    for arrival, data in clouds:  # should a frame be forecast twice, the later one counts
        forecast = messages.read_forecast(
            deserialize_message(data, wiring.message_type(watched[0]))
        )
        stamp = round(forecast.stamp, 2)
        latency[stamp] = 1e3 * (arrival - world.sent[stamp])
        forecasts[stamp] = replace(forecast, stamp=stamp - world.world.epoch)
    rounds = defaultdict(list)
    for arrival, data in consensus:
        said = messages.read_consensus(deserialize_message(data, wiring.message_type(watched[1])))
        rounds[said.estimate.stamp].append(arrival)
    scene, delays = world.world.scene, list(latency.values())
    return {
        "uavs": uavs,
        "cells": world.world.cameras.views(0, 0)[0].cells.size,
        "largest_node_mb": memory / 1e6,
        "consensus_bytes": len(consensus[-1][1]),
        "bytes_per_second": sum(len(data) for _, data in consensus + shares + flows)
        / (len(shares) * scene.period),
        "round_ms": 1e3
        * float(np.median([np.ptp(t) / (len(t) - 1) for t in rounds.values() if len(t) > 1])),
        "ade": forecast_error(scene, forecasts.values(), seconds),
        "latency_ms_p50": float(np.median(delays[COLD_FRAMES:])),
        "latency_ms_p99": float(np.percentile(delays[COLD_FRAMES:], 99)),
        "latency_ms_cold": max(delays[:COLD_FRAMES]),
    }
