"""The paper's scene, as snapshots."""

from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.koopman import Graph
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Scripted, wanderers
from dkoop_ros.tools.sim.scene import Scene

WINDOW, HORIZON, ROUNDS, TOLERANCE = 10, 14, 200, 1e-3
RING = Graph.parse("ring", 3)


def paper_scene(seed: int = 0, speed: float | None = None) -> Scene:
    scene = load_scene("paper", seed=seed)
    if speed is None:
        return scene
    return replace(scene, crowd=Scripted(orbits=wanderers(scene.area, 12, speed, seed)))


def snapshots(frames: int = WINDOW + 1, scene: Scene | None = None) -> list[Array]:
    """Each UAV's cells by frames, as densities."""
    scene = scene or paper_scene()
    cameras = Cameras(scene, Settings())
    views = [cameras.views(time, time) for time in scene.period * np.arange(frames)]
    return [
        np.column_stack([g.cells.ravel() for g in own]) / 100 for own in zip(*views, strict=True)
    ]
