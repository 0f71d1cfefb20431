"""The command's inputs, and the files that it makes of a table of pairs."""

from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.homographies import write_homography
from dkoop_ros.files.text import MAX_YAML_BYTES, read_text
from dkoop_ros.tools.calibration import overlay
from dkoop_ros.tools.calibration.fit import FEWEST, USABLE, Fit, fit
from dkoop_ros.tools.calibration.page import COLUMNS
from dkoop_ros.tools.files.tables import parse_tables
from dkoop_ros.tools.reports.report import text_table
from dkoop_ros.tools.sim.site import Site

ALIASES = {"u": "column", "col": "column", "v": "row"}


def read_picture(path: Path) -> Image.Image:
    """In 8 bits of colour. Of a film it is the first frame, to which the others are registered."""
    try:
        with Image.open(path) as picture:
            if picture.mode[0] not in "IF":
                return picture.convert("RGB")
            levels = np.asarray(picture, dtype=float)  # as of a thermal camera
    except UnidentifiedImageError:
        from dkoop_ros.tools.files.films import Film

        return Image.fromarray(Film(path, fps=1).first[..., ::-1])
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    stretched = 255 * (levels - levels.min()) / (np.ptp(levels) or 1)
    return Image.fromarray(stretched.astype(np.uint8)).convert("RGB")


def read_pairs(path: Path, size: tuple[int, int]) -> tuple[Array, Fit]:
    """Rows of COLUMNS, for a picture of this size; and their fit."""
    parts = []
    for table in parse_tables(path, read_text(path, MAX_YAML_BYTES), COLUMNS, ALIASES):
        table.require(COLUMNS)
        pixels = np.column_stack([table.numbers(name) for name in COLUMNS[:2]])
        for row in np.flatnonzero(((pixels < -0.5) | (pixels > size)).any(axis=1)):
            fault = f"that pixel is not in a picture of {size[0]} columns and {size[1]} rows"
            raise InputError(f"{path}, line {table.lines[row]}: {fault}")
        parts.append(np.hstack([pixels, table.quantities(*COLUMNS[2:])]))
    pairs = np.vstack(parts)
    try:
        return pairs, fit(pairs[:, :2], pairs[:, 2:])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(folder: Path, picture: Image.Image, site: Site | None, pairs: Array, found: Fit) -> None:
    """Write the homography and a picture of it, and say what the page would."""
    write_homography(file := folder / "homography.txt", found.homography, picture.size)
    overlay.draw(folder / "calibration.png", picture, site, found, pairs[:, :2])
    if len(pairs) > FEWEST:
        rows = [[number, f"{error:.2f}"] for number, error in enumerate(found.errors, 1)]
        print(text_table([["pair", "error (m)"], *rows]))
    usable = 1 - overlay.too_uncertain(found, picture.size).mean()
    print(f"The fit is good to {USABLE:g} m on {usable:.0%} of the picture: see calibration.png.")
    for warning in found.warnings:
        warn(warning)
    print(f"Homography: {file}")
