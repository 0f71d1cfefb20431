"""The ground seen from above: grids, polytopes, plan and robot."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.perception import octagons
from dkoop_ros.perception.grid import UNKNOWN, Grid
from dkoop_ros.sim.scene import GOAL_RADIUS

LEGEND = (
    "Each tint is one UAV's grid, dark where it is occupied; grey ground is unseen. Orange: the "
    "forecast polytopes, fading with time. Blue: the robot and its plan. Green: its track and goal."
)
_TINTS = np.array([(236, 243, 252), (250, 245, 232), (235, 248, 238), (247, 238, 249)])
_INK, _UNSEEN = (29, 36, 51), (200, 203, 210)
_ORANGE, _BLUE, _GREEN = (226, 88, 24), (24, 98, 226), (22, 148, 84)


class Painter:
    def __init__(self, area: Array, pixels: int = 560) -> None:
        self._corner, size = np.array([area[0], area[3]]), area[2:] - area[:2]
        self._scale = pixels / size.max()
        self._size = tuple(max(round(n), 1) for n in size * self._scale)
        self._ground: tuple[Sequence[Grid], Image.Image] | None = None
        self._font = ImageFont.load_default()

    def paint(
        self,
        caption: str,
        grids: Sequence[Grid],
        forecast: Forecast | None,
        *,
        robot: State | None = None,
        plan: Array | None = None,
        track: Array | None = None,
        goal: Array | None = None,
    ) -> Image.Image:
        picture = self._background(grids).copy()
        pen = ImageDraw.Draw(picture, "RGBA")
        if forecast:
            polytopes = forecast.polytopes
            moving = polytopes.only(Kind.MOVING, Kind.STANDING)
            layers = [
                (moving.octagons(h), int(255 * 0.72**h))
                for h in (6, 4, 2, 0)
                if h < len(moving.centre)
            ]
            for shapes, opacity in [*layers, (polytopes.octagons(0, Kind.WALL), 255)]:
                for corners in octagons.vertices(shapes):
                    pen.polygon(
                        self._pixels(corners),
                        (*_ORANGE, 22) if opacity == 255 else None,
                        (*_ORANGE, max(opacity, 40)),
                    )
        if goal is not None:
            pen.ellipse(self._bounds(goal, GOAL_RADIUS), None, _GREEN, 3)
        if track is not None:
            pen.line(self._pixels(track), _GREEN, 2)
        if plan is not None:
            pen.line(self._pixels(np.column_stack([plan.real, plan.imag])), _BLUE, 3)
        if robot:
            centre = np.array([robot.x, robot.y])
            nose = centre + 0.25 * np.array([np.cos(robot.theta), np.sin(robot.theta)])
            pen.ellipse(self._bounds(centre, 0.25), _BLUE)
            pen.line(self._pixels(np.array([centre, nose])), "white", 2)
        pen.text((8, 6), caption, _INK, self._font)
        return picture.quantize(128, 2)  # 2 is the fast octree, under any release of Pillow

    def _background(self, grids: Sequence[Grid]) -> Image.Image:
        if not self._ground or list(map(id, self._ground[0])) != list(map(id, grids)):
            xs, ys = (np.arange(0, n, 2) + 1 for n in self._size)
            points = self._corner + np.stack(np.meshgrid(xs, -ys), axis=-1) / self._scale
            colours = np.full((*points.shape[:2], 3), _UNSEEN, dtype=np.uint8)
            for i, grid in enumerate(grids):
                cells, tint = grid.sample(points), _TINTS[i % len(_TINTS)]
                known = cells != UNKNOWN
                colours[known] = tint + cells[known, None] / 100 * (_INK - tint)
            self._ground = grids, Image.fromarray(colours.repeat(2, axis=0).repeat(2, axis=1))
        return self._ground[1]

    def _pixels(self, points: Array) -> list[float]:
        return list(((points - self._corner) * [self._scale, -self._scale]).ravel())

    def _bounds(self, centre: Array, radius: float) -> list[float]:
        return self._pixels(centre + radius * np.array([[-1, 1], [1, -1]]))
