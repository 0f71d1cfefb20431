"""The ground seen from above: grids, polytopes, plan and robot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
FILM_LEGEND = "On the film, yellow marks whom the camera found."
SIDE = 560  # pixels along a picture's longer side
_TINTS = np.array([(236, 243, 252), (250, 245, 232), (235, 248, 238), (247, 238, 249)])
_INK, _UNSEEN = (29, 36, 51), (200, 203, 210)
_ORANGE, _BLUE, _GREEN = (226, 88, 24), (24, 98, 226), (22, 148, 84)


@dataclass(frozen=True)
class Moment:
    """What one picture shows."""

    time: float
    grids: Sequence[Grid]
    forecast: Forecast | None
    robot: State | None = None
    plan: Array | None = None  # (n,), complex
    track: Array | None = None  # (n, 2)
    goal: Array | None = None


class Painter:
    def __init__(self, area: Array) -> None:
        self._corner, size = np.array([area[0], area[3]]), area[2:] - area[:2]
        self._scale = SIDE / size.max()
        self._size = tuple(max(round(n), 1) for n in size * self._scale)
        self._ground: tuple[Sequence[Grid], Image.Image] | None = None
        self._font = ImageFont.load_default()

    def paint(self, moment: Moment) -> Image.Image:
        picture = self._background(moment.grids).copy()
        pen = ImageDraw.Draw(picture, "RGBA")
        draw(pen, self._pixels, moment)
        pen.text((8, 6), f"t = {moment.time:.1f} s", _INK, self._font)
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


def draw(pen: ImageDraw.ImageDraw, pixels: Callable[[Array], list[float]], moment: Moment) -> None:
    """All but the grids. `pixels` takes (n, 2) metres to x, y, x, y and so on in the picture."""

    def polygon(corners: Array, fill: tuple[int, ...] | None, outline: tuple[int, ...]) -> None:
        if len(points := pixels(corners)) > 4:
            pen.polygon(points, fill, outline)

    if moment.forecast:
        polytopes = moment.forecast.polytopes
        moving = polytopes.only(Kind.MOVING, Kind.STANDING)
        steps = [h for h in (6, 4, 2, 0) if h < len(moving.centre)]
        layers = [(moving.octagons(h), int(255 * 0.72**h)) for h in steps]
        for shapes, opacity in [*layers, (polytopes.octagons(0, Kind.WALL), 255)]:
            fill = (*_ORANGE, 22) if opacity == 255 else None
            for corners in octagons.vertices(shapes):
                polygon(corners, fill, (*_ORANGE, max(opacity, 40)))
    if moment.goal is not None:
        pen.line(pixels(circle(moment.goal, GOAL_RADIUS)), _GREEN, 3)
    if moment.track is not None:
        pen.line(pixels(moment.track), _GREEN, 2)
    if moment.plan is not None:
        pen.line(pixels(np.column_stack([moment.plan.real, moment.plan.imag])), _BLUE, 3)
    if robot := moment.robot:
        centre = np.array([robot.x, robot.y])
        nose = centre + 0.25 * np.array([np.cos(robot.theta), np.sin(robot.theta)])
        polygon(circle(centre, 0.25), _BLUE, _BLUE)
        pen.line(pixels(np.array([centre, nose])), "white", 2)


def circle(centre: Array, radius: float) -> Array:
    """A closed ring of points, (n, 2)."""
    angles = np.linspace(0, 2 * np.pi, 25)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
