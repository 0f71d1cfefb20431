"""The seen ground and what stands on it: how much room each point has, and its price."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.grid import SMALLEST_HOLE
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import Forecast, Kind
from dkoop_ros.settings import PERSON_WIDTH, Settings

# m of room beyond which a wall no longer repels the route. Where no UAV sees, a robot with a map
# swings wider, to see round corners sooner. With none, most of its walls may be people who stand.
INFLATION, WIDE_BERTH = 0.5, 1.3
WALL_PRICE = 3.0  # that a metre along a wall adds, against 1 in the open
UNSEEN_PRICE = 1.0  # and that a metre out of all sight adds, for a robot with a scan
LEEWAY = 0.35  # share of the margin that a way may lack, as walls are known only to a cell
SQUEEZE_PRICE = 20.0  # that a metre adds where it lacks all of that
SLICE = 15_000  # nodes in one slice of a search: about as long as one plan

InSight = Callable[[Array], Array]  # whether anything sees each of (n, 2) points
Search = Generator[None, None, Array | None]  # works a slice at a time, and returns (n, 2) points


def sees(seen: Octagons, points: Array) -> Array:
    """Whether each of (n, 2) points is on this ground, or in a seam that has no fence."""
    return seen.clearance(points, SMALLEST_HOLE) < SMALLEST_HOLE / 2


@dataclass(frozen=True)
class Costmap:
    """For a robot that needs `radius` metres on each side of its route.

    It must keep to the ground that the forecast has as seen, unless it has a scan. Then it may go
    anywhere, but prefers the ground that is `in_sight` of either.
    """

    walls: DistanceField
    forecast: Forecast
    radius: float
    in_sight: InSight | None = None
    avoid_standing: bool = False  # whether people who stand count as walls
    leeway: float = 0.0  # m of the radius that a way may lack, where there is no other
    impassable: Octagons = octagons.NONE  # where the robot has found that it cannot get through

    @classmethod
    def of(
        cls, settings: Settings, walls: DistanceField, forecast: Forecast, in_sight: InSight | None
    ) -> "Costmap":
        margin = settings.control.margin
        radius = settings.robot.body.half_width + margin
        return cls(walls, forecast, radius, in_sight, leeway=LEEWAY * margin)

    def room(self, points: Array) -> Array:
        """Metres to spare at (n, 2) points, as far as they count; negative where it cannot be."""
        counted = WIDE_BERTH if self.in_sight else INFLATION
        nearest = self.shapes.clearance(points, self.radius + counted)
        room = np.minimum(nearest, self.walls.distance(points)) - self.radius
        return room if self.in_sight else np.where(sees(self.forecast.seen, points), room, -np.inf)

    def room_in_slices(self, points: Array) -> Generator[None, None, Array]:
        """The same, with a pause whenever that has been as much work as a plan."""
        parts = []
        for first in range(0, len(points), SLICE):
            if first:
                yield
            yield from self.walls.prepare(some := points[first : first + SLICE])
            parts.append(self.room(some))
        return np.concatenate(parts)

    @cached_property
    def shapes(self) -> Octagons:
        """What is in the way, beside the walls."""
        polytopes = self.forecast.polytopes
        shapes = self.impassable
        if not self.in_sight:
            shapes += polytopes.octagons(0, Kind.FENCE)
        if not self.avoid_standing:
            return shapes
        placed = polytopes.uncertainty[0].max(axis=1) < PERSON_WIDTH  # a lost track is no wall
        placed &= ~polytopes.unmoved  # those are among the walls, in their own shape
        return shapes + polytopes[placed].octagons(0, Kind.STANDING)

    def unseen_cost(self, path: Array) -> float:
        """What its stretches out of sight add to the cost of a path of (n, 2) points, in metres."""
        if not self.in_sight:
            return 0.0
        return UNSEEN_PRICE * float(length(path[1:] - path[:-1]) @ ~self.in_sight(path[1:]))

    def price(self, points: Array, room: Array) -> Array:
        """Of a metre at (n, 2) points, which have this much room."""
        blind = ~sees(self.forecast.seen, points) if self.in_sight and self.walls.mapped else False
        price = 1 + WALL_PRICE * np.clip(1 - room / np.where(blind, WIDE_BERTH, INFLATION), 0, 1)
        if self.leeway:
            price += SQUEEZE_PRICE * np.clip(-room / self.leeway, 0, 1)
        return np.asarray(price + UNSEEN_PRICE * ~self.in_sight(points) if self.in_sight else price)
