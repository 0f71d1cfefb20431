"""A replay's score: each forecast against the cells of the frames that follow it."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array, pairs_within
from dkoop_ros.geometry.grid import OCCUPIED, UNKNOWN, Grid
from dkoop_ros.geometry.octagons import CORNER, FACETS, Octagons, normals
from dkoop_ros.prediction.polytopes import A_STEP_ON, MOVABLE, Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings

CLAIMS = {  # what is scored: its key in summary.json, and its name in the report
    "in_forecast": "polytopes",
    "in_forecast_body": "footprints",
    "if_constant_velocity": "constant velocity",
    "if_still": "standing still",
}
MOST_CELLS = 400  # occupied ones that are tried in a frame
SAME_OBSTACLE = 1.0  # m from where a forecast has someone come from, within which they were seen
PROBE = 0.7  # share of the way to each facet, at which an eighth of a shape is asked if it is seen


@dataclass(frozen=True)
class _Claims:
    """What one forecast of L obstacles claims, in each of the ways of CLAIMS."""

    stamp: float
    angle: Array  # (L,)
    centre: Array  # (steps, claims, L, 2)
    reach: Array  # (steps, claims, L, 8)

    def at(self, position: float) -> tuple[Array, Array]:
        """The centres and the reaches, at a step or between two."""
        h = min(int(position + 1e-3), len(self.centre) - 1)
        if position - h < 1e-3 or h + 1 == len(self.centre):
            return self.centre[h], self.reach[h]
        centre, reach = (
            a[h] + (position - h) * (a[h + 1] - a[h]) for a in (self.centre, self.reach)
        )
        return centre, reach


class Scorer:
    """For each step ahead: the recall and the precision of each claim.

    Recall is the share of the occupied cells that lie in it. Precision is the share of its area, on
    seen ground, that is occupied.
    """

    def __init__(self, settings: Settings) -> None:
        self._step, self._horizon = settings.forecast.step, settings.forecast.horizon
        self._recent: deque[_Claims] = deque(maxlen=self._horizon + 1)
        self._last: tuple[float, Array] | None = None  # when and where the obstacles were
        shape = self._horizon + 1, len(CLAIMS)
        self._occupied, self._found = np.zeros(shape), np.zeros(shape)  # cells
        self._claimed, self._right = np.zeros(shape), np.zeros(shape)  # m²

    def expect(self, forecast: Forecast) -> bool:
        """Returns whether it is scored: one is for each step of time."""
        if self._recent and forecast.stamp < self._recent[-1].stamp:
            self._recent.clear()
            self._last = None
        if self._recent and forecast.stamp - self._recent[-1].stamp < A_STEP_ON * self._step:
            return False
        p = forecast.polytopes.only(*MOVABLE, Kind.WALL)
        times = self._step * np.arange(len(p.centre))[:, None, None]
        centre, reach = (np.empty((len(times), len(CLAIMS), len(p.kind), n)) for n in (2, FACETS))
        ways = [
            (p.centre, p.footprint + p.uncertainty),
            (p.centre, p.footprint),
            (p.centre[0] + times * self._velocities(forecast.stamp, p), p.footprint[0]),
            (p.centre[0], p.footprint[0]),
        ]
        for number, way in enumerate(ways):
            centre[:, number], reach[:, number] = way
        self._recent.append(_Claims(forecast.stamp, p.angle, centre, reach))
        return True

    def see(self, grid: Grid) -> None:
        """A frame, in the forecasts' frame and from 0 to 100."""
        ahead = [(claims, (grid.stamp - claims.stamp) / self._step) for claims in self._recent]
        ahead = [(claims, h) for claims, h in ahead if 1 <= round(h) <= self._horizon]
        if not ahead:
            return
        shapes, score = _gathered(ahead)
        radius = CORNER * np.ascontiguousarray(shapes.reach.T).max(axis=0)
        (some,) = ((radius > 0) & (grid.outline().gaps(shapes.centre).ravel() < radius)).nonzero()
        shapes, score = shapes[some], score[some]

        cells = np.argwhere(grid.cells > OCCUPIED)[:, ::-1] + 0.5
        every = 1 + len(cells) // MOST_CELLS
        points = grid.to_world(cells[::every])
        shape, point = pairs_within(shapes.centre, radius[some], points)
        inside = shapes.gaps_of(shape, points.take(point, 0)) <= 1e-9
        found = np.zeros((self._found.size, len(points)), dtype=bool)
        found[score[shape[inside]], point[inside]] = True
        self._found += found.sum(axis=1).reshape(self._found.shape)
        np.add.at(self._occupied, [round(h) for _, h in ahead], len(points))
        np.add.at(self._right.ravel(), score[shape[inside]], every * grid.resolution**2)

        probes = shapes.centre[:, None] + PROBE * shapes.reach[..., None] * normals(shapes.angle)
        seen = (grid.sample(probes) != UNKNOWN).mean(axis=1)
        np.add.at(self._claimed.ravel(), score, seen * shapes.areas)

    def scores(self) -> list[dict[str, Any]]:
        """Each claim's recall stands under its key, and its precision under `precision`."""
        recall = self._found / np.maximum(self._occupied, 1)
        precision = np.minimum(self._right / np.maximum(self._claimed, 1e-9), 1)
        return [
            {
                "seconds": round(h * self._step, 3),
                **dict(zip(CLAIMS, recall[h].tolist(), strict=True)),
                "precision": dict(zip(CLAIMS, precision[h].tolist(), strict=True)),
            }
            for h in range(self._horizon + 1)
            if self._occupied[h].any()
        ]

    def _velocities(self, stamp: float, obstacles: Polytopes) -> Array:
        """Each one's displacement since the forecast before, a second. A newcomer has none."""
        positions, velocities = obstacles.centre[0], np.zeros((len(obstacles.kind), 2))
        movable = (obstacles.kind != Kind.WALL) & obstacles.present[0]
        last, self._last = self._last, (stamp, positions[movable])
        if last and len(last[1]) and len(positions):
            seconds, before = stamp - last[0], last[1]
            came_from = positions - (obstacles.centre[1] - positions) * seconds / self._step
            apart, nearest = cKDTree(before).query(came_from)
            known = movable & (apart < SAME_OBSTACLE)
            velocities[known] = (positions - before[nearest])[known] / seconds
        return velocities


def _gathered(ahead: list[tuple[_Claims, float]]) -> tuple[Octagons, Array]:
    """The shapes of some forecasts, each so many steps on; and each shape's entry in the scores."""
    centres, reaches = zip(*(claims.at(h) for claims, h in ahead), strict=True)
    angles = np.tile(np.concatenate([claims.angle for claims, _ in ahead]), len(CLAIMS))
    steps = np.repeat([round(h) for _, h in ahead], [len(claims.angle) for claims, _ in ahead])
    shapes = Octagons(
        np.hstack(centres).reshape(-1, 2), angles, np.hstack(reaches).reshape(-1, FACETS)
    )
    return shapes, (len(CLAIMS) * steps + np.arange(len(CLAIMS))[:, None]).ravel()
