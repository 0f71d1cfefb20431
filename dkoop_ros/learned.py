"""What a UAV or the predictor has learned, as the named arrays of a saved model."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError

# Each key of format version 2, and the attribute that holds it. The keys never change.
KEYS = {
    "agent.z": "agent.z",
    "lifting.tracker.sensor.noise": "lifting.tracker.sensor.noise",
    "lifting.tracker.sensor.misses.events": "lifting.tracker.sensor.misses.events",
    "lifting.tracker.sensor.misses.chances": "lifting.tracker.sensor.misses.chances",
    "lifting.tracker.sensor.unexplained.events": "lifting.tracker.sensor.unexplained.events",
    "lifting.tracker.sensor.unexplained.chances": "lifting.tracker.sensor.unexplained.chances",
    "lifting.tracker.sensor.innovations": "lifting.tracker.sensor._innovations",
    "lifting.tracker.arrivals.places": "lifting.tracker._arrivals._positions",
    "lifting.tracker.arrivals.velocities": "lifting.tracker._arrivals._velocities",
    "lifting.flow.keys": "lifting.flow.keys",
    "lifting.flow.sums": "lifting.flow.sums",
    "lifting.regression.gram": "lifting._regression._gram",
    "lifting.regression.transition": "lifting._regression._transition",
    "lifting.regression.deviation": "lifting._regression._deviation",
    "lifting.uncertainty.scales": "lifting._uncertainty._scales",
}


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


def collect(member: object) -> dict[str, Array]:
    """The arrays of a UAV or a predictor, by key."""
    return {key: np.array(attrgetter(path)(member)) for key, path in _keys_of(member).items()}


def restore(member: object, arrays: dict[str, Array]) -> None:
    """Give a new member what was collected. Raises InputError if that does not fit."""
    rows: dict[str, int] = {}  # of each owner's tables that start empty, which grow together
    for key, path in _keys_of(member).items():
        if key not in arrays:
            raise InputError(f"it has no {key}")
        owner, _, attribute = path.rpartition(".")
        blank, saved = np.asarray(attrgetter(path)(member)), arrays[key]
        shape = blank.shape
        if not blank.size and saved.ndim:
            shape = (rows.setdefault(owner, len(saved)), *shape[1:])
        if saved.shape != shape or saved.dtype != blank.dtype or not np.isfinite(saved).all():
            raise InputError(f"its {key} is not a finite {blank.dtype} array of shape {shape}")
        setattr(attrgetter(owner)(member), attribute, saved.copy() if saved.ndim else saved.item())


def _keys_of(member: object) -> dict[str, str]:
    """Those of the stages that it has."""
    return {key: path for key, path in KEYS.items() if hasattr(member, path.partition(".")[0])}
