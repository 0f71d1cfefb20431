"""One episode in one process: the nodes' own core objects, with no ROS and no waiting."""

import contextlib
from collections.abc import Callable

import numpy as np

from dkoop_ros.control.controller import Controller
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.episode import Episode
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.laser import LASER_FRAME
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.world import TICK, World


def simulate(
    scene: Scene,
    settings: Settings,
    score_only: bool = False,
    fleet: Fleet | None = None,
    controller: Controller | None = None,
    on_tick: Callable[[Episode], None] = lambda _: None,
    world: World | None = None,
) -> Episode:
    """Without a `fleet`, a `controller` or a `world`, a new one is made."""
    world = world or World(scene, settings)
    episode = Episode(world.scene, settings.robot.body, score_only)
    fleet, controller = fleet or Fleet(settings), controller or Controller(settings)
    frame_id = world.cameras.frame_id
    ticks_per_command = max(round(settings.control.period / TICK), 1)
    controller.set_goal(scene.errand, frame_id)
    if scene.scanner_ahead:
        for frames in (controller.frames, fleet.predictor.frames):
            frames.add(BASE_FRAME, LASER_FRAME, None, np.array([scene.scanner_ahead, *5 * [0], 1]))
    if grid := world.map:
        fleet.predictor.set_map(grid)
        controller.set_map(grid)

    def expect(forecast: Forecast | None) -> None:
        if forecast:
            episode.forecast = forecast
            controller.set_forecast(world.stamp, forecast)

    while not episode.over:
        now = world.stamp
        if world.ticks >= 0:
            if world.ticks % ticks_per_command == 0:
                controller.update_odometry(now, world.measured, now, frame_id)
                command = controller.command(now)
                world.command(command.v, command.omega)
                solution, episode.status = command.solution, command.status
                episode.plan = solution.path if solution else None
                episode.slack = solution.slack if solution else 0.0
            episode.log(world.time, world.state, world.distances())
        # As over DDS, a frame's forecast comes too late for the command of the same instant.
        if grids := world.frame():
            episode.grids = dict(enumerate(grids))
            expect(fleet.step(grids))
        if scan := world.scan():
            with contextlib.suppress(InputError):  # its status will say so
                controller.scan_monitor.update_odometry(world.odometry)
                controller.scan_monitor.update_scan(now, scan)
            expect(fleet.update_scan(world.odometry, scan))
            episode.scan = fleet.scan
        world.tick()
        on_tick(episode)
    return episode
