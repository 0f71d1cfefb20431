"""Observations in any frame and order, brought into one frame and into order; and who is live."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from dkoop_ros.errors import InputError
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames, MissingTransformError
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.koopman.agent import SAME_FRAME, SILENCE
from dkoop_ros.perception.observation import Observation
from dkoop_ros.settings import Settings

PERIODS = 2.5  # of its own, for which a source is live after its newest frame
LIVE_FOR, ABOARD_LIVE_FOR = 0.6, 0.25  # and s at least, off the robot and on it
SHORTEST_PERIOD = 0.1  # s within which no batch promises the next


@dataclass(frozen=True)
class Correction:
    """A localizer has moved one frame, and with it all that was seen in that frame."""

    change: Transform
    steady: Octagons  # the ground that is seen in other frames
    sources: list[str]  # off the robot, that have moved
    aboard: bool  # whether the robot's sensors have moved


@dataclass(frozen=True)
class Batch:
    """What one forecast is made from, in one frame."""

    stamp: float
    period: float  # s until the next is due
    frame_id: str
    fresh: list[Observation]  # that have come since the batch before
    live: list[Observation]  # the newest of each live source off the robot
    corrections: list[Correction]


class Synchronizer:
    """While a sensor on the robot keeps up, it times the batches, and the others wait for it.

    The frame is the one that is chosen; or else the robot's; or else that of most sources.
    """

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        chosen: str,
        sources: Iterable[str],
        on_restart: Callable[[], None],
    ) -> None:
        """`on_restart` is called when the time or the frame starts over, and the past is void."""
        self._max_delay, self._frames, self._chosen = settings.max_delay, frames, chosen
        self._sources, self._on_restart = set(sources), on_restart
        self._pending: list[Observation]  # since the last batch
        self.reset()

    def reset(self) -> None:
        self._latest: dict[str, Observation] = {}
        self._newest = -math.inf  # of the stamps
        self._delays: dict[str, float] = {}  # s by which each one's frame came after the robot's
        self._trailing: dict[str, tuple[float, float]] = {}  # see _check_delay
        self._aboard: Observation | None = None  # the newest from the robot
        self._preferred = self._chosen
        self._start_in(self._chosen)

    @property
    def complete(self) -> bool:
        """Whether every live source has reported since the last batch."""
        return bool(self._pending) and not self._awaited

    @property
    def paced(self) -> bool:
        """Whether a sensor on the robot times the batches."""
        return self._aboard is not None and self._is_live(self._aboard)

    @property
    def live(self) -> list[Observation]:
        """The newest of each source off the robot that has missed no more than a frame."""
        return [each for each in self._recent() if each.frame_id in self.transforms]

    def aligned(self, observation: Observation) -> Observation:
        return observation.moved(self.transforms[observation.frame_id], self.frame_id)

    def prefer(self, frame_id: str) -> None:
        """The robot is in this frame."""
        self._preferred = self._chosen or frame_id
        if self._preferred != self.frame_id:
            self._start_in(self._preferred)

    def add(self, observation: Observation) -> bool:
        """Returns whether it is new. Raises InputError for one that cannot be used."""
        source, stamp, frame_id = observation.source, observation.stamp, observation.frame_id
        if (last := self._latest.get(source)) and stamp == last.stamp:
            return False
        if last and stamp < last.stamp:  # a source's stamps fall only when time starts over
            self.reset()
        self._check_delay(observation)
        self._latest[source], self._newest = observation, max(stamp, self._newest)
        if observation.sensor.aboard:
            self._aboard = max(observation, self._aboard or observation, key=lambda o: o.stamp)
            self.prefer(frame_id)
        self._delays[source] = max(self._aboard.stamp - stamp, 0) if self._aboard else 0
        if frame_id != self.frame_id and not self._preferred:
            votes = Counter(each.frame_id for each in self._recent())
            if votes[frame_id] > votes[self.frame_id]:
                self._start_in(frame_id)
        if frame_id != self.frame_id:
            self._look_up(observation)
        self._pending.append(observation)
        self._awaited.discard(source)
        return True

    def release(self) -> Batch | None:
        """All that is due, or None if nothing is new. A frame from after the robot's waits."""
        aboard = [each for each in self._pending if each.sensor.aboard]
        if self.paced and not aboard:
            return None
        pace = self._aboard if self.paced else None
        limit = pace.stamp + SAME_FRAME if pace else math.inf
        due = [o for o in self._pending if o.stamp <= limit and o.frame_id in self.transforms]
        self._pending, live = [each for each in self._pending if each.stamp > limit], self.live
        if not aboard and not (due and live):
            return None
        self._awaited = {each.source for each in live}
        stamp = pace.stamp if pace else max(each.stamp for each in aboard + live)
        period = max(min(each.period for each in live or aboard), SHORTEST_PERIOD)
        corrections = self._corrections(live)
        fresh, live = ([*map(self.aligned, some)] for some in (due, live))
        return Batch(stamp, period, self.frame_id, fresh, live, corrections)

    def _start_in(self, frame_id: str) -> None:
        self.frame_id = frame_id
        self.transforms = {frame_id: IDENTITY}  # to that frame, from each that is in use
        self._applied: dict[str, Transform] = {}  # the same, at the last batch
        self._pending = []
        self._awaited = set(self._sources)
        self._on_restart()

    def _is_live(self, observation: Observation) -> bool:
        least = ABOARD_LIVE_FOR if observation.sensor.aboard else LIVE_FOR
        age = self._newest - observation.stamp - self._delays[observation.source]
        return age <= max(least, PERIODS * observation.period)

    def _recent(self) -> list[Observation]:
        newest = (each for _, each in sorted(self._latest.items()))
        return [each for each in newest if not each.sensor.aboard and self._is_live(each)]

    def _check_delay(self, observation: Observation) -> None:
        """Refuse one that is far behind another source's, unless that one has long been silent."""
        source, stamp, newest = observation.source, observation.stamp, self._newest
        if newest - stamp <= self._max_delay:
            return
        behind, since = self._trailing.get(source, (-math.inf, 0.0))
        if behind != newest:
            self._trailing[source] = newest, stamp
        elif stamp - since > SILENCE:
            self.reset()
            return
        raise InputError(f"{source} is {newest - stamp:.1f} s behind the others")

    def _look_up(self, observation: Observation) -> None:
        own, common = observation.frame_id, self.frame_id
        refusal = f"{observation.source} has the frame id {own!r}, not {common!r}"
        self.transforms.pop(own, None)
        if not own or not common:
            raise InputError(refusal)
        try:
            self.transforms[own] = self._frames.transform(common, own, observation.stamp)
        except MissingTransformError as error:
            raise InputError(f"{refusal}, and {error}") from None

    def _corrections(self, live: list[Observation]) -> list[Correction]:
        found = []
        for frame_id, transform in self.transforms.items():
            if (applied := self._applied.get(frame_id, transform)) != transform:
                others = (self.aligned(each) for each in live if each.frame_id != frame_id)
                steady = Octagons.joined([octagons.NONE, *(o.field_of_view.region for o in others)])
                aboard = self._aboard is not None and self._aboard.frame_id == frame_id
                sources = [each.source for each in live if each.frame_id == frame_id]
                found.append(Correction(transform @ applied.inverse, steady, sources, aboard))
            self._applied[frame_id] = transform
        return found
