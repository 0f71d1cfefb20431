"""The ground seen from above: grids, polytopes, plan and robot."""

from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.geometry.grid import OCCUPIED, UNKNOWN, Grid
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind, Polytopes
from dkoop_ros.tools.sim.episode import Episode, Snapshot
from dkoop_ros.tools.sim.site import Site

LEGEND = (
    "Each tint is one UAV's grid, dark where it is occupied; grey is unobserved space. Orange: the "
    "forecast, with the nearest polytopes. Blue: the robot and its plan. Green: its track and goal."
)
SIDE = 560  # pixels along a picture's longer side
STEPS, OPACITIES = (0, 3, 6), (255, 130, 70)  # of the polytopes that are drawn
PATH_STEPS = 10  # of each forecast that are drawn as a line
THREATS, THREAT_RANGE = 3, 2.0  # the most obstacles whose polytopes are, and their m from the plan
_TINTS = np.array([(236, 243, 252), (250, 245, 232), (235, 248, 238), (247, 238, 249)])
_INK, _UNOBSERVED = (29, 36, 51), (200, 203, 210)
_ORANGE, _BLUE, _GREEN = (226, 88, 24), (24, 98, 226), (22, 148, 84)
_TEAL, _SCANNED = (0, 120, 138), (150, 235, 245, 70)
_SHADES = 51  # of each tint in the palette
_MAP = ((96, 102, 116), (222, 220, 214))  # its walls, and what it does not know
_WALL, _UNMAPPED = 1 + len(_TINTS) * _SHADES + np.arange(len(_MAP))  # in the palette

ToPixels = Callable[[Array], list[float]]  # from (n, 2) metres to x, y, x, y and so on


class Ground:
    """Pictures of the grids and the map over an area, with a pixel for each cell, or fewer."""

    def __init__(self, area: Array, site: Site | None = None) -> None:
        self._area, self._maps = area, [site.grid] if site else []
        shades = _TINTS[:, None] + np.linspace(0, 1, _SHADES)[:, None] * (_INK - _TINTS)[:, None]
        self._palette = np.vstack([_UNOBSERVED, *shades, *_MAP]).astype(np.uint8).tobytes()

    def picture(self, grids: Sequence[Grid]) -> Image.Image:
        low, high = self._area.reshape(2, 2)
        sizes = [grid.resolution for grid in (*grids, *self._maps)]
        finest = max(min(sizes, default=np.inf), (high - low).max() / SIDE)
        counts = np.maximum(np.round((high - low) / finest), 1).astype(int)
        xs, ys = (
            a + (b - a) * (np.arange(n) + 0.5) / n
            for a, b, n in zip(low, high, counts, strict=True)
        )
        points, colours = as_xy(xs + 1j * ys[::-1, None]), np.zeros(counts[::-1], dtype=np.uint8)
        for i, grid in enumerate(grids):
            cells = grid.sample(points).astype(int)
            shade = 1 + i % len(_TINTS) * _SHADES + cells * (_SHADES - 1) // 100
            colours[cells != UNKNOWN] = shade[cells != UNKNOWN]
        for cells in (grid.sample(points) for grid in self._maps):
            empty = (colours == 0) | (colours % _SHADES == 1)
            colours[(cells == UNKNOWN) & empty], colours[cells > OCCUPIED] = _UNMAPPED, _WALL
        picture = Image.fromarray(colours)
        picture.putpalette(self._palette)
        return picture


class Painter:
    """Whole pictures of an episode."""

    def __init__(self, episode: Episode) -> None:
        (left, bottom), (right, top) = episode.scene.area.reshape(2, 2)
        self._episode, self._ground = episode, Ground(episode.scene.area, episode.scene.site)
        self._corner, self._scale = np.array([left, top]), SIDE / max(right - left, top - bottom)
        width, height = (max(round(n * self._scale), 1) for n in (right - left, top - bottom))
        self._size, self._font = (width, height), ImageFont.load_default()

    def paint(self, snapshot: Snapshot) -> Image.Image:
        picture = self._ground.picture(snapshot.grids).resize(self._size).convert("RGB")
        pen = ImageDraw.Draw(picture, "RGBA")
        draw(pen, self._pixels, snapshot, self._episode)
        pen.text((8, 6), f"t = {snapshot.time:.1f} s", _INK, self._font)
        return picture

    def _pixels(self, points: Array) -> list[float]:
        return list(((points - self._corner) * [self._scale, -self._scale]).ravel())


