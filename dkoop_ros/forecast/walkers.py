"""The forecast under the motion lifting: one moving ellipse for each tracked blob."""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.doubt import NEW, STANDING, Doubt
from dkoop_ros.forecast.polytopes import Kind, Polytopes
from dkoop_ros.koopman.agent import SAME_FRAME
from dkoop_ros.perception import blobs, motion, octagons
from dkoop_ros.perception.tracks import MISSING_UNSEEN, Tracks
from dkoop_ros.perception.uav import Share
from dkoop_ros.settings import Settings

_FACING_SQUARED = octagons.normals(0.0).T ** 2


class Walkers:
    """Tracks span the whole fleet's ground, so an obstacle keeps its history across borders."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._window = settings.forecast, settings.learner.window
        self._tracks, self._doubt = Tracks(settings.forecast.step, self._window), Doubt(settings)

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        self._follow(fresh)
        tracks, step = self._tracks, self._settings.step
        self._doubt.check(tracks)
        strides = tracks.strides(self._window)
        walking = motion.is_walking(strides, step).astype(int)
        lag = np.clip(stamp - tracks.last, 0, MISSING_UNSEEN) / step
        steps = np.arange(self._settings.horizon + 1)[:, None] + lag
        gains = self._gains(live, int(steps.max(initial=0)) + 1)
        before = steps.astype(int)
        low, high = gains[before, walking], gains[before + 1, walking]
        travel = np.einsum(
            "htn,tnc->htc", low + (steps - before)[..., None] * (high - low), strides
        )
        # Whatever was learned, nobody is sent off much faster than they have lately moved.
        furthest = 1.25 * steps * np.linalg.norm(strides, axis=-1).max(axis=1)
        travel *= np.minimum(1, furthest / (np.linalg.norm(travel, axis=-1) + 1e-12))[..., None]
        centre = tracks.rows["xy"][:, -1] + travel

        gait = np.where(tracks.new, NEW, walking)
        angle = walking * np.arctan2(strides[:, 0, 1], strides[:, 0, 0])
        now = lag < 0.5
        self._doubt.note(stamp, tracks.rows["id"][now], gait[now], angle[now], centre[1:, now])
        doubt = np.sqrt(self._doubt.semi_axes(gait, steps) ** 2 @ _FACING_SQUARED)
        body = np.broadcast_to(tracks.rows["radius"][:, None], doubt.shape)
        kind = np.where(gait == STANDING, Kind.STANDING, Kind.MOVING)
        return Polytopes(kind, angle, centre, body, doubt)

    def _follow(self, fresh: Sequence[Share]) -> None:
        frames: list[list[Share]] = []
        for share in sorted(fresh, key=lambda share: (share.stamp, share.sender)):
            if not frames or share.stamp - frames[-1][0].stamp > 2 * SAME_FRAME:
                frames.append([])
            frames[-1].append(share)
        for frame in frames:
            seen = np.concatenate([share.seen for share in frame])
            self._tracks.update(frame[-1].stamp, blobs.fuse([s.rows for s in frame]), seen)

    def _gains(self, live: Sequence[Share], count: int) -> Array:
        """gains[h, gait] maps a blob's last strides to its displacement after h steps."""
        model = np.mean([share.z for share in live], axis=0)
        transition = motion.transitions(model * (self._settings.model == "koopman"))
        growth = np.abs(np.linalg.eigvals(transition)).max(axis=1)
        transition[growth > 1.5] = motion.transitions(0 * model)[0]  # no crowd moves like that
        gains, stride = np.zeros((count + 1, 2, self._window)), np.eye(1, self._window)
        if self._settings.model != "still":
            for h in range(count):
                stride = stride @ transition
                gains[h + 1] = gains[h] + stride[:, 0]
        return gains
