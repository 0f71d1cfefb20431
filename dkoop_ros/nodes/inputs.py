"""What can be wrong with a stream, though each of its messages is sound: delays and losses."""

import statistics
import time
from collections import deque
from collections.abc import Iterable

RECENT = 4.0  # seconds for which a message counts
EARLY, LATE = 0.15, 0.5  # seconds by which the stamps may lead and trail the clock, unremarked
FEW_LOST = 2  # and so many messages may be lost, as when a publisher has just been found


class Input:
    def __init__(self, name: str) -> None:
        self.name, self.lost = name, 0
        self._delays: deque[tuple[float, float]] = deque(maxlen=5)  # each with its arrival
        self._losses: deque[tuple[float, int]] = deque(maxlen=100)

    @property
    def delay(self) -> float:
        """The usual seconds from a recent stamp to its arrival; negative if stamps are ahead."""
        return statistics.median(_recent(self._delays) or [0.0])

    @property
    def trouble(self) -> str:
        delay, lost = self.delay, sum(_recent(self._losses))
        if delay > LATE:
            return f"{self.name} is {delay:.1f} s behind this node's clock: late, or set wrong"
        if delay < -EARLY:
            return f"{self.name} is {-delay:.1f} s ahead of this node's clock"
        if lost > FEW_LOST:
            return f"frames on {self.name} are being lost in DDS: publish them reliably"
        return ""

    def note_delay(self, seconds: float) -> None:
        self._delays.append((time.monotonic(), seconds))

    def note_loss(self, count: int) -> None:
        self.lost += count
        self._losses.append((time.monotonic(), count))


def _recent(entries: Iterable[tuple[float, float]]) -> list[float]:
    return [value for when, value in entries if when > time.monotonic() - RECENT]
