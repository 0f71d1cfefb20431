"""What a scan costs, on one core."""

import time
from dataclasses import replace

import numpy as np

from dkoop_ros.control.controller import Controller
from dkoop_ros.errors import RunError
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.crowds import Scripted, wanderers
from dkoop_ros.tools.sim.world import World

BEAMS, PEOPLE = 1080, 12
SETTINGS = {"scan.enabled": True, "world.scan_beams": BEAMS, "world.scan_fov": 270}


def measure(quick: bool) -> dict[str, float]:
    """From the ranges to the forecast, while a robot with no UAV passes walls and people."""
    scene, settings = load_scene("doorway"), Settings().updated({**SETTINGS, "uavs": 0})
    costs = []
    for seed in range(1 if quick else 5):
        crowd = Scripted(orbits=wanderers(scene.area, PEOPLE, 1.0, seed))
        world = World(replace(scene, crowd=crowd), settings)
        predictor, controller = Predictor(settings), Controller(settings)
        controller.set_goal(scene.goal[None])
        while world.time < 10:
            if scan := world.scan():
                started = time.perf_counter()
                predictor.update_odometry(world.odometry)
                predictor.update_scan(scan)
                if not (forecast := predictor.forecast()):
                    raise RunError("a scan gave no forecast")
                costs.append(1e3 * (time.perf_counter() - started))
                controller.update_odometry(world.stamp, world.state, world.stamp, forecast.frame_id)
                controller.scan_monitor.update_odometry(world.odometry)
                controller.scan_monitor.update_scan(world.stamp, scan)
                controller.set_forecast(world.stamp, forecast)
                command = controller.command(world.stamp)
                world.command(command.v, command.omega)
            world.tick()
    return {"scan_ms_p50": float(np.median(costs)), "scan_ms_p99": float(np.percentile(costs, 99))}
