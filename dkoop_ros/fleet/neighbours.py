"""The observations that a UAV learns from: its own, and those of the ground next to it."""

from collections import deque

from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.koopman.agent import SAME_FRAME, SILENCE
from dkoop_ros.perception.observation import Observation

ADJOINING = 1.0  # m between two views, within which people are followed from one into the other
MOST = 200  # observations that wait for a UAV's next frame


class NeighbourBuffer:
    """Nothing waits for a neighbour: an instant is learned from when the next frame comes."""

    def __init__(self) -> None:
        self._waiting = deque[Observation](maxlen=MOST)

    def add(self, observation: Observation) -> None:
        self._waiting.append(observation)

    def advance(self, own: Observation) -> list[Observation]:
        """Add the UAV's own. Returns those of the instants before it."""
        past = own.stamp - 2 * SAME_FRAME
        due = [o for o in self._waiting if past - SILENCE < o.stamp < past]
        self._waiting = deque([*(o for o in self._waiting if o.stamp >= past), own], MOST)
        due = [each for each in due if each.frame_id == own.frame_id]
        gaps = Coverage.of([own, *due]).gaps[0, 1:]
        return [
            o for o, gap in zip(due, gaps, strict=True) if o.source == own.source or gap < ADJOINING
        ]
