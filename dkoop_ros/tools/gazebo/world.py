"""A scenario as a Gazebo world, of plain shapes and Gazebo's own systems. It needs no download."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from dkoop_ros.geometry.grid import OCCUPIED, Grid
from dkoop_ros.settings import Settings
from dkoop_ros.tools.gazebo import robot, sdf, uavs
from dkoop_ros.tools.gazebo.movers import Movers, moves, solid
from dkoop_ros.tools.gazebo.sdf import tag
from dkoop_ros.tools.sim.scene import Scene

STEP = 0.005  # s of physics
WALL_HEIGHT, WALL_COLOUR = 2.0, (0.8, 0.78, 0.72)  # m
APRON = 5.0  # m of paving round the area
SLAB, SLAB_PIXELS, MOST_SLABS = 0.7, 8, 256  # m; and in the paving's picture
TILT = 1.05  # rad by which the window's camera looks down
GREYS = (105, 150)  # of the slabs


def write_world(scene: Scene, settings: Settings, folder: Path) -> Path:
    """With the picture of its paving beside it."""
    physics = {"max_step_size": STEP, "real_time_factor": settings.world.rate}
    sun = {"direction": (0.2, 0.3, -1), "diffuse": (0.6, 0.6, 0.6, 1), "cast_shadows": False}
    parts = [
        tag("physics", name="physics", type="dart", **physics),
        *map(sdf.plugin, ("Physics", "Contact", "SceneBroadcaster")),
        sdf.plugin("Sensors", render_engine="ogre2"),
        _window(scene),
        tag("scene", ambient=(0.6, 0.6, 0.6, 1), shadows=False, grid=False),
        tag("light", name="sun", type="directional", **sun),
        tag(
            "model", tag("link", _ground(scene, folder), name="ground"), name="ground", static=True
        ),
        tag("model", tag("link", *_walls(scene), name="walls"), name="walls", static=True),
        Movers(scene, -settings.world.warm_up).model(),
        robot.model(settings, scene.start_state),
        *(hover.model() for hover in uavs.hovers(scene, settings)),
    ]
    path, world = folder / "world.sdf", tag("world", *parts, name="dkoop")
    path.write_text(f'<sdf version="1.9">\n{world}</sdf>\n', encoding="utf-8")
    return path


def _window(scene: Scene) -> str:
    """A view of the whole area from the south, which the mouse can move."""
    low, high = scene.area.reshape(2, 2)
    (x, y), away = (low + high) / 2, 0.7 * max(high - low)
    eye = sdf.pose(x, y - away * np.cos(TILT), away * np.sin(TILT), pitch=TILT, yaw=np.pi / 2)
    view = sdf.leaves(engine="ogre2", scene="scene", camera_pose=eye)
    plugins = [sdf.gui_plugin("MinimalScene", "3D View", view, state="docked")]
    for name in ("GzSceneManager", "InteractiveViewControl"):  # they show nothing themselves
        plugins.append(sdf.gui_plugin(name, name, "", state="floating", width=0.0, height=0.0))
    return tag("gui", *plugins)


def _ground(scene: Scene, folder: Path) -> str:
    """Paving, as a camera's registration needs some texture."""
    low, high = scene.area.reshape(2, 2)
    (x, y), size = (low + high) / 2, high - low + 2 * APRON
    columns, rows = np.minimum(size / SLAB, MOST_SLABS).astype(int)
    slabs = np.random.default_rng(0).integers(*GREYS, (rows, columns), dtype=np.uint8)
    picture = Image.fromarray(slabs.repeat(SLAB_PIXELS, 0).repeat(SLAB_PIXELS, 1))
    picture.convert("RGB").save(paving := folder / "paving.png")
    texture = tag("pbr", tag("metal", albedo_map=paving, metalness=0, roughness=1))
    material = tag("material", texture, ambient=(1, 1, 1, 1), diffuse=(1, 1, 1, 1))
    plane, at = tag("geometry", tag("plane", normal=(0, 0, 1), size=size)), sdf.pose(x, y, 0)
    paved = tag("visual", plane, material, name="paving", pose=at)
    return paved + sdf.collision("floor", plane, at, sdf.GROUND)


def _walls(scene: Scene) -> Iterator[str]:
    for number, box in enumerate(scene.boxes):
        if not moves(box):
            yield solid(box, f"box_{number}", *box.patrol.at(0))
    if not scene.site:
        return
    grid = scene.site.grid
    for number, corners in enumerate(rectangles(grid)):
        low, high = np.reshape(corners, (2, 2))
        shape = sdf.box(*grid.resolution * (high - low), WALL_HEIGHT)
        x, y = grid.to_world((low + high) / 2)
        at = sdf.pose(x, y, WALL_HEIGHT / 2, yaw=grid.origin[2])
        yield sdf.visual(f"wall_{number}_visual", shape, at, WALL_COLOUR)
        yield sdf.collision(f"wall_{number}", shape, at, sdf.SOLID)


def rectangles(grid: Grid) -> Iterator[tuple[int, int, int, int]]:
    """That tile its occupied cells: the first column and row, and those past the last."""
    under_way: dict[tuple[int, int], int] = {}  # the first row of each run of columns
    for row, cells in enumerate(np.pad(grid.cells > OCCUPIED, ((0, 1), (1, 1)))):
        ends = np.flatnonzero(np.diff(cells)).tolist()
        runs = {run: under_way.pop(run, row) for run in list(itertools.pairwise(ends))[::2]}
        yield from ((left, first, right, row) for (left, right), first in under_way.items())
        under_way = runs
