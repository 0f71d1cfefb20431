"""The polytopes as the MPC's linear constraints."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import FASTEST, Kind, Polytopes
from dkoop_ros.geometry.octagons import normals
from dkoop_ros.settings import Settings

REACTION = 1.2  # s: later uncertainty widens no keep-out, as the robot will know better by then
# Slack for each metre inside a person's keep-out, and what their inflation takes at its centre.
# Both fade as a power of 1 + the seconds ahead, and neither falls as the uncertainty grows.
KEEP_OUT_GAIN, KEEP_OUT_FADING = 2.4, 1.25
INFLATION_SLACK, INFLATION_FADING = 0.55, 1.15
STANDING_SHARE = 0.65  # of that slack, for someone who stands
INFLATION = 0.45  # m around a keep-out whose place is certain
INFLATION_SHARE, INFLATION_LIMIT = 0.6, 2.8  # of the uncertainty, which saturates at this many m
PERSON = 0.27  # m from a person's centre to the edge of their blob
BRISK = 1.5  # m/s: beyond it, each m/s adds HEADWAY metres of inflation
HEADWAY = 0.12  # s
FAST = 2.5  # m/s: no length of waiting takes room from someone who is faster
LEAST_PROBABILITY = 0.01  # that a polytope is taken to have
FAR = -1e3  # the offset of a region that is not there


@dataclass(frozen=True)
class Facets:
    """At step h, facet k of region l asks a point z for the slack gain (offset − normal · z).

    A point takes the least that a region's facets ask. An obstacle's keep-out region is its
    footprint, the robot's radius, the margin and the heeded uncertainty. Whatever may move also has
    a wider inflation, whose slack is cheap: where there is room to spare the robot takes it, and
    where there is none the inflation shuts no gap.
    """

    normal: Array  # (8, L, 2)
    offset: Array  # (H, 8, L), m from the robot
    gain: Array  # (H, 8, L), per m

    @classmethod
    def around(
        cls, polytopes: Polytopes, origin: Array, settings: Settings, patience: float
    ) -> "Facets":
        """`patience` falls from 1 as the robot waits, and with it the room left for uncertainty."""
        control, movable = settings.control, polytopes.kind <= Kind.STANDING
        ahead = 1 + control.times[1:, None, None]
        normal = normals(polytopes.angle)
        middle = ((polytopes.centre - origin).swapaxes(0, 1) @ normal.swapaxes(1, 2)).swapaxes(0, 1)
        # A footprint is swept over its step, so that no plan can slip through between two samples.
        sweep = np.minimum(np.abs(middle[1:] - middle[:-1]), FASTEST * control.step) / 2
        sweep = np.concatenate([sweep[:1], sweep])
        speed = sweep.max(axis=2, keepdims=True) * (2 / control.step)
        calm = np.where(speed > FAST, 1.0, patience)
        clearance, uncertainty = control.margin + settings.robot.radius, polytopes.uncertainty
        edge = middle + polytopes.footprint + sweep + clearance

        soon = np.minimum(np.arange(len(ahead)), max(round(REACTION / control.step) - 1, 0))
        keep_out = edge + control.heed * calm * uncertainty.take(soon, 0)
        gain = np.where(
            movable[:, None], KEEP_OUT_GAIN / ahead**KEEP_OUT_FADING, 1 / control.margin
        )

        # Slack is priced by its square, so this weighs each branch by its probability.
        weight = np.sqrt(np.maximum(polytopes.probability, LEAST_PROBABILITY))[..., None]

        width = INFLATION + HEADWAY * np.maximum(speed - BRISK, 0)
        width = width + INFLATION_SHARE * uncertainty / (1 + uncertainty / INFLATION_LIMIT)
        slack = INFLATION_SLACK * np.where(polytopes.kind == Kind.STANDING, STANDING_SHARE, 1)
        slack = slack[:, None] * np.sqrt(calm) / ahead**INFLATION_FADING
        (some,) = movable.nonzero()
        offsets = [keep_out, (edge + width).take(some, 1)]
        gains = [
            weight * gain + 0 * edge,
            (weight * slack / (width + (clearance + PERSON))).take(some, 1),
        ]
        return cls(
            np.concatenate([normal, normal.take(some, 0)]).swapaxes(0, 1),
            *(np.concatenate(parts, axis=1).swapaxes(1, 2) for parts in (offsets, gains)),
        )

    def within(self, reach: Array) -> "Facets":
        """Only the regions that the robot can meet, if it gets (H,) metres by each step."""
        near = np.flatnonzero((self.offset > -reach[:, None, None]).all(axis=1).any(axis=0))
        return Facets(self.normal.take(near, 1), self.offset.take(near, 2), self.gain.take(near, 2))

    def slack(self, points: Array) -> Array:
        """What plans, (plans, H, 2), take from each region: (plans, H, L)."""
        horizon, facets, regions = self.offset.shape
        rows = np.empty((horizon, facets, regions, 3), dtype=np.float32)
        rows[..., :2], rows[..., 2] = -self.gain[..., None] * self.normal, self.gain * self.offset
        columns = np.ones((horizon, 3, len(points)), dtype=np.float32)
        columns[:, :2] = points.transpose(1, 2, 0)
        asked = rows.reshape(horizon, facets * regions, 3) @ columns
        least = asked.reshape(horizon, facets, regions, len(points)).min(axis=1)
        return np.maximum(least, 0, out=least).transpose(2, 0, 1)

    def most_active(
        self, points: Array, count: int, strayed: Array | None = None
    ) -> tuple[Array, Array]:
        """For one plan, (H, 2): the slack that the most active facet of its nearest regions asks.

        That is gradient · z + offset, and these are (count, H, 2) and (count, H). Regions that
        another plan has `strayed` into count as near too.
        """
        gradient, offset = np.zeros((count, *points.shape)), np.full((count, len(points)), FAR)
        asked = self.gain * (self.offset - (self.normal @ points.T).transpose(2, 0, 1))
        nearness = asked.min(axis=1)
        if strayed is not None:
            taken = self.slack(strayed[None])[0]
            nearness = np.where(taken > 0, np.maximum(nearness, taken), nearness)
        region = np.sort(np.argsort(-nearness, axis=1)[:, :count], axis=1).T
        steps = np.arange(len(points))
        facet = asked.argmin(axis=1)[steps, region]
        gain = self.gain[steps, facet, region]
        gradient[: len(region)] = -gain[..., None] * self.normal[facet, region]
        offset[: len(region)] = gain * self.offset[steps, facet, region]
        return gradient, offset
