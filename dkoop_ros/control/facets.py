"""The polytopes as the MPC's linear constraints."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import FASTEST, Kind, Polytopes
from dkoop_ros.perception import octagons
from dkoop_ros.settings import Settings

REACTION = 1.2  # s: later uncertainty widens no footprint, as the robot will know better by then
# Slack for each metre inside a person's footprint, and what their inflation takes at its centre.
# Both fade as a power of 1 + the seconds ahead, and neither falls as the uncertainty grows.
FOOTPRINT_GAIN, FOOTPRINT_FADING = 1.2, 1.25
INFLATION_SLACK, INFLATION_FADING = 0.55, 1.15
STANDING_SHARE = 0.65  # of that slack, for someone who stands
INFLATION = 0.45  # m around a footprint whose place is certain
INFLATION_SHARE, INFLATION_LIMIT = 0.6, 2.8  # of the uncertainty, which saturates at this many m
BODY = 0.27  # m from a person's centre to the edge of their blob
BRISK = 1.5  # m/s: beyond it, each m/s adds HEADWAY metres of inflation
HEADWAY = 0.12  # s
FAST = 2.5  # m/s: no length of waiting takes room from someone who is faster


@dataclass(frozen=True)
class Facets:
    """A point z at step h takes the slack rows[h, k, l] · (x, y, 1) from facet k of region l.

    An obstacle's footprint is its body, the robot's radius, the margin and the heeded uncertainty.
    Whatever may move also has a wider inflation, whose slack is cheap: where there is room to
    spare the robot takes it, and where there is none the inflation shuts no gap.
    """

    rows: Array  # (H, 8, L, 3), relative to the robot

    @classmethod
    def around(
        cls, polytopes: Polytopes, origin: complex, settings: Settings, patience: float
    ) -> "Facets":
        """`patience` falls from 1 as the robot waits, and with it the room left for uncertainty."""
        control, movable = settings.control, polytopes.kind <= Kind.STANDING
        steps = np.arange(len(polytopes.centre))
        ahead = 1 + control.step * (steps[:, None, None] + 1)
        facing = octagons.normals(polytopes.angle).transpose(1, 0, 2)
        centre = polytopes.centre - (origin.real, origin.imag)
        body, uncertainty = polytopes.body.transpose(0, 2, 1), polytopes.doubt.transpose(0, 2, 1)
        middle = facing[..., 0] * centre[:, None, :, 0] + facing[..., 1] * centre[:, None, :, 1]
        # A body is swept over its step, so that no plan can slip through between two samples.
        sweep = np.abs(middle[1:] - middle[:-1]).clip(max=FASTEST * control.step) / 2
        sweep = np.concatenate([sweep[:1], sweep])
        speed = sweep.max(axis=1, keepdims=True) * 2 / control.step
        calm = np.where(speed > FAST, 1.0, patience)
        clearance = control.margin + settings.robot.radius
        edge = middle + body + sweep + clearance

        soon = uncertainty[np.minimum(steps, max(round(REACTION / control.step) - 1, 0))]
        gain = np.where(movable, FOOTPRINT_GAIN / ahead**FOOTPRINT_FADING, 1 / control.margin)
        footprints = _rows(facing, edge + control.heed * calm * soon, gain)

        width = INFLATION + INFLATION_SHARE * uncertainty / (1 + uncertainty / INFLATION_LIMIT)
        width += HEADWAY * np.maximum(speed - BRISK, 0)
        slack = INFLATION_SLACK * np.where(polytopes.kind == Kind.STANDING, STANDING_SHARE, 1)
        gain = slack * np.sqrt(calm) / ahead**INFLATION_FADING / (width + clearance + BODY)
        inflations = _rows(facing, edge + width, gain)[:, :, movable]
        return cls(np.concatenate([footprints, inflations], axis=2))

    def within(self, reach: Array) -> "Facets":
        """Only the regions that the robot can meet, if it gets reach[h] metres by step h.

        Each step keeps its own, so a column need not be one region throughout.
        """
        gain = np.sqrt(self.rows[..., 0] ** 2 + self.rows[..., 1] ** 2)
        near = (self.rows[..., 2] + reach[:, None, None] * gain).min(axis=1) > 0
        first = np.argsort(~near, axis=1, kind="stable")[:, : near.sum(axis=1).max()]
        return Facets(np.take_along_axis(self.rows, first[:, None, :, None], axis=2))

    def slack(self, points: Array) -> Array:
        """The slack that plans, (plans, H), take from each region: (plans, H, L)."""
        horizon, facets, count, _ = self.rows.shape
        rows = self.rows.reshape(horizon, facets * count, 3).astype(np.float32)
        needed = (rows @ _homogeneous(points.T)).reshape(horizon, facets, count, len(points))
        return np.maximum(needed.min(axis=1), 0).transpose(2, 0, 1)

    def most_active(self, points: Array, count: int) -> Array:
        """For one plan: the most active facet of the nearest regions, (H, count, 3)."""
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


def _rows(facing: Array, offsets: Array, gain: Array) -> Array:
    rows = np.empty((*offsets.shape, 3))
    rows[..., 0], rows[..., 1] = -gain * facing[..., 0], -gain * facing[..., 1]
    rows[..., 2] = gain * offsets
    return rows


def _homogeneous(points: Array) -> Array:
    """From (H, plans) to (H, 3, plans)."""
    result = np.ones((len(points), 3, points.shape[1]), dtype=np.float32)
    result[:, 0], result[:, 1] = points.real, points.imag
    return result
