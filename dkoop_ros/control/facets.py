"""The polytopes as the MPC's linear constraints."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import FASTEST, Kind, Polytopes
from dkoop_ros.perception import octagons
from dkoop_ros.settings import Settings

# A moving obstacle also has a halo, in m, with a low slack per metre: where there is room to
# spare, the robot takes it, and where there is none, the halo shuts no gap.
HALO, HALO_GAIN = 0.5, 0.11
VAGUENESS = 1.5  # slack per metre falls as this power of the width of the soft band


@dataclass(frozen=True)
class Facets:
    """A point z at step h takes the slack rows[h, k, l] · (x, y, 1) from facet k of obstacle l.

    Slack is zero beyond the body, the heeded doubt, the robot's radius and the margin. It grows
    inwards, quickly where the forecast is sure and slowly where it is vague.
    """

    rows: Array  # (H, 8, L, 3), relative to the robot

    @classmethod
    def around(
        cls, polytopes: Polytopes, origin: complex, settings: Settings, heed: float = 1.0
    ) -> "Facets":
        """`heed` is the share of each forecast's doubt that the robot keeps clear of."""
        margin = settings.control.margin
        facing = octagons.normals(polytopes.angle).transpose(1, 0, 2)
        centre = polytopes.centre - (origin.real, origin.imag)
        body, doubt = polytopes.body.transpose(0, 2, 1), polytopes.doubt.transpose(0, 2, 1)
        middle = facing[..., 0] * centre[:, None, :, 0] + facing[..., 1] * centre[:, None, :, 1]
        # A body is swept over its step, so that no plan can slip through between two samples.
        sweep = np.abs(middle[1:] - middle[:-1]).clip(max=FASTEST * settings.control.step) / 2
        rows = np.empty((*middle.shape, 3))
        rows[..., :2] = -facing
        rows[..., 2] = middle + body + heed * doubt + (margin + settings.robot.radius)
        rows[1:, ..., 2] += sweep
        rows[0, ..., 2] += sweep[0]
        halo = HALO_GAIN * (rows[:, :, polytopes.kind == Kind.MOVING.value] + (0, 0, HALO))
        rows *= ((margin / (doubt + margin)) ** VAGUENESS / margin)[..., None]
        return cls(np.concatenate([rows, halo], axis=2))

    def within(self, reach: Array) -> "Facets":
        """Only the obstacles that the robot can meet, if it gets reach[h] metres by step h."""
        gain = np.sqrt(self.rows[..., 0] ** 2 + self.rows[..., 1] ** 2)
        most = self.rows[..., 2] + reach[:, None, None] * gain
        return Facets(self.rows[:, :, (most.min(axis=1) > 0).any(axis=0)])

    def slack(self, points: Array) -> Array:
        """The slack that plans, (plans, H), need at each step."""
        horizon, facets, count, _ = self.rows.shape
        rows = self.rows.reshape(horizon, facets * count, 3).astype(np.float32)
        needed = rows @ _homogeneous(points.T)
        needed = needed.reshape(horizon, facets, count, len(points))
        return needed.min(axis=1).max(axis=1, initial=0).T

    def most_active(self, points: Array, count: int) -> Array:
        """For one plan: the most active facet of the nearest obstacles, (H, count, 3)."""
        rows, missing = self.rows, count - self.rows.shape[2]
        if missing > 0:
            far = np.zeros((*rows.shape[:2], missing, 3)) + (0, 0, -1e3)
            rows = np.concatenate([rows, far], axis=2)
        needed = (rows.reshape(len(rows), -1, 3) @ _homogeneous(points[:, None])).reshape(
            rows.shape[:3]
        )
        steps, facet = np.arange(len(rows))[:, None], needed.argmin(axis=1)
        nearest = np.sort(np.argsort(-needed.min(axis=1), axis=1)[:, :count], axis=1)
        return rows[steps, facet[steps, nearest], nearest]


def _homogeneous(points: Array) -> Array:
    """From (H, plans) to (H, 3, plans)."""
    result = np.ones((len(points), 3, points.shape[1]), dtype=np.float32)
    result[:, 0], result[:, 1] = points.real, points.imag
    return result
