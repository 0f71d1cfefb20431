"""Odometry that jumps, as when its driver restarts, and whether a transform makes up for it."""

import math
from collections import deque
from collections.abc import Sequence

from dkoop_ros.geometry.transform import IDENTITY, Transform

LEAST_DISTANCE, LEAST_ANGLE = 0.5, 0.5  # m and rad: a smaller jump is driven through
EARLY = 1.0  # s by which the transform may change before the odometry does


class Jumps:
    """A jump is explained once the robot is back where it was in one of some ground frames."""

    def __init__(self) -> None:
        self._undo: Transform | None = None  # takes a pose to where it would be with no jump
        self._before: deque[tuple[float, Sequence[Transform]]] = deque()

    def add(self, undo: Transform) -> None:
        if self._before:
            self._undo = (self._undo or IDENTITY) @ undo

    def unexplained(self, now: float, pose: Transform, to_grounds: Sequence[Transform]) -> str:
        """How far the robot seems to have jumped, or nothing. Call it once a period.

        `to_grounds` lead from the odometry's frame to the same ground frames in each call.
        """
        if self._undo:
            offsets = [
                (then @ self._undo @ pose).inverse @ present @ pose
                for _, earlier in self._before
                for then, present in zip(earlier, to_grounds, strict=True)
            ]
            sizes = [(math.hypot(*o.shift), abs(math.remainder(o.yaw, math.tau))) for o in offsets]
            if all(metres >= LEAST_DISTANCE or turn >= LEAST_ANGLE for metres, turn in sizes):
                metres, radians = min(sizes)
                return f"by {metres:.1f} m and {radians:.1f} rad, which no transform explains"
            self._undo = None
            self._before.clear()
        self._before.append((now, to_grounds))
        while not 0 <= now - self._before[0][0] <= EARLY:
            self._before.popleft()
        return ""
