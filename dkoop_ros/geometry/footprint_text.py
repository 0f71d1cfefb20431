"""A footprint as Nav2's parameters have it: "[[x, y], [x, y], ...]"."""

import json
import re
from functools import lru_cache

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.footprint import Footprint

MAX_CORNERS, MAX_RADIUS = 100, 5  # and m


def is_empty(text: str) -> bool:
    return not text.strip(" []\n")


@lru_cache(maxsize=16)
def read_body(text: str, radius: float) -> Footprint:
    """The hull of its corners, or with none the disc."""
    return Footprint.disc(radius) if is_empty(text) else Footprint.hull(read_corners(text))


def read_corners(text: str) -> Array:
    """(n, 2), from Nav2's form. Raises InputError unless they span a polygon."""
    try:
        # JSON wants a 0 before a point, and Nav2 does not.
        rows = json.loads(re.sub(r"(?<![\d.])\.(?=\d)", "0.", re.sub(r"\.(?!\d)|\+", "", text)))
        corners = np.asarray_chkfinite([(x, y) for x, y in np.array(rows, float, ndmin=2)])
        fault = "" if 3 <= len(corners) <= MAX_CORNERS else f"3 to {MAX_CORNERS} corners"
    except (ValueError, TypeError, OverflowError, RecursionError):
        fault = "the form [[x, y], [x, y], ...]"
    if not fault and np.hypot(*corners.T).max() > MAX_RADIUS:
        fault = f"its corners within {MAX_RADIUS} m"
    if not fault and np.linalg.svd(corners - corners.mean(axis=0))[1][-1] < 0.005:
        fault = "corners that do not lie in a line"
    if fault:
        raise InputError(f"robot.footprint must have {fault}, not {text[:60]!r}")
    return corners
