"""The forecast as a grid: 100 where an obstacle is now, less where one is heading, and else 0."""

from collections.abc import Iterator, Sequence

import numpy as np

from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind

RESOLUTION, COARSEST = 0.2, 10.0  # m: the first, unless that would take more than MOST_CELLS
MOST_CELLS = 250_000
FADING = 0.2  # for each step ahead
UNCERTAIN, UNCERTAIN_VALUE = 0.6, 90  # m from which someone may have left, and their value then
BETWEEN = 3  # footprints for each step, so that a way has no gaps


def fading(steps_ahead: float) -> float:
    return 1 / (1 + FADING * steps_ahead)


def paint(forecast: Forecast, steps: Sequence[int]) -> Grid | None:
    """The footprints over these steps, later ones fainter. None if nothing is seen."""
    if not len(seen := forecast.seen):
        return None
    low = seen.bounds[0].min(axis=0)
    size = seen.bounds[1].max(axis=0) - low
    resolution = min(max(RESOLUTION, float(np.sqrt(size.prod() / MOST_CELLS))), COARSEST)
    cells = np.full(np.ceil(size[::-1] / resolution - 1e-6).astype(int), UNKNOWN, dtype=np.int8)
    grid = Grid(forecast.stamp, forecast.frame_id, (low[0], low[1], 0.0), resolution, cells)
    for value, shapes in [(0, seen), *_footprints(forecast, steps)]:
        inside = shapes.moved(Transform(0.0, -low)).scaled(1 / resolution).cells(cells.shape)
        cells[inside] = np.maximum(cells[inside], value)
    return grid


def _footprints(forecast: Forecast, steps: Sequence[int]) -> Iterator[tuple[int, Octagons]]:
    """Each with its value, which falls with the time and with a branch's probability."""
    yield 100, forecast.polytopes.octagons(steps[0], Kind.WALL)
    ahead = np.linspace(steps[0], steps[-1], BETWEEN * (steps[-1] - steps[0]) + 1)
    people = forecast.only(*MOVABLE).at(forecast.stamp + forecast.step * ahead)
    for k, step in enumerate(ahead):
        highest = np.where(people.uncertainty[k].mean(axis=1) < UNCERTAIN, 100, UNCERTAIN_VALUE)
        values = highest * people.probability[k].round(1) * fading(step) * people.present[k]
        shapes = Octagons(people.centre[k], people.angle, people.body[k])
        for value in np.unique(values[values >= 1]):
            yield int(value), shapes[values == value]
