"""The forecast of what is too large for a track: walls stay, and vehicles keep their velocity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.grid.structures import Structures
from dkoop_ros.prediction.polytopes import Kind, Polytopes

VEHICLE_UNCERTAINTY = 0.2  # of the distance that a vehicle is forecast to travel
SAME_VEHICLE = 0.5  # m from a UAV's vehicle, within which the scan's wall is part of it


def from_above(pieces: Structures, times: Array) -> Polytopes:
    """At so many seconds after a UAV saw them."""
    travel = times[:, None, None] * pieces.velocity
    still = Polytopes.fixed(Kind.WALL, pieces.shapes, len(times))
    return replace(
        still,
        kind=np.where(pieces.velocity.any(axis=1), Kind.MOVING, Kind.WALL),
        centre=still.centre + travel,
        uncertainty=still.uncertainty + VEHICLE_UNCERTAINTY * length(travel)[..., None],
    )


def from_scan(walls: Octagons, above: Sequence[Polytopes], steps: int) -> Polytopes:
    """A scan takes a vehicle's side for a wall, but a UAV may know better."""
    vehicles = Octagons.joined([part.octagons(0, Kind.MOVING) for part in above] or [octagons.NONE])
    if len(vehicles):
        walls = walls[vehicles.clearance(walls.centre, SAME_VEHICLE) >= SAME_VEHICLE]
    return Polytopes.fixed(Kind.WALL, walls, steps)
