"""The polytopes as the MPC's linear constraints."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dkoop_ros.arrays import Array, as_complex
from dkoop_ros.control.mpc.half_planes import HalfPlanes
from dkoop_ros.geometry.footprint import Discs
from dkoop_ros.geometry.octagons import normals
from dkoop_ros.prediction.polytopes import FASTEST, Kind, Polytopes
from dkoop_ros.settings import PERSON_RADIUS, RUNNING, Settings

REACTION = 1.2  # s: later uncertainty widens no keep-out, as the robot will know better by then
# Slack for each metre inside a person's keep-out, and what their inflation takes at its centre.
KEEP_OUT_GAIN, INFLATION_SLACK = 2.4, 0.55
FADING = 1.2  # both fall by this power of 1 + the seconds ahead, and never with the uncertainty
STANDING_SHARE = 0.65  # of the inflation's slack, for someone who stands
INFLATION = 0.45  # m around a keep-out whose position is certain
INFLATION_SHARE, INFLATION_LIMIT = 0.6, 2.8  # of the uncertainty, which saturates at this many m
FIT = 0.15  # m by which the discs that stand for the body among people may be larger than it
LEAST_PROBABILITY = 0.01  # that a polytope is taken to have


@dataclass(frozen=True)
class Facets:
    """At step h, facet k of region l asks a point z for the slack gain (offset − normal · z).

    A point takes the least that a region's facets ask. An obstacle's keep-out region is its
    footprint, the radius of the robot's discs, the margin and a share of the uncertainty.
    Whatever may move also has a wider inflation, whose slack is cheap: where there is room to spare
    the robot takes it, and where there is none the inflation shuts no gap.
    """

    normal: Array  # (8, L, 2)
    offset: Array  # (H, 8, L), m from the robot
    gain: Array  # (H, 8, L), per m
    discs: Discs  # that cover the robot

    @classmethod
    def around(
        cls, polytopes: Polytopes, origin: Array, settings: Settings, padding: float
    ) -> "Facets":
        """The keep-out regions of all obstacles, and then the inflations of those that may move.

        `padding` is the share of the room for uncertainty that is kept.
        """
        control, uncertainty = settings.control, polytopes.uncertainty  # (H, L, 8)
        movable = polytopes.kind <= Kind.STANDING
        fading = (1 + control.times[1:, None, None]) ** FADING
        discs = settings.robot.body.discs(control.margin, FIT)
        clearance = float(discs.radius.max()) + control.margin

        normal = normals(polytopes.angle)
        centre = _along_normals(polytopes.centre - origin, normal)
        sweep = _sweep(centre, control.step)
        # The static layer has the shape of what has never moved. Waiting takes all else from it.
        unmoved = polytopes.unmoved
        touching = centre + polytopes.likely_body(padding) + sweep + clearance
        touching[:, unmoved] -= max(clearance - settings.robot.body.half_width - control.margin, 0)
        speed = sweep.max(axis=2, keepdims=True) * (2 / control.step)
        kept = np.where(speed > RUNNING, 1.0, padding)  # waiting takes no room from a rider
        # Slack is priced by its square, so this weighs each branch by its probability.
        probability = np.maximum(polytopes.probability, LEAST_PROBABILITY)
        weight = np.sqrt(probability * np.where(unmoved, padding, 1))[..., None]

        reaction_step = max(round(REACTION / control.step) - 1, 0)
        near_term = uncertainty[np.minimum(np.arange(control.horizon), reaction_step)]
        keep_out = touching + control.heed * kept * near_term
        person_gain, wall_gain = KEEP_OUT_GAIN / fading, 1 / control.margin
        keep_out_gain = weight * np.where(movable[:, None], person_gain, wall_gain)

        width = INFLATION + INFLATION_SHARE * uncertainty / (1 + uncertainty / INFLATION_LIMIT)
        slack = INFLATION_SLACK * np.where(polytopes.kind == Kind.STANDING, STANDING_SHARE, 1)
        danger = np.maximum(speed / RUNNING, 1) ** 2  # a rider swerves further, and hits harder
        slack_at_centre = slack[:, None] * danger * np.sqrt(kept) / fading
        inflation = centre + polytopes.body + sweep + clearance + width
        inflation_gain = weight * slack_at_centre / (width + (clearance + PERSON_RADIUS))

        def regions(keep_outs: Array, inflations: Array) -> Array:
            both = [np.broadcast_to(keep_outs, inflations.shape), inflations[:, movable]]
            return np.concatenate(both, axis=1).swapaxes(1, 2)

        return cls(
            normal=np.concatenate([normal, normal[movable]]).swapaxes(0, 1),
            offset=regions(keep_out, inflation),
            gain=regions(keep_out_gain, inflation_gain),
            discs=discs,
        )

    def within(self, reach: Array) -> "Facets":
        """Only the regions that the robot can meet, if it gets (H,) metres by each step."""
        near = np.flatnonzero((self.offset > -reach[:, None, None]).all(axis=1).any(axis=0))
        normal, offset, gain = self.normal[:, near], self.offset[..., near], self.gain[..., near]
        return replace(self, normal=normal, offset=offset, gain=gain)

    def body_slack(self, points: Array, facing: Array) -> Array:
        """The most that any of the robot's discs takes, as for `slack`."""
        return reduce(np.maximum, map(self.slack, self.discs.placed(points, facing)))

    def slack(self, points: Array) -> Array:
        """What a disc at (plans, H, 2) points takes from each region: (plans, H, L)."""
        # One product in single precision: this scores every candidate, and is the planner's bulk.
        horizon, facets, regions = self.offset.shape
        rows = np.empty((horizon, facets, regions, 3), dtype=np.float32)
        rows[..., :2], rows[..., 2] = -self.gain[..., None] * self.normal, self.gain * self.offset
        columns = np.ones((horizon, 3, len(points)), dtype=np.float32)
        columns[:, :2] = points.transpose(1, 2, 0)
        asked = rows.reshape(horizon, facets * regions, 3) @ columns
        least = asked.reshape(horizon, facets, regions, len(points)).min(axis=1)
        return np.maximum(least, 0, out=least).transpose(2, 0, 1)

    def half_planes(self, points: Array, facing: Array) -> HalfPlanes:
        """For one plan, (H, 2): the most active facet of each region, for each disc."""
        parts, step, region = [], np.arange(len(points)), np.arange(self.normal.shape[1])[:, None]
        for centre, placed in zip(
            self.discs.centre, self.discs.placed(points, facing), strict=True
        ):
            asked = self.gain * (self.offset - (self.normal @ placed.T).transpose(2, 0, 1))
            facet = asked.argmin(axis=1).T
            gain, offset = self.gain[step, facet, region], self.offset[step, facet, region]
            gradient = -gain * as_complex(self.normal[facet, region])
            parts.append(HalfPlanes.of(gradient, gain * offset, centre * facing))
        return HalfPlanes.joined(parts)


def _along_normals(points: Array, normal: Array) -> Array:
    """n · p, for (H, L, 2) points and their regions' (L, 8, 2) normals: (H, L, 8)."""
    return np.asarray((points.swapaxes(0, 1) @ normal.swapaxes(1, 2)).swapaxes(0, 1))


def _sweep(centre: Array, step: float) -> Array:
    """Half of how far each facet moves in a step. With it, no plan slips between two samples."""
    moved = np.minimum(np.abs(centre[1:] - centre[:-1]), FASTEST * step)
    return np.concatenate([moved[:1], moved]) / 2
