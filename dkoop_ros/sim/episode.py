"""One trip in one process: the nodes' own core objects, with no ROS and no waiting."""

from dkoop_ros.control.controller import Controller
from dkoop_ros.settings import Settings
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import Scene
from dkoop_ros.sim.trip import Trip
from dkoop_ros.sim.world import TICK, World


def simulate(
    scene: Scene, settings: Settings, score_only: bool = False, fleet: Fleet | None = None
) -> Trip:
    """Without a `fleet`, one that has learned nothing is made."""
    world, controller = World(scene, settings), Controller(settings)
    fleet = fleet or Fleet(settings)
    trip, frame_id = Trip(scene, score_only), world.cameras.frame_id
    ticks_per_command = max(round(settings.control.period / TICK), 1)
    controller.go(scene.goal[None], frame_id)
    while not trip.over:
        now = world.stamp
        if world.ticks >= 0:
            if world.ticks % ticks_per_command == 0:
                controller.locate(now, world.state, now, frame_id)
                command = controller.command(now)
                world.command(command.v, command.omega)
                trip.status = command.status
                trip.plan = command.solution.path if command.solution else None
            trip.log(world.time, world.state)
        # As over DDS, a frame's forecast comes too late for the command of the same instant.
        if grids := world.frame():
            trip.grids, trip.forecast = dict(enumerate(grids)), fleet.step(grids)
            if trip.forecast:
                controller.expect(now, trip.forecast)
        world.tick()
    return trip
