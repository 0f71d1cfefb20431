"""What the UAVs see of a scene."""

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid, tiles
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.grid.bumps import paint_bumps
from dkoop_ros.prediction.pixels.lifting import check_lifting
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.detector import DetectorErrors, NoisyDetector
from dkoop_ros.tools.sim.scene import Box, Scene

PIECE = 32  # cells of a box's length that are painted at once, so a long one needs no large window


class Cameras:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._world = scene, settings.world
        self.frame_id = settings.frame_id or "map"
        overlap = round(self._world.overlap / scene.resolution)
        self._covered: dict[int, Array] = {}  # the cells under each box; a wall keeps its own
        self._split = settings.fleet.split
        self._tiles, self._shape = [], np.array(scene.shape)
        if scene.escort is not None:
            wanted = np.ceil((scene.escort[2:] - scene.escort[:2])[::-1] / scene.resolution - 1e-6)
            self._shape = np.minimum(self._shape, wanted).astype(int)
        if settings.uavs:
            self._tiles = tiles(tuple(self._shape), settings.uavs, self._world.widths, overlap)
        own = vars(scene.errors)
        errors = DetectorErrors(**{name: getattr(self._world, name) or own[name] for name in own})
        self.detector: NoisyDetector | None = None
        if errors != DetectorErrors():
            if scene.sensor:
                raise InputError(f"world.{', '.join(own)} are for tracks, not {scene.sensor.name}")
            self.detector = NoisyDetector(errors, scene.area, self._world.seed)
        cells = max(((r.stop - r.start) * (c.stop - c.start) for r, c in self._tiles), default=0)
        check_lifting(settings, cells)

    def whole(self, time: float, stamp: float) -> Grid:
        """The whole area. The noise depends on the seed and the time alone."""
        scene = self._scene
        origin = (float(scene.area[0]), float(scene.area[1]), 0.0)
        cells = np.zeros(scene.shape, dtype=np.int8)
        grid = Grid(stamp, self.frame_id, origin, scene.resolution, cells)
        sighting = scene.sighting(time)
        if self.detector:
            sighting = Sighting(time, self.detector.detect(time, *scene.from_above(time)))
        density = paint_bumps(grid, sighting.positions, scene.sigma)
        for number, box in enumerate(scene.boxes):
            if box.hidden:
                continue
            if number not in self._covered or len(box.patrol.path) > 1:
                self._covered[number] = _cells_under(box, time, grid)
            density.ravel()[self._covered[number]] = 1
        if self._world.noise:
            random = np.random.default_rng([self._world.seed, round(time * 1000) % 2**32])
            density += self._world.noise * random.standard_normal(scene.shape, dtype=np.float32)
        density.clip(0, 1, out=density)
        cells[:] = np.multiply(density, 100, out=density).round(out=density)
        cells[~sighting.seen(grid)] = UNKNOWN
        return grid

    def views(self, time: float, stamp: float, robot: Array | None = None) -> list[Grid]:
        """One grid for each UAV. Under fleet.split, each gets the whole and cuts its own tile.

        An escort flies with the `robot`, but not past the area's edge.
        """
        if not self._tiles:
            return []
        whole, scene = self.whole(time, stamp), self._scene
        if scene.escort is not None:
            corner = (scene.start if robot is None else robot) + scene.escort[:2] - scene.area[:2]
            first = np.clip(np.round(corner[::-1] / scene.resolution), 0, scene.shape - self._shape)
            (row, column), (rows, columns) = first.astype(int), self._shape
            whole = whole.tile(np.s_[row : row + rows, column : column + columns])
        return [whole if self._split else whole.tile(tile) for tile in self._tiles]


def _cells_under(box: Box, time: float, grid: Grid) -> Array:
    """The flat indices of the cells that are within half a cell of it, in an unturned grid."""
    size, (rows, columns) = grid.resolution, grid.cells.shape
    pieces = int(box.length / size / PIECE) + 1
    along = box.length * ((np.arange(pieces) + 0.5) / pieces - 0.5)
    middles = (box.patrol.at(time) + as_xy(along * np.exp(1j * box.angle)) - grid.corner) / size
    reach, found = np.hypot(box.length / pieces, box.width) / 2 / size + 1, []
    for middle in middles:
        (x0, y0), (x1, y1) = np.clip(
            [middle - reach, middle + reach + 1], 0, (columns, rows)
        ).astype(int)
        centres = grid.centres((slice(y0, y1), slice(x0, x1)))
        row, column = (box.distance(time, centres) < 0.49 * size).nonzero()
        found.append((y0 + row) * columns + x0 + column)
    return np.concatenate(found)
