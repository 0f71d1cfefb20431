"""The shares that a UAV learns from: its own, and its neighbours' over the ground next to it."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman.agent import SAME_FRAME
from dkoop_ros.prediction.lifting import Share

ADJOINING = 1.0  # m between two views, within which people are followed from one into the other
OLDEST = 2.0  # s before a frame: an older share is late, or its clock is off
MOST = 200  # shares that wait for a UAV's next frame


class NeighbourBuffer:
    """Nothing waits for a neighbour: an instant is learned from when the next frame comes."""

    def __init__(self) -> None:
        self._shares = deque[Share](maxlen=MOST)

    def add(self, share: Share) -> None:
        self._shares.append(share)

    def take_before(self, own: Share) -> list[Share]:
        """Those of the instants before this one."""
        past = own.stamp - 2 * SAME_FRAME
        due = [s for s in self._shares if past - OLDEST < s.stamp < past]
        self._shares = deque((s for s in self._shares if s.stamp >= past), MOST)
        alike = (share for share in due if share.frame_id == own.frame_id)
        return [s for s in alike if s.sender == own.sender or _adjoin(s.seen, own.seen)]


def instants(shares: Sequence[Share]) -> list[list[Share]]:
    """The shares in order of time, with those of one instant together."""
    frames: list[list[Share]] = []
    for share in sorted(shares, key=lambda share: (share.stamp, share.sender)):
        if not frames or share.stamp - frames[-1][0].stamp > 2 * SAME_FRAME:
            frames.append([])
        frames[-1].append(share)
    return frames


def _adjoin(one: Octagons, other: Octagons) -> bool:
    """Whether the boxes around two views come near each other."""
    if not len(one) or not len(other):
        return False
    (low, high), (other_low, other_high) = one.bounds, other.bounds
    gaps = np.maximum(low.min(0) - other_high.max(0), other_low.min(0) - high.max(0))
    return bool(gaps.max() < ADJOINING)
