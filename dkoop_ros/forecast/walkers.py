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

# Someone who has just appeared has no velocity yet, but has most likely come from outside. They
# are taken to walk towards the middle of the seen ground, more slowly within MIDDLE of it.
ENTERING, MIDDLE = 1.0, 3.0  # m/s, m
_FACING_SQUARED = octagons.normals(0.0).T ** 2


class Walkers:
    """Tracks span the whole fleet's ground, so an obstacle keeps its history across borders."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._window = settings.forecast, settings.learner.window
        self._tracks, self._doubt = Tracks(settings.forecast.step, self._window), Doubt(settings)
        self._first = np.inf
        self._steps = np.arange(settings.forecast.horizon + 1)[:, None]

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        self._follow(fresh)
        tracks, step = list(self._tracks), self._settings.step
        self._doubt.check(tracks)
        strides = np.array([t.strides for t in tracks], dtype=complex).reshape(-1, self._window)
        walking = np.array([motion.is_walking(t.strides, step) for t in tracks], dtype=int)
        lag = np.array([min(max(stamp - t.last, 0), MISSING_UNSEEN) / step for t in tracks])
        steps = self._steps + lag
        before = steps.astype(int)
        gains = self._gains(live, int(steps.max(initial=0)) + 1)
        low, high = gains[before, walking], gains[before + 1, walking]
        travel = ((low + (steps - before)[..., None] * (high - low)) * strides).sum(axis=-1)
        # Whatever was learned, nobody is sent off much faster than they have lately moved.
        furthest = 1.25 * steps * np.abs(strides).max(axis=1)
        travel *= np.minimum(1, furthest / (np.abs(travel) + 1e-12))
        centre = travel + [t.position for t in tracks]
        self._first = min(self._first, stamp)
        entering = [t.new and t.born > self._first for t in tracks]
        if any(entering) and self._settings.model != "still":
            middle = np.concatenate([share.seen for share in live])[:, :2].mean(axis=0) @ [1, 1j]
            inward = entering * (middle - centre[0])
            centre += ENTERING * step * steps * inward / np.maximum(np.abs(inward), MIDDLE)

        gait = np.where([t.new for t in tracks], NEW, walking)
        angle, now = walking * np.angle(strides[:, 0]), lag < 0.5
        numbers = np.array([t.number for t in tracks])
        self._doubt.note(stamp, numbers[now], gait[now], angle[now], centre[1:, now])
        doubt = np.sqrt(self._doubt.semi_axes(gait, steps) ** 2 @ _FACING_SQUARED)
        body = np.zeros(doubt.shape) + np.array([t.radius for t in tracks])[:, None]
        kind = np.where(gait == STANDING, Kind.STANDING.value, Kind.MOVING.value)
        return Polytopes(kind, angle, centre.view(float).reshape(*centre.shape, 2), body, doubt)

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
        model = sum(share.z for share in live) * (self._settings.model == "koopman") / len(live)
        power = motion.transitions(np.clip(model, -2, 2))  # so that no power can overflow
        ahead = power[:, :1] * (self._settings.model != "still")  # the first rows of T, T², ...
        while ahead.shape[1] < count:
            ahead, power = np.concatenate([ahead, ahead @ power], axis=1), power @ power
        gains = np.zeros((count + 1, 2, self._window))
        gains[1:] = ahead[:, :count].cumsum(axis=1).swapaxes(0, 1)
        return gains
