"""What a border between two views cuts in two, joined before it is tracked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.fusion.coverage import FLANK, Coverage
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman.agent import SAME_FRAME
from dkoop_ros.perception.grid.peaks import FAINTEST
from dkoop_ros.perception.observation import Detections, Observation, Structures

SAME, SAME_SLIVER = 1.15, 1.7  # radii of a piece, within which another one is of the same person
SLIVER = 0.25  # share of its mass, under which that other is a sliver
TOUCHING = 0.22  # m from a wall: no person's centre comes so near
FLAT_TOP = 0.97  # a score above this is of something solid, whose edge need only touch the wall


@dataclass(frozen=True)
class Instant:
    """Observations of one kind of sensor and one time, with each person in each of them once."""

    observations: Sequence[Observation]
    detections: Detections
    origin: Array  # for each detection, the number of its observation

    @classmethod
    def of(cls, observations: Sequence[Observation]) -> "Instant":
        """Someone on a border is put together, and goes to the view that has most of them.

        Where views overlap, each gets the whole person, or it would seem to have missed them.
        """
        found = Detections.joined([each.detections for each in observations])
        origin = np.arange(len(observations)).repeat([len(o.detections) for o in observations])
        if observations[0].sensor.aboard or not np.count_nonzero(found.truncated):
            return cls(observations, found, origin)
        order = np.lexsort((-found.mass, found.truncated))  # the whole first, then the heaviest
        found, origin, coverage = found[order], origin[order], Coverage.of(observations)
        whole = _join(found, origin)
        _, kept = np.unique(whole * len(observations) + coverage.groups[origin], return_index=True)
        kept = kept[found.score[whole[kept]] > FAINTEST]
        found = found[whole[kept]]
        found.truncated[found.truncated] = ~coverage.shows(found.position[found.truncated])
        return cls(observations, found, origin[kept])

    @property
    def stamp(self) -> float:
        return self.observations[-1].stamp

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self.observations)

    def only(self, which: Array) -> "Instant":
        """With these of its detections."""
        return Instant(self.observations, self.detections.only(which), self.origin[which])

    def part(self, numbers: Array) -> "Instant":
        """With these of its observations, in ascending order."""
        if len(numbers) == len(self.observations):
            return self
        own = self.only(np.isin(self.origin, numbers))
        observations = [self.observations[number] for number in numbers.tolist()]
        return Instant(observations, own.detections, np.searchsorted(numbers, own.origin))


def instants(observations: Sequence[Observation]) -> list[Instant]:
    """In order of time. One from the robot is an instant by itself."""
    groups: list[list[Observation]] = []
    for each in sorted(observations, key=lambda o: (o.stamp, o.sensor.aboard, o.source)):
        first = groups[-1][0] if groups else each
        alike = each.sensor == first.sensor and not each.sensor.aboard
        if not groups or not alike or each.stamp - first.stamp > 2 * SAME_FRAME:
            groups.append([])
        groups[-1].append(each)
    return [Instant.of(group) for group in groups]


def with_wall_tips(observation: Observation, walls: Octagons) -> Observation:
    """The tip of a wall in the next view is too short for one UAV to tell from a person."""
    found = observation.detections
    if observation.sensor.aboard or not len(walls) or not np.count_nonzero(found.truncated):
        return observation
    reach = np.where(found.score > FLAT_TOP, found.radius + TOUCHING / 2, TOUCHING)
    tip = found.truncated & (walls.clearance(found.position, 1.0) < reach)
    shapes = Octagons.discs(found.position[tip], found.radius[tip])
    structures = observation.structures + Structures(shapes, np.zeros((len(shapes), 2)))
    return replace(observation, detections=found[~tip], structures=structures)


def _join(found: Detections, origin: Array) -> Array:
    """Add each truncated piece to an earlier one from another view. Returns where each went.

    Centroids add up by mass, so the pieces on two sides of a border give the whole one's.
    """
    whole, (pieces,) = np.arange(len(found)), found.truncated.nonzero()
    radius = np.maximum(found.radius, FLANK / SAME)
    heavy, light = pairs_within(found.position, SAME_SLIVER * radius, found.position[pieces])
    light = pieces[light]
    apart = length(found.position[heavy] - found.position[light])
    near = (apart < SAME * radius[heavy]) | (found.mass[light] < SLIVER * found.mass[heavy])
    (same,) = (near & (heavy < light) & (origin[heavy] != origin[light])).nonzero()
    same = same[apart[same].argsort(kind="stable")]
    for i, j in zip(heavy[same].tolist(), light[same].tolist(), strict=True):
        if whole[i] == i and whole[j] == j:
            whole[whole == j] = i
            if found.truncated[i]:  # a whole one needs nothing added
                found.mass[i] += found.mass[j]
                share = found.mass[j] / found.mass[i]
                found.position[i] += share * (found.position[j] - found.position[i])
                found.radius[i] = max(found.radius[i], found.radius[j])
                found.score[i] = max(found.score[i], found.score[j])
    return whole
