"""The timing of one stream of frames."""

import statistics
from collections import deque

from dkoop_ros.errors import InputError

SLOWEST_PERIOD = 2.0  # s


class Cadence:
    """Tells a new frame from a repeated or late one, and from a stream that starts over."""

    def __init__(self) -> None:
        self.stamp: float | None = None
        self._gaps: deque[float] = deque(maxlen=7)
        self._behind: list[float] = []

    @property
    def period(self) -> float:
        """The usual gap between frames. Until there is one, it allows for 1 Hz."""
        return min(statistics.median_low(self._gaps), SLOWEST_PERIOD) if self._gaps else 1.0

    def restarts(self, stamp: float) -> bool:
        """Whether this is the third rising stamp in a row that lies well behind the newest."""
        if self.stamp is None or stamp > self.stamp - 1.0:
            self._behind = []
        elif self._behind and stamp <= self._behind[-1]:
            self._behind = [stamp]
        else:
            self._behind.append(stamp)
        return len(self._behind) >= 3

    def admit(self, stamp: float) -> None:
        if self.stamp is not None:
            if stamp <= self.stamp:
                raise InputError(f"a frame is repeated or late: {stamp:.3f} after {self.stamp:.3f}")
            self._gaps.append(stamp - self.stamp)
        self.stamp = stamp
