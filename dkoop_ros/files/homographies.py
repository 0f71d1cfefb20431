"""Homography files: three rows of three numbers, from pixel (column, row, 1) to metres.

A comment may give the size of the picture, so that any program that reads a table reads the file.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.files.text import MAX_YAML_BYTES, read_text
from dkoop_ros.perception.camera.view import Size, check_homography, check_shape, scaling
from dkoop_ros.settings import CameraSettings

_CELL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_SIZE = re.compile(r"#\s*picture size:\s*([1-9]\d{0,4})\s*[x×]\s*([1-9]\d{0,4})\b", re.IGNORECASE)


def size_comment(size: Size) -> str:
    return f"# picture size: {size[0]} x {size[1]}"


def write_homography(path: Path, homography: Array, size: Size) -> None:
    np.savetxt(path, homography, "%.17g", header=size_comment(size), comments="")


def read_calibration(path: Path, camera: CameraSettings) -> tuple[Array, CameraSettings]:
    """The homography, and the settings with the size that it is for, if either names one."""
    homography = read_homography(path)
    if not (named := _SIZE.search(read_text(path, MAX_YAML_BYTES))):
        return homography, camera
    own = int(named[1]), int(named[2])
    size = (int(camera.size[0]), int(camera.size[1])) if camera.size else own
    try:
        check_shape(size, own)
    except InputError as error:
        raise InputError(f"{path}: by camera.size, {error}") from None
    return homography @ scaling(size, own), replace(camera, size=size)


def read_homography(path: Path) -> Array:
    """As a table, or as NumPy, MATLAB or JSON prints it. Titles and comments are passed over."""
    text = re.sub(r"#.*|\w*array\(", "", read_text(path, MAX_YAML_BYTES))
    if "." not in text and re.search(r"\d[;| \t]+[+-]?\d+,\d|\d,\d+[;| \t]+[+-]?\d", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas
    lines = (re.findall(r"[^\s,;|\"()\[\]]+", line) for line in text.split("\n"))
    rows = [cells for cells in lines if cells and all(map(_CELL.fullmatch, cells))]
    lengths = [len(row) for row in rows]
    try:
        if lengths not in ([3, 3, 3], [9], 9 * [1]):
            found = f"{sum(lengths)} in {len(rows)} rows"
            raise InputError(f"a homography must be 3 rows of 3 numbers, not {found}")
        return check_homography(np.array(rows, dtype=float).reshape(3, 3))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
