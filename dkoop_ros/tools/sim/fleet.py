"""The UAVs and the predictor in one process, with a queue in place of DDS."""

import contextlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from dkoop_ros.errors import InputError
from dkoop_ros.fleet import PREDICTORS, UAVS, BasePredictor, BaseUav
from dkoop_ros.fleet.learned import Learned, predictor_name, uav_name
from dkoop_ros.fleet.share import Consensus, Share
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings


class Swarm:
    """The UAVs alone. `start` holds the parts of a saved model, by name."""

    def __init__(
        self,
        settings: Settings,
        report: Callable[[Share], None],
        start: Mapping[str, Learned],
        frames: Frames | None,
    ) -> None:
        self._split, self._queue = settings.fleet.split, deque[Consensus]()
        self._to_predictor = report
        kind = UAVS[settings.learner.lifting]
        self.uavs = [
            kind(i, settings, self._queue.append, self._publish, start.get(uav_name(i)), frames)
            for i in range(settings.uavs)
        ]

    def readers(self, topic: int) -> list[BaseUav]:
        """Those that take the grids of the topic with this number."""
        return self.uavs if self._split else [self.uavs[topic]]

    def finish_rounds(self) -> None:
        self._deliver()
        for uav in self.uavs:
            uav.advance(wait=False)
        self._deliver()

    def _publish(self, share: Share) -> None:
        for j in self.uavs[share.sender].neighbours:
            self.uavs[j].receive_share(share)
        self._to_predictor(share)

    def _deliver(self) -> None:
        while self._queue:
            message = self._queue.popleft()
            for j in self.uavs[message.estimate.sender].neighbours:
                self.uavs[j].receive(message)


class Fleet(Swarm):
    """With their predictor."""

    def __init__(
        self,
        settings: Settings,
        start: Mapping[str, Learned] | None = None,
        frames: Frames | None = None,
    ) -> None:
        super().__init__(settings, self._report, start or {}, frames)
        kind = PREDICTORS[settings.learner.lifting]
        self.predictor = kind(settings, (start or {}).get(predictor_name()), frames)
        self.scan: PlacedScan | None = None  # the newest that could be used

    @property
    def members(self) -> list[BaseUav | BasePredictor]:
        return [*self.uavs, self.predictor]

    def step(self, grids: Sequence[Grid | None]) -> Forecast | None:
        """Give each UAV its grid, if it has one, run the rounds, and forecast."""
        for uav, grid in zip(self.uavs, grids, strict=True):
            if grid is not None:
                uav.observe(grid)
        self.finish_rounds()
        return self.predictor.forecast()

    def update_scan(self, odometry: Odometry, scan: Scan) -> Forecast | None:
        """Give the predictor a scan, with the robot's pose, and forecast."""
        with contextlib.suppress(InputError):  # as its node would drop it
            self.predictor.update_odometry(odometry)
            self.scan = self.predictor.update_scan(scan)
        return self.predictor.forecast()

    def _report(self, share: Share) -> None:
        with contextlib.suppress(InputError):  # as its node would drop it
            self.predictor.receive(share)
