"""Growth with cells, UAVs and people, in one process."""

import itertools
import math
import time
import tracemalloc
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.fleet.share import Consensus, Share
from dkoop_ros.fleet.uav import Uav
from dkoop_ros.nodes import compose
from dkoop_ros.perception.grid.detector import observe_grid
from dkoop_ros.prediction import operator
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Patrol, Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Box, Scene
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.studies.bench.cycles import timed_cycles
from dkoop_ros.tools.studies.scoring import AFTER, score, watch

VIEW, PEOPLE = 10.0, 4  # each UAV of a growing fleet adds a square of this side, and these people
CROWDS, DENSITY, PEOPLE_EACH = (400, 4000), 0.1, 40  # people; for each m²; in each UAV's view


def measure(quick: bool) -> dict[str, Any]:
    return {
        **_predictor(12 if quick else 30),
        **({} if quick else _large_scenario()),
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


def _predictor(frames: int) -> dict[str, Any]:
    """Its time for a frame of each crowd. The crowds take turns, and the last frames count."""
    runs = [_predictor_times(people) for people in CROWDS]
    times = np.median([[next(run) for run in runs] for _ in range(frames)][frames // 2 :], axis=0)
    rows = [{"people": n, "predictor_ms": 1e3 * t} for n, t in zip(CROWDS, times, strict=True)]
    return {"predictor_growth": float(times[1] / times[0]), "people": rows}


def _predictor_times(people: int) -> Iterator[float]:
    """The shares are made from the grids' detections, with no UAV to learn from them."""
    settings = Settings(uavs=people // PEOPLE_EACH)
    area = np.multiply(fleet_area(settings.uavs), math.sqrt(PEOPLE_EACH / DENSITY) / VIEW)
    random, scene = np.random.default_rng(0), _scene(area.tolist(), people)
    orbits = wanderers(np.array([0, 0, VIEW, VIEW]), people, 1.0, seed=0)
    orbits = replace(orbits, centre=random.uniform(area[:2], area[2:], (people, 2)))
    predictor = Predictor(settings)
    cameras = Cameras(replace(scene, crowd=Scripted((), orbits)), settings)
    z = np.full(operator.SHAPE, 1e-3)
    for now in itertools.count(0, scene.period):
        views = enumerate(cameras.views(now, now))
        shares = [Share.of(i, observe_grid("", grid, scene.period), z) for i, grid in views]
        started = time.perf_counter()
        for share in shares:
            predictor.receive(share)
        predictor.forecast()
        yield time.perf_counter() - started


def _large_scenario() -> dict[str, Any]:
    """An episode of 3 s, beside one wall from corner to corner."""
    rows = []
    for side in (1000, 4000):
        metres, settings = 0.2 * side, Settings().updated({"world.warm_up": 2})
        wall = Box(Patrol(np.full((1, 2), metres / 2)), 1.2 * metres, 0.2, np.pi / 4)
        ends: dict[str, Any] = {"start": np.array([5.0, 1.0]), "goal": np.array([15.0, 1.0])}
        scene = replace(_scene([0, 0, metres, metres], 0), **ends, boxes=(wall,), time_limit=3.0)
        tracemalloc.start()
        started = time.perf_counter()
        simulate(scene, settings)
        seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"cells": side**2, "seconds": seconds, "peak_mb": peak / 1e6})
    small, large = (row["seconds"] / row["cells"] for row in rows)
    return {"scenario_growth": large / small, "scenarios": rows}


def _cells(side: int) -> dict[str, Any]:
    settings, said = Settings(uavs=1), deque[Consensus](maxlen=1)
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
    size = len(serialize_message(compose.consensus(said[0])))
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
    said, shares, times, sent = list[Consensus](), list[Share](), [], []
    uavs = [Uav(i, settings, said.append, shares.append) for i in range(count)]
    for now in scene.period * np.arange(12):
        grids, clock = cameras.views(now, now), [time.perf_counter()]
        for uav, grid in zip(uavs, grids, strict=True):
            uav.observe(grid)
        clock.append(time.perf_counter())
        for message in said:  # it grows as the rounds go on
            for j in uavs[message.estimate.sender].neighbours:
                uavs[j].receive(message)
        for share in shares:
            for j in uavs[share.sender].neighbours:
                uavs[j].receive_share(share)
        clock.append(time.perf_counter())
        for share in shares:
            fleet.predictor.receive(share)
        fleet.predictor.forecast()
        times.append(np.diff([*clock, time.perf_counter()]))
        messages = [*map(compose.consensus, said), *map(compose.share, shares)]
        messages += [compose.flow(share.flow) for share in shares if share.flow]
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
    times = [
        c.command_ms for c in timed_cycles(scene, Settings().updated({"world.warm_up": 2}), seconds)
    ]
    return {
        "obstacles": count,
        "command_ms_p50": float(np.median(times)),
        "command_ms_p99": float(np.percentile(times, 99)),
    }
