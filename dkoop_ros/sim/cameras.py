"""What the UAVs see of a scene."""

import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.models import LIFTINGS
from dkoop_ros.perception.bumps import paint_bumps
from dkoop_ros.perception.grid import UNKNOWN, Grid, tiles
from dkoop_ros.settings import Settings
from dkoop_ros.sim.detector import DetectorErrors, NoisyDetector
from dkoop_ros.sim.scene import Scene
from dkoop_ros.vision.sighting import Sighting


class Cameras:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._world = scene, settings.world
        self.frame_id = settings.frame_id or "map"
        overlap = round(self._world.overlap / scene.resolution)
        self._split = settings.fleet.split
        self._tiles = tiles(scene.shape, settings.uavs, self._world.widths, overlap)
        own = vars(scene.errors)
        errors = DetectorErrors(**{name: getattr(self._world, name) or own[name] for name in own})
        self._detector: NoisyDetector | None = None
        if errors != DetectorErrors():
            if scene.sensor:
                raise InputError(f"world.{', '.join(own)} are for tracks, not {scene.sensor.name}")
            self._detector = NoisyDetector(errors, scene.area, self._world.seed)
        cells = max((r.stop - r.start) * (c.stop - c.start) for r, c in self._tiles)
        LIFTINGS[settings.learner.lifting].check(settings, cells)

    def whole(self, time: float, stamp: float) -> Grid:
        """The whole area. The noise depends on the seed and the time alone."""
        scene = self._scene
        origin = (float(scene.area[0]), float(scene.area[1]), 0.0)
        cells = np.zeros(scene.shape, dtype=np.int8)
        grid = Grid(stamp, self.frame_id, origin, scene.resolution, cells)
        sighting = scene.sighting(time)
        if self._detector:
            sighting = Sighting(time, self._detector.detect(time, *scene.crowd.at(time)))
        density = paint_bumps(grid, sighting.places, scene.sigma)
        if scene.boxes:
            centres = grid.centres()
            for box in scene.boxes:
                density[box.distance(time, centres) < 0.49 * scene.resolution] = 1
        if self._world.noise:
            random = np.random.default_rng([self._world.seed, round(time * 1000) % 2**32])
            density += self._world.noise * random.standard_normal(scene.shape, dtype=np.float32)
        cells[:] = np.round(100 * density.clip(0, 1))
        cells[~sighting.seen(grid)] = UNKNOWN
        return grid

    def views(self, time: float, stamp: float) -> list[Grid]:
        """One grid for each UAV. Under fleet.split, each gets the whole and cuts its own tile."""
        whole = self.whole(time, stamp)
        return [whole if self._split else whole.tile(tile) for tile in self._tiles]
