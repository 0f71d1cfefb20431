"""The one interface of all liftings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.grid.structures import Structures
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction import density
from dkoop_ros.prediction.flow import Block, Flow
from dkoop_ros.prediction.polytopes import Forecast, Polytopes
from dkoop_ros.settings import Settings


@dataclass(frozen=True)
class Lifted:
    """What a lifting makes of one frame."""

    rows: Array  # for the predictor
    structure: Array  # mask of the cells to report as walls or vehicles


@dataclass(frozen=True)
class Share:
    """What a UAV tells the predictor about one frame."""

    sender: int
    stamp: float
    period: float
    frame_id: str
    seen: Octagons
    structures: Structures
    rows: Array  # the lifting's own table, whose first two columns are a position
    z: Array
    flow: Block | None = None  # now and then. Over DDS, it has a topic of its own.

    def moved(self, transform: Transform, frame_id: str) -> "Share":
        """In another frame."""
        seen, structures = self.seen.moved(transform), self.structures.moved(transform)
        rows = np.hstack([transform.apply(self.rows[:, :2]), self.rows[:, 2:]])
        return replace(self, frame_id=frame_id, seen=seen, structures=structures, rows=rows)

    def check_width(self, columns: int) -> None:
        if self.rows.shape[1] != columns:
            raise InputError(f"UAV {self.sender} sent rows of {self.rows.shape[1]}, not {columns}")

    def check_sizes(self, sizes: Array) -> None:
        if np.count_nonzero(sizes <= 0) or not self.period > 0:
            raise InputError(f"UAV {self.sender} sent a size or a period that is not positive")


class Lifting(ABC):
    """Each UAV lifts with one, made with its index. The predictor forecasts with another."""

    AWAITS_ROUNDS: ClassVar[bool]  # whether a frame's rows are of use only with that frame's Z_i

    shape: tuple[int, int]  # of Z_i
    least_frames: int  # that it takes to learn anything
    flow: Flow | None = None  # how people have moved over the ground, if it learns that

    @abstractmethod
    def __init__(self, settings: Settings, uav: int | None) -> None: ...

    @classmethod  # noqa: B027
    def check(cls, settings: Settings, cells: int = 0) -> None:
        """Raises InputError for settings, or a number of cells in a grid, that it cannot take."""

    @abstractmethod
    def lift(self, grid: Grid, structure: Array) -> Lifted:
        """Take in a frame, with the mask of its walls."""

    @abstractmethod
    def learn(self, share: Share) -> tuple[Array, Array]:
        """Γ_i and the drive B_i, given the UAV's own share of that frame."""

    def receive_share(self, share: Share) -> None:  # noqa: B027
        """Take a neighbour's share, to learn from at the next frame."""

    @abstractmethod
    def check_share(self, share: Share) -> None:
        """Raises InputError for a share whose rows or Z_i it cannot use."""

    @abstractmethod
    def forecast(
        self, stamp: float, fresh: Sequence[Share], live: Sequence[Share], walls: Octagons
    ) -> Polytopes:
        """From the shares that came since the last call, and the newest one of each live UAV.

        The walls are those of the map and of the shares.
        """

    def see(self, scan: PlacedScan, transform: Transform, mapped: Octagons) -> Octagons:
        """Take in the robot's scan, and return the walls that it knows, beyond those `mapped`.

        The transform leads from the scan's frame to the forecast's.
        """
        raise NotImplementedError  # `check` refuses such settings

    def correct(self, change: Transform, steady: Octagons, aboard: bool) -> None:  # noqa: B027
        """A localizer has moved what was seen, but for what is on the `steady` ground.

        `aboard` says whether it has moved the robot, and so whatever the scan follows.
        """

    def density(self, forecast: Forecast, steps: Sequence[int]) -> Grid | None:
        """The newest forecast as a grid: each cell's highest density over these steps."""
        return density.paint(forecast, steps)
