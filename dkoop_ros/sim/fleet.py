"""The UAVs and the predictor in one process, with a queue in place of DDS."""

from collections import deque
from collections.abc import Mapping, Sequence

from dkoop_ros.errors import InputError
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.fleet.uav import Consensus, Uav
from dkoop_ros.forecast.polytopes import Forecast
from dkoop_ros.learned import Learned, predictor_name, uav_name
from dkoop_ros.models.lifting import Share
from dkoop_ros.perception.frames import Frames
from dkoop_ros.perception.grid import Grid
from dkoop_ros.settings import Settings


class Fleet:
    def __init__(
        self,
        settings: Settings,
        start: Mapping[str, Learned] | None = None,
        frames: Frames | None = None,
    ) -> None:
        """`start` holds the parts of a saved model, by name."""
        parts = start or {}
        self.predictor = Predictor(settings, parts.get(predictor_name()), frames)
        self._queue: deque[Consensus] = deque()
        self.refusals: deque[tuple[int, InputError]] = deque(maxlen=100)  # of shares, by sender
        self.uavs = [
            Uav(i, settings, self._queue.append, self._report, parts.get(uav_name(i)), frames)
            for i in range(settings.uavs)
        ]

    @property
    def members(self) -> list[Uav | Predictor]:
        return [*self.uavs, self.predictor]

    def step(self, grids: Sequence[Grid | None]) -> Forecast | None:
        """Give each UAV its grid, if it has one, run the rounds, and forecast."""
        for uav, grid in zip(self.uavs, grids, strict=True):
            if grid is not None:
                uav.observe(grid)
        return self.settle()

    def settle(self) -> Forecast | None:
        """Finish the rounds that are under way, and forecast."""
        self._deliver()
        for uav in self.uavs:
            uav.advance(wait=False)
        self._deliver()
        return self.predictor.forecast()

    def _report(self, share: Share) -> None:
        try:
            self.predictor.receive(share)
        except InputError as error:
            self.refusals.append((share.sender, error))

    def _deliver(self) -> None:
        while self._queue:
            message = self._queue.popleft()
            for j in self.uavs[message.estimate.sender].neighbours:
                self.uavs[j].hear(message)
