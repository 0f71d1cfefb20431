"""What every sensor's frame becomes. The later stages know sensors by this alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, Rows, length
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import PERSON_RADIUS

OnWall = Callable[[Array], Array]  # whether each of (n, 2) points lies on a wall that is known


@dataclass(frozen=True)
class Sensor:
    """What is known of a kind of sensor beforehand. The tracker learns the rest for each source."""

    aboard: bool  # it rides on the robot, and so sees legs and walls from the side
    miss_run: float  # s that a run of misses lasts, on average
    hiding: float  # by which two people in one detection lower the chance that each is detected
    shift: float  # m by which a detection may be out, if it holds two people or only part of one


@dataclass(frozen=True)
class Detections(Rows):
    """n things that may be people."""

    position: Array  # (n, 2)
    radius: Array  # m; 0 if it has not moved, and its own shape is among the static points
    mass: Array  # the weight by which the pieces on two sides of a border are joined
    score: Array  # from 0 to 1: in a grid, its highest density
    truncated: Array  # whether only a part of it shows
    moved: Array  # from 0 to 1: how surely it has moved to where it is

    @classmethod
    def at(cls, positions: Array) -> "Detections":
        """Whole people, at (n, 2) positions."""
        ones = np.ones(len(positions))
        return cls(positions, PERSON_RADIUS * ones, ones, ones, ones == 0, ones)


@dataclass(frozen=True)
class Structures(Rows):
    """n pieces of walls and vehicles, each with the velocity of what it is part of."""

    shapes: Octagons
    velocity: Array  # (n, 2), m/s

    @property
    def still(self) -> Octagons:
        """The walls."""
        return self.shapes[length(self.velocity) == 0] if len(self) else self.shapes

    def moved(self, transform: Transform) -> "Structures":
        return Structures(self.shapes.moved(transform), transform.rotate(self.velocity))


@dataclass(frozen=True)
class StaticPoints(Rows):
    """n points on things that have not moved."""

    position: Array  # (n, 2)
    wall: Array  # whether it is on a surface that is too long for a person


NO_STRUCTURES = Structures(octagons.NONE, np.empty((0, 2)))


class FieldOfView(ABC):
    """The ground that one frame saw."""

    @property
    @abstractmethod
    def area(self) -> float:
        """In m²."""

    @property
    def region(self) -> Octagons:
        """The part that the forecast reports as seen, so that the robot may drive there."""
        return octagons.NONE

    @abstractmethod
    def would_show(self, positions: Array) -> Array:
        """Whether someone at each of (n, 2) positions would have been in plain view."""

    def free(self, points: Array) -> Array:
        """How surely it saw that nothing is at each of (n, 2) points, from 0 to 1."""
        return self.would_show(points).astype(float)

    @abstractmethod
    def moved(self, transform: Transform) -> "FieldOfView":
        """In another frame."""


@dataclass(frozen=True)
class Region(FieldOfView):
    """A field of view with no shadows, as from above."""

    shapes: Octagons

    @cached_property
    def area(self) -> float:
        return float(self.shapes.areas.sum())

    @property
    def region(self) -> Octagons:
        return self.shapes

    def would_show(self, positions: Array) -> Array:
        return self.shapes.contain(positions)

    def moved(self, transform: Transform) -> "Region":
        return Region(self.shapes.moved(transform))


@dataclass(frozen=True)
class Observation:
    """One frame of one source, in a ground frame."""

    source: str  # its name in errors and saved models, such as "UAV 0"
    sensor: Sensor
    stamp: float
    period: float  # s until its next frame is due
    frame_id: str
    field_of_view: FieldOfView
    detections: Detections = field(default_factory=lambda: Detections.at(np.empty((0, 2))))
    structures: Structures = NO_STRUCTURES  # which hold until its next frame
    static_points: StaticPoints | None = None  # which hold until they are seen to be gone

    def moved(self, transform: Transform, frame_id: str) -> "Observation":
        """In another frame."""
        if frame_id == self.frame_id:
            return self
        detections, points = self.detections, self.static_points
        return replace(
            self,
            frame_id=frame_id,
            field_of_view=self.field_of_view.moved(transform),
            detections=replace(detections, position=transform.apply(detections.position)),
            structures=self.structures.moved(transform),
            static_points=points and replace(points, position=transform.apply(points.position)),
        )