def shown_steps(forecast: Forecast) -> list[int]:
    return [h for h in STEPS if h < len(forecast.polytopes.centre)]


def paths(moving: Polytopes) -> list[Array]:
    """The line of each, (n, 2). A branch begins where the person is."""
    drawn = (moving.present | (moving.probability == 0))[: PATH_STEPS + 1]
    return [moving.centre[: PATH_STEPS + 1, i][steps] for i, steps in enumerate(drawn.T)]


def threats(snapshot: Snapshot) -> Array:
    """Of the obstacles that may move, those whose forecast comes nearest to the plan."""
    if not snapshot.forecast or not snapshot.robot:
        return np.empty(0, dtype=int)
    moving, soon = snapshot.forecast.polytopes.only(*MOVABLE), slice(STEPS[-1] + 1)
    way = snapshot.robot.position[None] if snapshot.plan is None else snapshot.plan
    apart = length(moving.centre[soon, :, None] - way).min(axis=-1, initial=np.inf)
    apart = (apart - moving.footprint[soon].max(axis=-1, initial=-np.inf)).min(axis=0)
    nearest = apart.argsort()[:THREATS]
    return nearest[apart[nearest] < THREAT_RANGE]


def draw(
    pen: ImageDraw.ImageDraw, pixels: ToPixels, snapshot: Snapshot, episode: Episode | None
) -> None:
    """All but the grids."""

    def polygon(corners: Array, fill: tuple[int, ...] | None, outline: tuple[int, ...]) -> None:
        if len(points := pixels(corners)) > 4:
            pen.polygon(points, fill, outline)

    if scan := snapshot.scan:
        polygon(scan.outline, _SCANNED, _SCANNED)
        for x, y in np.reshape(pixels(scan.returns), (-1, 2)).tolist():
            pen.rectangle((x - 1, y - 1, x + 1, y + 1), _TEAL)
    if forecast := snapshot.forecast:
        moving = forecast.polytopes.only(*MOVABLE)
        for path, probability in zip(paths(moving), moving.probability[-1], strict=True):
            pen.line(pixels(path), (*_ORANGE, round(60 + 140 * probability)), 2)
        layers = [(forecast.polytopes.octagons(0, Kind.WALL), 255), (moving.octagons(0), 255)]
        near = moving[threats(snapshot)]
        layers += zip(map(near.octagons, shown_steps(forecast)[1:]), OPACITIES[1:], strict=False)
        for shapes, opacity in layers:
            for corners in shapes.vertices:
                polygon(corners, (*_ORANGE, 22) if opacity == 255 else None, (*_ORANGE, opacity))
    if episode and (robot := snapshot.robot):
        track = [s.state.position for s in episode.samples if s.time <= snapshot.time]
        pen.line(pixels(circle(episode.scene.goal, episode.scene.goal_radius)), _GREEN, 3)
        pen.line(pixels(np.array(track)), _GREEN, 2)
        if snapshot.plan is not None:
            pen.line(pixels(snapshot.plan), _BLUE, 3)
        nose = robot.pose.apply(np.array([episode.body.nose, 0]))
        polygon(robot.pose.apply(episode.body.outline()), _BLUE, _BLUE)
        pen.line(pixels(np.array([robot.position, nose])), "white", 2)


def circle(centre: Array, radius: float) -> Array:
    """A closed ring of points, (n, 2)."""
    return centre + radius * as_xy(np.exp(1j * np.linspace(0, 2 * np.pi, 25)))
