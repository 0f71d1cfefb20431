"""The computing from grids to a command, on one core."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.controller import Controller
from dkoop_ros.control.status import Status
from dkoop_ros.errors import RunError
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.crowds import Patrol, Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Box, Scene
from dkoop_ros.tools.sim.world import World

MAP_CELLS, MAP_RESOLUTION, MAP_PEOPLE = 1000, 0.05, 12  # along a side; m; on it
ROOM, DOOR = 10.0, 2.0  # m: the map's rooms, and the door in each of their walls
GOAL_PERIOD = 3.0  # s after which the robot on it gets a goal in another room


class Period(NamedTuple):
    forecast_ms: float  # 0 if no frame came
    command_ms: float
    speed: float  # that was commanded, m/s


def measure(quick: bool) -> dict[str, Any]:
    scene, episodes = load_scene(), 1 if quick else 5
    default = [each for _ in range(episodes) for each in timed_cycles(scene, Settings(), 20.0)]
    paper = timed_cycles(scene, load_settings("paper"), 2.0 if quick else 20.0)
    cycles = [each.forecast_ms + each.command_ms for each in default]
    return {
        "cycle_ms_p50": float(np.median(cycles)),
        "cycle_ms_mean": float(np.mean(cycles)),  # a UAV learns in one frame of three
        "cycle_ms_p99": float(np.percentile(cycles, 99)),
        "forecast_ms_p50": float(np.median([each.forecast_ms for each in default])),
        "command_ms_p50": float(np.median([each.command_ms for each in default])),
        "paper_cycle_ms_p50": float(np.median([p.forecast_ms + p.command_ms for p in paper])),
        **_commands_on_a_map(24.0 if quick else 120.0),
    }


def timed_cycles(scene: Scene, settings: Settings, seconds: float) -> list[Period]:
    """The periods of an episode in which a frame came."""
    periods = itertools.islice(_periods(scene, settings), round(seconds / settings.control.period))
    return [period for period in periods if period.forecast_ms]


def _commands_on_a_map(seconds: float) -> dict[str, float]:
    """The two robots take turns, so that a slow moment of the machine meets both."""
    settings, side = Settings().updated({"world.warm_up": 2}), MAP_CELLS * MAP_RESOLUTION
    area, random = np.array([0, 0, side, side]), np.random.default_rng(0)
    rooms = ROOM * (random.integers(int(side / ROOM), size=(round(seconds / GOAL_PERIOD), 2)) + 0.5)
    crowd, middle = Scripted(orbits=wanderers(area, MAP_PEOPLE, 1.0, seed=0)), area[2:] / 2
    ground = Scene("open", area, crowd, middle, rooms[0], resolution=MAP_RESOLUTION)
    scenes = {"open": ground, "on_map": replace(ground, boxes=tuple(_walls(side)))}
    turns = zip(*(_periods(scene, settings, rooms) for scene in scenes.values()), strict=False)
    periods = zip(*itertools.islice(turns, round(seconds / settings.control.period)), strict=True)
    results = {}
    for name, own in zip(scenes, periods, strict=True):
        if np.mean([period.speed for period in own]) < settings.robot.max_speed / 4:
            raise RunError(f"the robot of command_ms_p99_{name} has hardly moved")
        results[f"command_ms_p99_{name}"] = float(np.percentile([p.command_ms for p in own], 99))
    return results


def _walls(side: float) -> Iterator[Box]:
    """Each has its door at one end."""
    for line, start in itertools.product(np.arange(ROOM, side, ROOM), np.arange(0, side, ROOM)):
        middle = np.array([start + (ROOM - DOOR) / 2, line])
        yield Box(Patrol(middle[None]), ROOM - DOOR, 0.2, 0.0)
        yield Box(Patrol(middle[None, ::-1]), ROOM - DOOR, 0.2, np.pi / 2)


def _periods(scene: Scene, settings: Settings, goals: Array | None = None) -> Iterator[Period]:
    """Until the robot arrives; or else on to each of the (n, 2) goals in turn."""
    world, fleet, controller = World(scene, settings), Fleet(settings), Controller(settings)
    controller.set_goal(scene.goal[None])
    while True:
        grids, now, started = world.frame(), world.stamp, time.perf_counter()
        if grids and (forecast := fleet.step(grids)):
            controller.set_forecast(now, forecast)
        forecast_done = time.perf_counter()
        if world.ticks >= 0 and world.ticks % 2 == 0:
            turn, since = divmod(world.time + 1e-6, GOAL_PERIOD)
            if goals is not None and since < settings.control.period:
                controller.set_goal(goals[None, int(turn) % len(goals)])
            controller.update_odometry(now, world.state, now, "")
            command = controller.command(now)
            spent = forecast_done - started if grids else 0, time.perf_counter() - forecast_done
            if command.status is Status.ARRIVED and goals is None:
                return
            yield Period(1e3 * spent[0], 1e3 * spent[1], command.v)
            world.command(command.v, command.omega)
        world.tick()
