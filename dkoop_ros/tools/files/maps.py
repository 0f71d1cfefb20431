"""Maps as Nav2's map_server reads them: a YAML file, and the picture that it names."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.text import read_yaml
from dkoop_ros.geometry.grid import OCCUPIED, UNKNOWN, Grid, check_size
from dkoop_ros.settings import MAX_MAP_CELLS, Rule
from dkoop_ros.tools.sim.site import Site

_SHARE = Rule(float, low=0, high=1)
_DEFAULTS = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196", "mode": "trinary"}
_NEGATE = Rule(str, choices=("0", "1", "false", "true"))
_MODE = Rule(str, choices=("trinary", "scale", "raw"))


def read_map(path: Path) -> Site:
    """With the cells that Jazzy's map_server would publish."""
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
    grey, opaque = _pixels(image := folder / Path(name).expanduser())
    mode = _MODE.check("mode", content["mode"])
    cells = _values(mode, negate, free, occupied)[grey]
    if mode != "raw" and opaque is not None:
        if hidden := np.count_nonzero(~opaque & (cells > OCCUPIED)):
            warn(f"{image}: {hidden:,} pixels of walls are not fully opaque, and so are unknown")
        cells[~opaque] = UNKNOWN
    if not np.count_nonzero((cells > UNKNOWN) & (cells <= OCCUPIED)):
        raise InputError("the map has no free cell: check negate and free_thresh")
    return Grid(0.0, "map", origin, resolution, cells[::-1].copy())


def _values(mode: str, negate: bool, free: float, occupied: float) -> Array:
    """A cell's value for each of the 256 greys. As there, single precision decides a tie."""
    grey = np.arange(256, dtype=np.float32)
    if mode == "raw":
        return np.where(grey <= 100, grey, UNKNOWN).astype(np.int8)
    occupancy = grey / 255 if negate else 1 - grey / 255
    scaled = np.floor(100 * (occupancy - free) / max(occupied - free, 1e-9) + 0.5)
    between = scaled if mode == "scale" else UNKNOWN
    sure = [occupancy <= np.float32(free), occupancy >= np.float32(occupied)]
    return np.select(sure, [0, 100], between).astype(np.int8)


def _pixels(path: Path) -> tuple[Array, Array | None]:
    """Greys from 0 to 255, and which are opaque unless all are. The top row is first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path) as picture:
                check_size(picture.height, picture.width, MAX_MAP_CELLS)
                if picture.mode.startswith("I"):
                    return (np.asarray(picture).clip(0, 65535) // 257).astype(np.uint8), None
                if "A" not in picture.mode and "transparency" not in picture.info:
                    return np.asarray(picture.convert("L")), None
                grey, alpha = picture.convert("RGBA").convert("LA").split()
                return np.asarray(grey), np.asarray(alpha) == 255
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "not a whole picture"
        raise InputError(f"its image {path}: {cause}") from None
