"""What an object has learned, as named arrays.

A class lists the attributes that it learns in LEARNED. Each is a number, an array, or an object
with a list of its own. Their names are those of the saved model's format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError


@dataclass(frozen=True)
class Learned:
    """One UAV's part of a saved model, or the predictor's."""

    frame_id: str  # of the ground that it describes
    arrays: dict[str, Array]

    def check_frame(self, frame_id: str) -> None:
        if frame_id != self.frame_id:
            raise InputError(
                f"the saved model is of the frame {self.frame_id!r}, not of {frame_id!r}"
            )


def uav_name(index: int) -> str:
    """Of a UAV's part in a saved model."""
    return f"uav_{index}"


def predictor_name(region: Sequence[int] = ()) -> str:
    """Of a predictor's part. One that listens to some of the UAVs is named for them."""
    return "_".join(["predictor", *map(str, sorted(set(region)))])


def collect(owner: Any, prefix: str = "") -> dict[str, Array]:
    arrays = {}
    for attribute in owner.LEARNED:
        value, name = getattr(owner, attribute), prefix + attribute.lstrip("_")
        if hasattr(value, "LEARNED"):
            arrays.update(collect(value, f"{name}."))
        else:
            arrays[name] = np.array(value)
    return arrays


def restore(owner: Any, arrays: dict[str, Array], prefix: str = "") -> None:
    """Give a new object what was collected. Raises InputError if that does not fit."""
    rows = None  # of its tables that start empty, which grow together
    for attribute in owner.LEARNED:
        value, name = getattr(owner, attribute), prefix + attribute.lstrip("_")
        if hasattr(value, "LEARNED"):
            restore(value, arrays, f"{name}.")
            continue
        if name not in arrays:
            raise InputError(f"it has no {name}")
        blank, saved = np.asarray(value), arrays[name]
        shape = blank.shape
        if not blank.size and saved.ndim:
            rows = len(saved) if rows is None else rows
            shape = (rows, *shape[1:])
        if saved.shape != shape or saved.dtype != blank.dtype or not np.isfinite(saved).all():
            raise InputError(f"its {name} is not a finite {blank.dtype} array of shape {shape}")
        setattr(owner, attribute, saved.copy() if saved.ndim else saved.item())
