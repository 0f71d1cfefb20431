"""The way round a crowd, where that is worth the extra metres."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.route import SPACING, Route, Terrain
from dkoop_ros.forecast.polytopes import Forecast, Kind

TOLL = 3.4  # m: a person adds this times their uncertainty, over their spread², to a metre's cost
SPREAD, SPREADING = 0.7, 0.12  # m over which a person crowds the ground, and its growth in 1/s
READ_AT = 0.8  # s ahead: the uncertainty there says how well someone can be read
UNREADABLE = 1.2  # m of that uncertainty, beyond which it counts for no more
PACE_OVER = 3.2  # s of the forecast that give a person's velocity
CELL, REACH, WIDTH = 0.5, 12.0, 8.0  # m: the search's cell, and how far ahead and aside it looks
SHORTEST = 1.5  # m: a shorter way needs no detour
SAVING = 0.9  # a new way must cost less than this share of the present one


@dataclass(frozen=True)
class Crowding:
    """What the people add to the cost of each metre, at the time that the robot could be there.

    It is little for those whom the forecast reads well, as the MPC can dodge them.
    """

    places: Array  # (n,), complex
    velocities: Array  # (n,), complex
    weights: Array  # (n,)
    robot: complex
    speed: float

    @classmethod
    def of(cls, forecast: Forecast, now: float, robot: complex, speed: float) -> "Crowding":
        people = forecast.at(now + np.array([0, READ_AT, PACE_OVER]))
        people = people.only(Kind.MOVING, Kind.STANDING)
        first, _, last = people.centre[..., 0] + 1j * people.centre[..., 1]
        uncertainty = np.minimum(people.doubt[1].mean(axis=1), UNREADABLE)
        near = (np.abs(first - robot) < 2 * REACH) & (uncertainty > 0)
        weights = TOLL * uncertainty[near]
        return cls(first[near], (last - first)[near] / PACE_OVER, weights, robot, speed)

    def toll(self, points: Array) -> Array:
        seconds = (np.abs(points - self.robot) / self.speed)[:, None]
        apart = (points[:, None] - self.places - seconds * self.velocities).astype(np.complex64)
        variance = (SPREAD * (1 + SPREADING * seconds)).astype(np.float32) ** 2
        squared = np.minimum((apart.real**2 + apart.imag**2) / variance, 40)
        return np.exp(-squared / 2) @ self.weights / variance[:, 0]

    def cost(self, path: Array) -> float:
        """Its length, and its tolls as far as the people are counted, in metres."""
        lengths, middles = np.abs(np.diff(path)), (path[1:] + path[:-1]) / 2
        near = np.abs(middles - self.robot) < 2 * REACH
        return float(lengths.sum() + lengths[near] @ self.toll(middles[near]))


def choose_detour(
    direct: Route, present: Route | None, terrain: Terrain, crowding: Crowding
) -> Route | None:
    """The present detour, a better one, or None if the direct route is best."""
    if direct.remaining < SHORTEST:
        return None
    rejoin = min(int(REACH / SPACING), len(direct.ahead) - 1)
    start, rest = crowding.robot, direct.ahead[rejoin:]
    shared = crowding.cost(rest)  # left out, lest a far goal make every saving look small
    best, least = None, crowding.cost(np.append(start, direct.ahead)) - shared
    if present and terrain.room(present.ahead).min() > min(terrain.room(direct.ahead).min(), 0):
        cost = crowding.cost(np.append(start, present.ahead)) - shared
        best, least = (present, cost) if SAVING * cost < least else (None, least)
    if SAVING * least > min(direct.remaining, REACH):
        path = terrain.search(start, rest[0], CELL, CELL, WIDTH, crowding.toll)
        if path is not None and crowding.cost(path) < SAVING * least:
            return Route(np.append(path, rest))
    return best
