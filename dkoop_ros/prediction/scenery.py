"""The forecast of all but the people: walls stay, and vehicles keep their velocity."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.fusion.synchronizer import Batch
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.observation import Structures
from dkoop_ros.prediction.fences import fences
from dkoop_ros.prediction.polytopes import Kind, Polytopes

VEHICLE_UNCERTAINTY = 0.2  # of the distance that a vehicle is forecast to travel
SAME_VEHICLE = 0.5  # m from a UAV's vehicle, within which what a scan has marked is part of it


def scenery(batch: Batch, marked: Octagons, times: Array) -> list[Polytopes]:
    """The live sources' structures, what is `marked`, their ground, and the fences around that."""
    parts = [
        _carried_on(each.structures, times + batch.stamp - each.stamp)
        for each in batch.live
        if len(each.structures)
    ]
    if len(marked):
        for vehicles in (part.octagons(0, Kind.MOVING) for part in parts):
            marked = marked[vehicles.clearance(marked.centre, SAME_VEHICLE) >= SAME_VEHICLE]
        parts.append(Polytopes.fixed(Kind.WALL, marked, len(times)))
    return [*parts, _fenced(Coverage.of(batch.live).ground, len(times))]


def _carried_on(pieces: Structures, times: Array) -> Polytopes:
    """At so many seconds after they were seen."""
    travel = times[:, None, None] * pieces.velocity
    still = Polytopes.fixed(Kind.WALL, pieces.shapes, len(times))
    return replace(
        still,
        kind=np.where(pieces.velocity.any(axis=1), Kind.MOVING, Kind.WALL),
        centre=still.centre + travel,
        uncertainty=still.uncertainty + VEHICLE_UNCERTAINTY * length(travel)[..., None],
    )


@lru_cache(maxsize=4)
def _fenced(ground: Octagons, steps: int) -> Polytopes:
    shapes = {Kind.FENCE: fences(ground), Kind.SEEN: ground}
    return Polytopes.joined([Polytopes.fixed(*pair, steps) for pair in shapes.items()])
