"""Growth with cells, UAVs and obstacles, in one process."""

import math
import time
import tracemalloc
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from dkoop_ros.fleet.uav import Gossip, Uav
from dkoop_ros.forecast.polytopes import Forecast
from dkoop_ros.models.lifting import Share
from dkoop_ros.nodes import compose
from dkoop_ros.settings import Settings
from dkoop_ros.sim.cameras import Cameras
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import Scene, Scripted, wanderers
from dkoop_ros.studies.bench.cycles import timed_trip
from dkoop_ros.studies.scoring import AFTER, score, watch

VIEW, PEOPLE = 10.0, 4  # each UAV of a growing fleet adds a square of this side, and these people


def measure(quick: bool) -> dict[str, Any]:
    return {
        "cells": [_cells(side) for side in ((30, 300) if quick else (30, 100, 300, 600, 1000))],
        "uavs": [
            _uavs(n, 9.0 if quick else 20.0) for n in ((3, 8) if quick else (3, 8, 16, 32, 64))
        ],
        "obstacles": [
            _obstacles(n, 3.0 if quick else 15.0)
            for n in ((12, 200) if quick else (12, 50, 100, 200))
        ],
    }


def fleet_area(uavs: int) -> list[float]:
    rows = max(k for k in range(1, math.isqrt(uavs) + 1) if uavs % k == 0)
    return [0, 0, VIEW * uavs / rows, VIEW * rows]


def forecast_error(scene: Scene, forecasts: Iterable[Forecast], seconds: float) -> float:
    """ADE under the crowd protocol, for the forecasts of a scene's first seconds."""
    return float(score(scene.recorded(seconds + AFTER * scene.period), forecasts)["ade"])


def _scene(area: list[float], people: int) -> Scene:
    corners = np.array(area, dtype=float)
    crowd = Scripted(orbits=wanderers(corners, people, 1.0, seed=0))
    return Scene("growth", corners, crowd, corners[:2] + 1, corners[2:] - 1)


def _cells(side: int) -> dict[str, Any]:
    settings, said = Settings(uavs=1), deque[Gossip](maxlen=1)
    cameras = Cameras(_scene([0, 0, 0.2 * side, 0.2 * side], 12), settings)
    uav, seconds = Uav(0, settings, said.append, lambda _: None), []
    for now in 0.4 * np.arange(15):
        grid, started = cameras.whole(now, now), time.perf_counter()
        uav.observe(grid)
        seconds.append(time.perf_counter() - started)
    tracemalloc.start()
    uav.observe(replace(grid, stamp=6.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = len(serialize_message(compose.gossip(said[0])))
    return {
        "cells": side**2,
        "frame_ms": 1e3 * float(np.median(seconds)),
        "peak_mb": peak / 1e6,
        "consensus_bytes": size,
    }


def _uavs(count: int, seconds: float) -> dict[str, Any]:
    """Traffic and work are for each UAV. The predictor's time is for the whole fleet."""
    settings, scene = Settings(uavs=count), _scene(fleet_area(count), PEOPLE * count)
    fleet, cameras = Fleet(settings), Cameras(scene, settings)
    said, shares, times, sent = list[Gossip](), list[Share](), [], []
    uavs = [Uav(i, settings, said.append, shares.append) for i in range(count)]
    for now in scene.period * np.arange(12):
        grids, clock = cameras.views(now, now), [time.perf_counter()]
        for uav, grid in zip(uavs, grids, strict=True):
            uav.observe(grid)
        clock.append(time.perf_counter())
        for gossip in said:  # it grows as the rounds go on
            for j in uavs[gossip.estimate.sender].neighbours:
                uavs[j].hear(gossip)
        clock.append(time.perf_counter())
        for share in shares:
            fleet.predictor.receive(share)
        fleet.predictor.forecast()
        times.append(np.diff([*clock, time.perf_counter()]))
        messages = [*map(compose.gossip, said), *map(compose.share, shares)]
        sent.append(sum(len(serialize_message(message)) for message in messages))
        said.clear()
        shares.clear()
    seeing, agreeing, predicting = 1e3 * np.median(times, axis=0)
    return {
        "uavs": count,
        "bytes_per_second": float(np.mean(sent)) / count / scene.period,
        "frame_ms": (seeing + agreeing) / count,
        "round_ms": agreeing / count / settings.learner.rounds,
        "predictor_ms": predicting,
        "ade": forecast_error(scene, watch(scene, settings, Fleet(settings), seconds), seconds),
    }


def _obstacles(count: int, seconds: float) -> dict[str, Any]:
    scene = replace(_scene([0, 0, 30, 30], count), start=np.array([10.0, 10.0]))
    times = timed_trip(scene, Settings().updated({"world.warm_up": 2}), seconds)[:, 1]
    return {
        "obstacles": count,
        "command_ms_p50": float(np.median(times)),
        "command_ms_p99": float(np.percentile(times, 99)),
    }
