"""Maps as Nav2's map_server reads them: a YAML file, and the picture that it names."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.files.text import read_yaml
from dkoop_ros.geometry.grid import UNKNOWN, Grid, check_size
from dkoop_ros.settings import Rule
from dkoop_ros.tools.sim.site import Site

_SHARE = Rule(float, low=0, high=1)
_DEFAULTS = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196", "mode": "trinary"}
_NEGATE = Rule(str, choices=("0", "1", "false", "true"))
_MODE = Rule(str, choices=("trinary", "scale", "raw"))


def read_map(path: Path) -> Site:
    """Its cells are 0, 100 or unknown, whatever its mode."""
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path}: a map is the YAML file that names this picture")
    content = read_yaml(path)
    try:
        return Site(_grid(_DEFAULTS | content, path.parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _grid(content: dict[str, Any], folder: Path) -> Grid:
    for key in ("image", "resolution", "origin"):
        if key not in content:
            raise InputError(f"the map has no {key!r}")
    resolution = Rule(float, low=0.005, high=10).check("resolution", content["resolution"])
    origin = Rule(tuple).check("origin", content["origin"])
    if len(origin) != 3:
        raise InputError(f"origin must be [x, y, yaw], not {list(origin)}")
    free, occupied = (_SHARE.check(key, content[key]) for key in ("free_thresh", "occupied_thresh"))
    if free > occupied:
        raise InputError(f"free_thresh ({free:g}) is above occupied_thresh ({occupied:g})")
    negate = _NEGATE.check("negate", str(content["negate"])) in ("1", "true")

    name = Rule(str).check("image", content["image"]).replace("\\", "/")
    shade, opaque = _shades(folder / Path(name).expanduser())
    occupancy = shade if negate else 1 - shade
    if _MODE.check("mode", content["mode"]) == "raw":
        occupancy, opaque = np.round(255 * shade) / 100, np.round(255 * shade) <= 100
    cells = np.full(shade.shape, UNKNOWN, dtype=np.int8)
    cells[opaque & (occupancy <= free)], cells[opaque & (occupancy >= occupied)] = 0, 100
    if not np.count_nonzero(cells == 0):
        raise InputError("the map has no free cell: check negate and free_thresh")
    return Grid(0.0, "map", origin, resolution, cells[::-1].copy())


def _shades(path: Path) -> tuple[Array, Array]:
    """From 0 for black to 1 for white, and whether each pixel is opaque. The top row is first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path) as picture:
                check_size(picture.height, picture.width)
                if picture.mode.startswith("I"):
                    shade = np.asarray(picture, dtype=np.float32) / 65535
                    return shade, np.full(shade.shape, True)
                pixels = np.asarray(picture.convert("RGBA"))
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "not a whole picture"
        raise InputError(f"its image {path}: {cause}") from None
    return pixels[..., :3].mean(axis=-1) / 255, pixels[..., 3] == 255
