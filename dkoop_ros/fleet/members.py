"""What a UAV and a predictor do under either lifting: the consensus, and the receipt of shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.fleet.learned import Learned, predictor_name, uav_name
from dkoop_ros.fleet.share import Consensus, Share, source_of
from dkoop_ros.fusion.synchronizer import Batch, Synchronizer
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.koopman import Graph
from dkoop_ros.koopman.agent import Agent
from dkoop_ros.perception.grid.stream import GridStream
from dkoop_ros.perception.observation import Observation
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.prediction import density
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows, Block
from dkoop_ros.prediction.polytopes import Forecast, Polytopes
from dkoop_ros.prediction.scenery import scenery
from dkoop_ros.settings import Settings


class BaseUav(ABC):
    """Grids in; the consensus with its neighbours, and a share for each frame, out."""

    def __init__(
        self,
        index: int,
        settings: Settings,
        tell: Callable[[Consensus], None],
        report: Callable[[Share], None],
        start: Learned | None = None,
        frames: Frames | None = None,
    ) -> None:
        if not 0 <= index < settings.uavs:
            raise InputError(f"index must be from 0 to {settings.uavs - 1}, not {index}")
        self.index, self._settings, self._tell, self._report = index, settings, tell, report
        self.neighbours = Graph.parse(settings.fleet.graph, settings.uavs).neighbours[index]
        self.name, self._start = uav_name(index), start
        self._stream = GridStream(index, settings, frames or Frames(settings), self.reset)
        self.reset()

    def reset(self) -> None:
        """Forget everything but the model that it started from, as when time jumps back."""
        learner = self._settings.learner
        self.agent = Agent(self.index, self.neighbours, self.shape, learner.rule, learner.rounds)
        self._stream.reset()
        self._view, self._views = octagons.NONE, dict[int, Octagons]()

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Of Z_i."""

    @abstractmethod
    def observe(self, grid: Grid) -> None:
        """Take a frame, and start its rounds. Raises InputError for one that cannot be used."""

    def receive(self, message: Consensus) -> None:
        self.agent.receive(message.estimate)
        self._views[message.estimate.sender] = message.view
        self.advance()

    def receive_share(self, share: Share) -> None:  # noqa: B027
        """Take a neighbour's share, if it has any use for that."""

    def advance(self, wait: bool = True) -> None:
        """Run the rounds that are due. With wait=False, finish without the missing neighbours."""
        for estimate in self.agent.advance(wait):
            self._tell(Consensus(estimate, self._view))

    def learned(self) -> Learned | None:
        """Its part of a saved model, if it has one."""
        return None

    def _admit(self, grid: Grid) -> Grid:
        """In its ground frame. The rounds of the frame before come to an end."""
        grid = self._stream.admit(grid, self._start.check_frame if self._start else lambda _: None)
        self.advance(wait=False)
        return grid

    def _owned(self, grid: Grid) -> Grid:
        """Under fleet.overlap = owner, a cell belongs to the lowest neighbour that sees it."""
        if self._settings.fleet.overlap != "owner":
            return grid
        self._view, cells = grid.seen(), grid.cells.copy()
        for j in self.agent.heard:
            if j < self.index:
                cells.ravel()[self._views[j].contain(grid.centres().reshape(-1, 2))] = UNKNOWN
        return replace(grid, cells=cells)

    def _begin_rounds(self, stamp: float, gram: Array, drive: Array) -> None:
        gram.flat[:: len(gram) + 1] += self._settings.learner.ridge
        self._tell(Consensus(self.agent.begin(stamp, gram, drive), self._view))
        self.advance()


class BasePredictor(ABC):
    """The UAVs' shares in, and one forecast out."""

    def __init__(
        self,
        settings: Settings,
        start: Learned | None = None,
        frames: Frames | None = None,
        region: Sequence[int] = (),
    ) -> None:
        """`region` holds the UAVs that it listens to; with none, it listens to all."""
        for index in set(region).difference(range(settings.uavs)):
            raise InputError(f"listen_to names UAV {index}, in a fleet of {settings.uavs}")
        self.uavs = sorted(set(region) or range(settings.uavs))
        self.name, self._settings, self._start = predictor_name(region), settings, start
        self.frames, self._shares = frames or Frames(settings), dict[str, Share]()
        chosen = settings.frame_id or (start.frame_id if start else "")
        if start and start.frame_id:
            start.check_frame(chosen)
        sources = map(source_of, self.uavs)
        self.synchronizer = Synchronizer(settings, self.frames, chosen, sources, self._restart)

    def reset(self) -> None:
        """Forget all but the map and the model that it started from, as when time jumps back."""
        self.synchronizer.reset()

    @property
    def live(self) -> list[Share]:
        """The newest share of each live UAV, by sender."""
        shares = (self._shares.get(each.source) for each in self.synchronizer.live)
        return sorted(filter(None, shares), key=lambda share: share.sender)

    @property
    def views(self) -> dict[int, Octagons]:
        """The field of view of each live UAV, in the forecast's frame."""
        transforms = self.synchronizer.transforms
        return {share.sender: share.seen.moved(transforms[share.frame_id]) for share in self.live}

    @abstractmethod
    def receive(self, share: Share) -> None:
        """Raises InputError for a share that cannot be used."""

    @abstractmethod
    def forecast(self) -> Forecast | None:
        """From all that has been received, or None if nothing is new."""

    @property
    def misfits(self) -> list[int]:
        """The live UAVs whose model is of another shape, and is left out."""
        return []

    @property
    def notice(self) -> str:
        """What it does without, if anything. That is no fault, and is worth telling once."""
        return ""

    def receive_flow(self, block: Block) -> None:  # noqa: B027
        """Take what a UAV has learned of its ground, if it has any use for that."""

    def update_odometry(self, odometry: Odometry) -> None:  # noqa: B027
        """Take a pose of the robot, if it has any use for that."""

    def update_scan(self, scan: Scan) -> PlacedScan:
        raise InputError("a scan needs learner.lifting motion")

    def set_map(self, grid: Grid) -> None:  # noqa: B027
        """Take the map of the walls, if it has any use for that."""

    def density(self, forecast: Forecast, steps: Sequence[int] = ()) -> Grid | None:
        """The newest forecast as a grid: each cell's highest density over these steps, or all."""
        return density.paint(forecast, steps or range(self._settings.forecast.horizon + 1))

    def arrows(self) -> Arrows:
        """Its flow, in the forecast's frame."""
        return NO_ARROWS

    def learned(self) -> Learned | None:
        """Its part of a saved model, if it has one."""
        return None

    def _restart(self) -> None:  # noqa: B027
        """The time or the frame has started over."""

    def _check_sender(self, what: str, sender: int) -> None:
        if not 0 <= sender < self._settings.uavs:
            raise InputError(f"{what} names UAV {sender}, in a fleet of {self._settings.uavs}")
        if sender not in self.uavs:
            raise InputError(f"{what} names UAV {sender}, which is not in listen_to")

    def _add(self, share: Share, observation: Observation) -> None:
        if self.synchronizer.add(observation):
            self._shares[observation.source] = share

    def _issue(self, batch: Batch, people: list[Polytopes], marked: Octagons) -> Forecast:
        settings = self._settings.forecast
        polytopes = Polytopes.joined([*people, *scenery(batch, marked, settings.times)])
        return Forecast(batch.stamp, batch.frame_id, settings.step, batch.period, polytopes)
