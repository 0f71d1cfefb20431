"""The way round a crowd, where that is worth the extra metres."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.control.route import SPACING, Route
from dkoop_ros.control.terrain import Terrain
from dkoop_ros.forecast.polytopes import MOVABLE, Forecast

TOLL = 3.4  # m: a person adds this times their uncertainty, over their spread², to a metre's cost
SPREAD, SPREADING = 0.7, 0.12  # m over which a person crowds the ground, and its growth in 1/s
MOMENT, MOMENTS = 0.8, 7  # s between the times at which the forecast is read, and how many
READ_AT = 1  # moments ahead: the uncertainty there says how well someone can be read
UNREADABLE = 1.2  # m of that uncertainty, beyond which it counts for no more
CELL, REACH, WIDTH = 0.5, 12.0, 8.0  # m: the search's cell, and how far ahead and aside it looks
SHORTEST = 1.5  # m: a shorter way needs no detour
SAVING = 0.9  # a new way must cost less than this share of the present one


@dataclass(frozen=True)
class Crowding:
    """What the people add to the cost of each metre, at the time that the robot could be there.

    It is little for those whom the forecast reads well, as the MPC can dodge them.
    """

    paths: Array  # (times, n), complex: where they are at the times MOMENT apart
    weights: Array  # (times, n)
    robot: Array  # (2,)
    speed: float  # m/s

    @classmethod
    def of(cls, forecast: Forecast, now: float, robot: Array, speed: float) -> "Crowding":
        people = forecast.only(*MOVABLE).at(now + MOMENT * np.arange(MOMENTS))
        uncertainty = np.minimum(people.uncertainty[READ_AT].mean(axis=1), UNREADABLE)
        near = (length(people.centre[0] - robot) < 2 * REACH) & (uncertainty > 0)
        weights = TOLL * uncertainty * people.probability
        return cls(as_complex(people.centre[:, near]), weights[:, near], robot, speed)

    def toll(self, points: Array) -> Array:
        """For a metre at each of (m, 2) points. After the last moment, people go straight on."""
        seconds = length(points - self.robot) / self.speed
        before = np.minimum(seconds / MOMENT, MOMENTS - 2).astype(int)
        early, late = self.paths.take(before, 0), self.paths.take(before + 1, 0)
        places = early + (seconds / MOMENT - before)[:, None] * (late - early)
        apart = (as_complex(points) - places.T).astype(np.complex64)
        variance = (SPREAD * (1 + SPREADING * seconds)).astype(np.float32) ** 2
        squared = np.minimum((apart.real**2 + apart.imag**2) / variance, 40)  # tiny floats are slow
        return np.asarray(
            (self.weights[before + 1].T * np.exp(-squared / 2)).sum(axis=0) / variance
        )

    def cost(self, path: Array) -> float:
        """The length of (m, 2) points, and their tolls as far as people are counted, in metres."""
        lengths, middles = length(path[1:] - path[:-1]), (path[1:] + path[:-1]) / 2
        near = length(middles - self.robot) < 2 * REACH
        return float(lengths.sum() + lengths[near] @ self.toll(middles[near]))


def choose_detour(
    direct: Route, present: Route | None, terrain: Terrain, crowding: Crowding
) -> Generator[None, None, Route | None]:
    """The present detour, a better one, or None if the direct route is best."""
    if direct.remaining < SHORTEST:
        return None
    rejoin = min(int(REACH / SPACING), len(direct.ahead) - 1)
    start, rest = crowding.robot, direct.ahead[rejoin:]

    def cost_of(path: Array) -> float:
        return crowding.cost(path) + terrain.gamble(path)

    # What they share is left out, lest a far goal make every saving look small.
    best, least = None, cost_of(np.vstack([start, direct.ahead[: rejoin + 1]]))
    if present and terrain.room(present.ahead).min() > min(terrain.room(direct.ahead).min(), 0):
        cost = cost_of(np.vstack([start, present.ahead])) - cost_of(rest)
        best, least = (present, cost) if SAVING * cost < least else (None, least)
    if SAVING * least > min(direct.remaining, REACH):
        path = yield from terrain.search(start, rest[0], CELL, CELL, WIDTH, crowding.toll)
        if path is not None and cost_of(path) < SAVING * least:
            return Route(np.vstack([path, rest]))
    return best
