"""The way round a crowd, where that is worth the extra metres."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.lattice import search
from dkoop_ros.control.routing.route import SPACING, Route
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast

WEIGHT = 3.4  # m: a person adds a Gaussian of height WEIGHT · uncertainty / σ² to a metre's cost
SIGMA, SIGMA_GROWTH = 0.7, 0.12  # m, and the share by which σ grows in a second
STEP, STEPS = 0.8, 7  # s between the times at which the forecast is sampled, and how many
UNCERTAINTY_STEP, MOST_UNCERTAINTY = 1, 1.2  # the step whose uncertainty counts, up to so many m
CELL, REACH, WIDTH = 0.5, 12.0, 8.0  # m: the search's cell, and how far ahead and aside it looks
CROWDED = 1.05  # times its length that people must make the direct route cost, for any search
SAVING = 0.9  # a new way must cost less than this share of the present one


@dataclass(frozen=True)
class CrowdCostmap:
    """What the people add to the cost of each metre, at the time that the robot could be there.

    It is little for those whose forecast is certain, as the MPC can dodge them.
    """

    paths: Array  # (times, n), complex: where they are at the times STEP apart
    weights: Array  # (times, n)
    robot: Array  # (2,)
    speed: float  # m/s

    @classmethod
    def of(cls, forecast: Forecast, now: float, robot: Array, speed: float) -> "CrowdCostmap":
        people = forecast.only(*MOVABLE).at(now + STEP * np.arange(STEPS))
        uncertainty = people.uncertainty[UNCERTAINTY_STEP].mean(axis=1).clip(max=MOST_UNCERTAINTY)
        near = (length(people.centre[0] - robot) < 2 * REACH) & (uncertainty > 0)
        weights = WEIGHT * uncertainty * people.probability
        return cls(as_complex(people.centre[:, near]), weights[:, near], robot, speed)

    def at(self, points: Array) -> Array:
        """For a metre at each of (m, 2) points. After the last step, people go straight on."""
        seconds = length(points - self.robot) / self.speed  # until the robot can be there
        before = np.minimum(seconds / STEP, STEPS - 2).astype(int)
        early, late = self.paths[before], self.paths[before + 1]
        positions = early + (seconds / STEP - before)[:, None] * (late - early)
        # In single precision and with no tiny values, as this is most of a search's time.
        apart = (as_complex(points) - positions.T).astype(np.complex64)
        variance = (SIGMA * (1 + SIGMA_GROWTH * seconds)).astype(np.float32) ** 2
        squared = np.minimum((apart.real**2 + apart.imag**2) / variance, 40)
        gaussians = self.weights[before + 1].T * np.exp(-squared / 2)
        return np.asarray(gaussians.sum(axis=0) / variance)

    def cost(self, path: Array) -> float:
        """The length of (m, 2) points, plus the people's costs along them, in metres."""
        lengths, middles = length(path[1:] - path[:-1]), (path[1:] + path[:-1]) / 2
        near = length(middles - self.robot) < 2 * REACH
        return float(lengths.sum() + lengths[near] @ self.at(middles[near]))


def choose_detour(
    direct: Route, present: Route | None, costmap: Costmap, crowd: CrowdCostmap
) -> Generator[None, None, Route | None]:
    """The present detour, a better one, or None if the direct route is best."""
    rejoin = min(int(REACH / SPACING), len(direct.ahead) - 1)
    start, rest = crowd.robot, direct.ahead[rejoin:]

    def cost_of(path: Array) -> float:
        return crowd.cost(path) + costmap.unseen_cost(path)

    # What they share is left out, lest a far goal make every saving look small.
    best, least = None, cost_of(np.vstack([start, direct.ahead[: rejoin + 1]]))

    def room(path: Array) -> float:
        return float(costmap.room(path[: rejoin + 1]).min())

    if present and room(present.ahead) > min(room(direct.ahead), 0):
        cost = cost_of(np.vstack([start, present.ahead])) - cost_of(rest)
        best, least = (present, cost) if SAVING * cost < least else (None, least)
    straight = min(direct.remaining, REACH)
    if SAVING * least > straight and crowd.cost(direct.ahead[: rejoin + 1]) > CROWDED * straight:
        # A way costs at least its length, so a better one lies in an ellipse around its ends.
        aside = np.sqrt(max((SAVING * least) ** 2 - length(rest[0] - start) ** 2, 0)) / 2
        width = min(aside + CELL, WIDTH)
        path = yield from search(costmap, start, rest[0], CELL, CELL, width, crowd.at)
        if path is not None and cost_of(path) < SAVING * least:
            return Route(np.vstack([path, rest]))
    return best
