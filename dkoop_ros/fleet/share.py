"""What a UAV tells the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman.agent import Estimate, check_block
from dkoop_ros.perception.grid.detector import GRID
from dkoop_ros.perception.observation import Detections, Observation, Region, Structures
from dkoop_ros.prediction.flow import Block


@dataclass(frozen=True)
class Consensus:
    """The message in which a UAV tells its neighbours its estimate."""

    estimate: Estimate
    view: Octagons  # the sender's field of view under fleet.overlap = owner, else none


@dataclass(frozen=True)
class Share:
    """The message about one frame: a UAV's observation, and its model."""

    sender: int
    stamp: float
    period: float
    frame_id: str
    seen: Octagons
    structures: Structures
    rows: Array  # detections, or under the pixel lifting cells, as docs/topics.md lays them out
    z: Array
    flow: Block | None = None  # now and then. Over DDS, it has a topic of its own.

    @classmethod
    def of(cls, sender: int, seen: Observation, z: Array, flow: Block | None = None) -> "Share":
        found, view = seen.detections, seen.field_of_view.region
        rows = np.array([*found.position.T, found.radius, found.mass, found.score, found.truncated])
        return cls(
            sender, seen.stamp, seen.period, seen.frame_id, view, seen.structures, rows.T, z, flow
        )

    @cached_property
    def observation(self) -> Observation:
        """Raises InputError for rows that are no detections. Z_i may be of another release."""
        check_block(self.z, self.z.shape, self.sender)
        self.check_rows(columns=6, sizes=slice(2, 4))
        *_, radius, mass, score, truncated = self.rows.T
        found = Detections(self.rows[:, :2], radius, mass, score, truncated > 0, np.ones(len(mass)))
        return self.observed(found)

    def observed(self, detections: Detections) -> Observation:
        head = source_of(self.sender), GRID, self.stamp, self.period, self.frame_id
        return Observation(*head, Region(self.seen), detections, self.structures)

    def check_rows(self, columns: int, sizes: slice) -> None:
        if self.rows.shape[1] != columns:
            raise InputError(f"UAV {self.sender} sent rows of {self.rows.shape[1]}, not {columns}")
        if np.count_nonzero(self.rows[:, sizes] <= 0) or not self.period > 0:
            raise InputError(f"UAV {self.sender} sent a size or a period that is not positive")


def source_of(uav: int) -> str:
    """Its name as the source of observations."""
    return f"UAV {uav}"
