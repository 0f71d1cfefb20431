"""The worlds of BARN (Perille, Truong, Xiao and Stone, 2020), as its challenge publishes them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.errors import InputError
from dkoop_ros.tools.sim.crowds import Scripted
from dkoop_ros.tools.sim.scene import Scene

# The challenge's rules, and its robot: a Jackal with a Hokuyo.
START, HEADING, GOAL = np.array([-2.25, 3.0]), 1.57, np.array([-2.25, 13.0])
GOAL_RADIUS, TIME_LIMIT, SCANNER_AHEAD = 1.0, 100.0, 0.055
JACKAL = {
    "uavs": 0,
    "scan.enabled": True,
    "robot.footprint": "[[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]]",
    "robot.max_speed": 2.0,
    "world.scan_fov": 270,
    "world.scan_beams": 720,
    "world.scan_range": 10,
}
AREA = np.array([-6.0, -0.5, 1.5, 14.5])  # that pictures show
PITCH, PATH_ORIGIN = 0.15, (-4.575, 5.075)  # m: the cells in which a path file counts
INSIDE = Path("jackal_helper", "worlds", "BARN")  # the challenge's repository


@dataclass(frozen=True)
class BarnWorld:
    number: int
    posts: Array  # (n, 3): x, y and radius
    optimal_length: float  # m

    @property
    def scene(self) -> Scene:
        return Scene(
            f"BARN world {self.number}",
            AREA,
            Scripted(),
            START,
            GOAL,
            HEADING,
            time_limit=TIME_LIMIT,
            posts=self.posts,
            goal_radius=GOAL_RADIUS,
            scanner_ahead=SCANNER_AHEAD,
        )

    def score(self, seconds: float) -> float:
        """Of a success. It is 0.5 at most."""
        optimal = self.optimal_length / 2
        return optimal / min(max(seconds, 2 * optimal), 8 * optimal)


def read_worlds(folder: Path, every: int, first: int) -> list[BarnWorld]:
    """Every so many of them, from the number `first` on."""
    folder = folder / INSIDE if (folder / INSIDE).is_dir() else folder
    named = (re.fullmatch(r"world_(\d+)\.world", path.name) for path in folder.glob("*.world"))
    numbers = sorted(int(name[1]) for name in named if name)
    if not numbers:
        raise InputError(f"{folder}: no world_N.world is there, nor in {INSIDE}")
    if not (numbers := [n for n in numbers if n >= first and (n - first) % every == 0]):
        raise InputError(f"{folder}: no world's number is {first} plus a multiple of {every}")
    return [
        BarnWorld(
            n, _posts(folder / f"world_{n}.world"), _length(folder / f"path_files/path_{n}.npy")
        )
        for n in numbers
    ]


def _posts(path: Path) -> Array:
    try:
        models = ElementTree.parse(path).findall("world/model")
        radii = (model.findtext("link/collision/geometry/cylinder/radius") for model in models)
        rows = [
            [*model.findtext("pose", "").split()[:2], radius]
            for model, radius in zip(models, radii, strict=True)
            if radius
        ]
        posts = np.array(rows, dtype=float).reshape(len(rows), 3)
    except (OSError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: not readable as a Gazebo world: {error}") from None
    if not len(posts) or not np.isfinite(posts).all() or posts[:, 2].min() <= 0:
        raise InputError(f"{path}: a BARN world must hold cylinders, each with a pose and a radius")
    return posts


def _length(path: Path) -> float:
    try:
        way = np.vstack([START, PITCH * np.load(path) + PATH_ORIGIN, GOAL])
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path}: not readable as a path of BARN: {error}") from None
    if not math.isfinite(metres := float(length(np.diff(way, axis=0)).sum())):
        raise InputError(f"{path}: the path is not finite")
    return metres
