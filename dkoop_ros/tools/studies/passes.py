"""Episodes whose UAVs would watch the same frames share one pass over them."""

import pickle
from collections.abc import Sequence

from dkoop_ros.files.models import load_model
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.world import SCAN_WARM_UP, TICK, World
from dkoop_ros.tools.studies.parallel import run_all

OWN_TICKS = round(
    (SCAN_WARM_UP + 1) / TICK
)  # before its start, from which an episode is on its own


def head_starts(scenes: Sequence[Scene], settings: Settings) -> list[bytes | None]:
    """For each scene, what `resume` goes on from; None if it shares no pass."""
    groups: dict[object, list[int]] = {}
    for number, scene in enumerate(scenes):
        world = World(scene, settings)
        if settings.uavs and world.ticks < -OWN_TICKS:
            same = id(scene.crowd), id(scene.sensor), id(scene.site), round(world.time, 6)
            groups.setdefault(same, []).append(number)
    shared = [sorted(group, key=lambda n: scenes[n].at) for group in groups.values() if group[1:]]
    jobs = [([scenes[n] for n in group], settings) for group in shared]
    found: dict[int, bytes] = {}
    for group, states in zip(
        shared, run_all(_watch, jobs, "watching") if jobs else [], strict=True
    ):
        found.update(zip(group, states, strict=True))
    return [found.get(number) for number in range(len(scenes))]


def resume(scene: Scene, settings: Settings, head_start: bytes | None) -> tuple[World, Fleet]:
    """Both as they would be had they run by themselves."""
    world = World(scene, settings)
    if not head_start:
        return world, Fleet(settings, load_model(settings))
    world.ticks, (fleet, world.cameras.detector) = -OWN_TICKS, pickle.loads(head_start)
    return world, fleet


def _watch(job: tuple[list[Scene], Settings]) -> list[bytes]:
    """A copy is taken before each episode, so none has seen a later frame."""
    scenes, settings = job
    (world, fleet), states = resume(scenes[-1], settings, None), []
    if grid := world.map:
        fleet.predictor.set_map(grid)
    for scene in scenes:
        while world.time < scene.at - (OWN_TICKS + 0.5) * TICK:
            if grids := world.frame():
                fleet.step(grids)
            world.tick()
        states.append(pickle.dumps((fleet, world.cameras.detector)))
    return states
