"""The ground that a map's walls hide from a camera."""

import math

import cv2
import numpy as np

from dkoop_ros.arrays import Array, as_complex
from dkoop_ros.geometry.grid import OCCUPIED, Grid
from dkoop_ros.geometry.transform import Transform

RAYS_APART, MOST_RAYS = 0.1, 4096  # m between them at the furthest point, unless that needs more
STEP, MOST_STEPS = 0.05, 2000  # m along a ray, likewise


class Occlusion:
    """By the walls of one map, which are all of one height."""

    def __init__(self, walls: Grid, height: float) -> None:
        self.map, self._height = walls, height
        self._to_axes = Transform(walls.origin[2], walls.corner).inverse
        self._rays: dict[tuple[float, ...], tuple[Array, float]] = {}  # the last that were cast

    def hides(self, camera: Array, to_map: Transform, points: Array) -> Array:
        """Whether each of (n, 2) points is behind a wall, from a camera at x, y and z."""
        to_axes, z = self._to_axes @ to_map, camera[2]
        x, y = to_axes.apply(camera[:2]).round(2).tolist()
        offset = as_complex(to_axes.apply(points)) - complex(x, y)
        distance = np.abs(offset)
        if (key := (x, y, math.ceil(distance.max(initial=1)))) not in self._rays:
            self._rays = {key: self._cast(*key)}
        last_wall, step = self._rays[key]
        ray = np.round(np.angle(offset) / math.tau * len(last_wall)).astype(int) % len(last_wall)
        to_wall = step * last_wall[ray, np.maximum(distance / step - 1, 0).astype(int)]
        # The line of sight is under the tops of the walls in the last part of its way.
        return np.asarray(to_wall > distance * (1 - self._height / max(z, self._height)))

    def has_walls(self, points: Array) -> bool:
        """In the box around (n, 2) points of the map's frame."""
        corners = self._to_axes.apply(points)
        return bool(self._walls(corners.min(axis=0), corners.max(axis=0))[0].any())

    def _walls(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The cells between two corners, and the column and row of the first."""
        first, last = np.maximum([low, high], 0) // self.map.resolution
        (left, bottom), (right, top) = first.astype(int), last.astype(int) + 1
        return self.map.cells[bottom:top, left:right] > OCCUPIED, first

    def _cast(self, x: float, y: float, reach: float) -> tuple[Array, float]:
        """For each ray and each step along it, the last step that met a wall; and a step's m."""
        centre, cell = np.array([x, y]), self.map.resolution
        step = max(cell, STEP, reach / MOST_STEPS)
        steps, rays = int(reach / step) + 1, min(int(math.tau * reach / RAYS_APART), MOST_RAYS)
        walls, first = self._walls(centre - reach, centre + reach)
        if not walls.any():
            return np.zeros((rays, steps), dtype=np.int16), step
        width = math.ceil(step / cell - 1e-6) + 1  # so that no ray steps over one
        thick = cv2.dilate(walls.view(np.uint8), np.ones((width, width), dtype=np.uint8))
        flags, middle = cv2.INTER_NEAREST | cv2.WARP_FILL_OUTLIERS, centre / cell - first - 0.5
        met = cv2.warpPolar(thick, (steps, rays), middle.tolist(), steps * step / cell, flags)
        met[np.logical_and.accumulate(met, axis=1)] = 0  # the wall that it hangs on
        return np.maximum.accumulate(met * np.arange(steps, dtype=np.int16), axis=1), step
