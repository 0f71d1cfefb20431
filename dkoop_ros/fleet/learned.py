"""What a UAV or the predictor has learned, as the named arrays of a saved model."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.fleet.model import Model
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.koopman.agent import Agent
from dkoop_ros.prediction.flow import Flow
from dkoop_ros.prediction.operator import OperatorFit
from dkoop_ros.prediction.uncertainty import Uncertainty

# Each key of format version 2, and the attribute of `Learning` that holds it. No key may change.
KEYS = {
    "agent.z": "agent.z",
    "lifting.tracker.sensor.noise": "tracker.sensors.usual.noise",
    "lifting.tracker.sensor.misses.events": "tracker.sensors.usual.misses",
    "lifting.tracker.sensor.misses.chances": "tracker.sensors.usual.chances",
    "lifting.tracker.sensor.unexplained.events": "tracker.sensors.usual.unexplained",
    "lifting.tracker.sensor.unexplained.chances": "tracker.sensors.usual.area",
    "lifting.tracker.sensor.innovations": "tracker.sensors.usual.innovations",
    "lifting.tracker.arrivals.places": "tracker.arrivals.positions",
    "lifting.tracker.arrivals.velocities": "tracker.arrivals.velocities",
    "lifting.flow.keys": "flow.keys",
    "lifting.flow.sums": "flow.sums",
    "lifting.regression.gram": "fit.gram",
    "lifting.regression.transition": "fit.transition",
    "lifting.regression.deviation": "fit.deviation",
    "lifting.uncertainty.scales": "uncertainty.scales",
}
# The model of each source. In a file that lacks these, every source starts from the usual one.
SOURCE_KEYS = {
    "sources.names": "tracker.sensors.models.name",
    "sources.noise": "tracker.sensors.models.noise",
    "sources.innovations": "tracker.sensors.models.innovations",
    "sources.misses": "tracker.sensors.models.misses",
    "sources.chances": "tracker.sensors.models.chances",
    "sources.unexplained": "tracker.sensors.models.unexplained",
    "sources.area": "tracker.sensors.models.area",
}
# In a predictor's part: the robot's flow, and the frame of that and of the arrivals, if it has one.
ROBOT_KEYS = {
    "robot.flow.keys": "robot.learner.flow.keys",
    "robot.flow.sums": "robot.learner.flow.sums",
    "robot.frame_id": "robot.fixed_frame.frame_id",
}


class Learning(NamedTuple):
    """The stages that learn. Every part of a file has the keys of the first four."""

    tracker: Tracker
    flow: Flow
    fit: OperatorFit
    uncertainty: Uncertainty
    agent: Agent | None = None
    robot: Model | None = None


@dataclass(frozen=True)
class Learned:
    """One UAV's part of a saved model, or the predictor's."""

    frame_id: str  # of the ground that it describes
    arrays: dict[str, Array]

    def placeless(self) -> "Learned":
        """A predictor's part, less all that is in the part's own frame."""
        bound: tuple[str, ...] = ("lifting.flow.",)
        if not self.arrays["robot.frame_id"].item():
            bound += ("lifting.tracker.arrivals.",)
        empty = {key: array[:0] for key, array in self.arrays.items() if key.startswith(bound)}
        return Learned("", self.arrays | empty)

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


def collect(stages: Learning) -> dict[str, Array]:
    """Their arrays, by key."""
    stages.tracker.sensors.pool()
    keys = _of(stages, KEYS | SOURCE_KEYS | ROBOT_KEYS)
    return {key: np.array(attrgetter(path)(stages)) for key, path in keys.items()}


def restore(stages: Learning, arrays: dict[str, Array]) -> None:
    """Give new stages what was collected. Raises InputError if that does not fit."""
    rows: dict[str, int] = {}  # of each owner's tables that start empty, which grow together
    keys = dict(KEYS)
    for later in (SOURCE_KEYS, ROBOT_KEYS):  # which an earlier release did not write
        keys |= later if arrays.keys() & later else {}
    for key, path in _of(stages, keys).items():
        if key not in arrays:
            raise InputError(f"it has no {key}")
        owner, _, attribute = path.rpartition(".")
        blank, saved = np.asarray(attrgetter(path)(stages)), arrays[key]
        shape = blank.shape
        if not blank.size and saved.ndim:
            shape = (rows.setdefault(owner, len(saved)), *shape[1:])
        fits = saved.shape == shape and saved.dtype.kind == blank.dtype.kind
        if not fits or (saved.dtype.kind == "f" and not np.isfinite(saved).all()):
            raise InputError(f"its {key} is not a finite {blank.dtype} array of shape {shape}")
        value = saved.astype(np.result_type(saved, blank))
        setattr(attrgetter(owner)(stages), attribute, value if value.ndim else value.item())


def _of(stages: Learning, keys: dict[str, str]) -> dict[str, str]:
    """Those of the stages that there are."""
    there = {name for name, stage in stages._asdict().items() if stage is not None}
    return {key: path for key, path in keys.items() if path.partition(".")[0] in there}
