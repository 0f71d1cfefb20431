"""Homography files: three rows of three numbers, from pixel (column, row, 1) to metres."""

import re
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.files.text import MAX_YAML_BYTES, read_text
from dkoop_ros.perception.camera.view import check_homography

_CELL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)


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
