"""The timing of one stream of frames."""

import statistics
from collections import deque

from dkoop_ros.errors import InputError

FIRST_PERIOD, SLOWEST_PERIOD = 1.0, 2.0  # s: until there is a gap to measure, and at most
GAPS = 7  # of which the median is the period
LATEST = 1.0  # s: a frame further behind the newest is not late, but of another stream
RESTART = 3  # such frames in a row make a new start; one may be a stray


class RateEstimator:
    """Tells a new frame from a repeated or late one, and from a stream that starts over."""

    def __init__(self) -> None:
        self.stamp: float | None = None
        self._gaps: deque[float] = deque(maxlen=GAPS)
        self._behind: list[float] = []

    @property
    def period(self) -> float:
        """The usual gap between frames, in seconds."""
        return min(statistics.median_low(self._gaps or [FIRST_PERIOD]), SLOWEST_PERIOD)

    def restarts(self, stamp: float) -> bool:
        """Whether this is the third rising stamp in a row that lies well behind the newest."""
        if self.stamp is None or stamp > self.stamp - LATEST:
            self._behind = []
        elif self._behind and stamp <= self._behind[-1]:
            self._behind = [stamp]
        else:
            self._behind.append(stamp)
        return len(self._behind) >= RESTART

    def admit(self, stamp: float) -> None:
        if self.stamp is not None:
            if stamp <= self.stamp:
                raise InputError(f"a frame is repeated or late: {stamp:.3f} after {self.stamp:.3f}")
            self._gaps.append(stamp - self.stamp)
        self.stamp = stamp
