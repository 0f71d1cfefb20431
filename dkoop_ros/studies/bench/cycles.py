"""The computing from grids to one command, on one core."""

import time
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.controller import Controller, Status
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.io.scenarios import load_scene
from dkoop_ros.settings import Settings
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import Scene
from dkoop_ros.sim.world import World


def measure(quick: bool) -> dict[str, Any]:
    scene, trips = load_scene(), 1 if quick else 5
    default = np.concatenate([timed_trip(scene, Settings()) for _ in range(trips)])
    paper = timed_trip(scene, load_settings("paper"), 2.0 if quick else 20.0)
    return {
        "cycle_ms_p50": float(np.median(default.sum(axis=1))),
        "cycle_ms_p99": float(np.percentile(default.sum(axis=1), 99)),
        "forecast_ms_p50": float(np.median(default[:, 0])),
        "command_ms_p50": float(np.median(default[:, 1])),
        "paper_cycle_ms_p50": float(np.median(paper.sum(axis=1))),
    }


def timed_trip(scene: Scene, settings: Settings, seconds: float = 20.0) -> Array:
    """Milliseconds for the forecast, and for the command after it, at each frame of a trip."""
    world, fleet, controller = World(scene, settings), Fleet(settings), Controller(settings)
    controller.go(scene.goal[None])
    times = []
    while world.time < scene.at + seconds:
        grids, now, started = world.frame(), world.stamp, time.perf_counter()
        if grids and (forecast := fleet.step(grids)):
            controller.expect(now, forecast)
        forecast_done = time.perf_counter()
        if world.ticks >= 0 and world.ticks % 2 == 0:
            controller.locate(now, world.state, now, "")
            command = controller.command(now)
            if command.status is Status.ARRIVED:
                break
            if grids:
                times.append((forecast_done - started, time.perf_counter() - forecast_done))
            world.command(command.v, command.omega)
        world.tick()
    return 1e3 * np.array(times)
