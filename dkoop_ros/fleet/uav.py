"""One UAV: grids in; consensus with its neighbours, and its share of the model, out."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames, MissingTransformError
from dkoop_ros.geometry.grid import UNKNOWN, Grid, tiles
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman import Graph
from dkoop_ros.koopman.agent import SILENCE, Agent, Estimate
from dkoop_ros.learned import Learned, collect, restore, uav_name
from dkoop_ros.perception.grid import structures
from dkoop_ros.perception.grid.decoder import Decoder
from dkoop_ros.perception.grid.plateaus import find_structure
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.prediction.flow import Block
from dkoop_ros.prediction.lifting import Share
from dkoop_ros.prediction.liftings import LIFTINGS
from dkoop_ros.settings import Settings

KEPT_APART = 0.3  # s between the grids that are kept to measure vehicles by
FRAME_MEMORY = 3.0  # seconds after which a stream may change its frame id
FLOW_RATE, FLOW_PERIOD = 200, 1.0  # nodes of its flow that it sends a second; s between, at least
MOST_SENT = 20_000  # nodes


@dataclass(frozen=True)
class Consensus:
    """The message in which a UAV tells its neighbours its estimate."""

    estimate: Estimate
    view: Octagons  # the sender's seen ground under fleet.overlap = owner, else none


class Uav:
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
        self._frames = frames or Frames(settings)
        self._named = ""  # the frame id that grids come in
        self.reset()

    def reset(self) -> None:
        """Forget everything but the model that it started from, as when time jumps back."""
        settings, learner = self._settings, self._settings.learner
        self.lifting = LIFTINGS[learner.lifting](settings, self.index)
        shape = self.lifting.shape
        self.agent = Agent(self.index, self.neighbours, shape, learner.rule, learner.rounds)
        if self._start:
            restore(self, self._start.arrays)
        self._ridge = learner.ridge * np.eye(shape[1])
        self._decode, self._rate = Decoder(settings.fleet.grid_values), RateEstimator()
        self._recent: deque[Grid] = deque()
        self._views: dict[int, Octagons] = {}
        self._view = octagons.NONE
        self._held: Share | None = None
        self._flow_due = -np.inf

    def observe(self, grid: Grid) -> None:
        """Take a frame, and start its rounds. Raises InputError for one that cannot be used."""
        grid = self._admit(grid)
        self.advance(wait=False)
        seen, z = grid.seen(), self.agent.z
        own = self._without_ceded_cells(grid, seen)
        earlier = self._earlier(grid)
        lifted = self.lifting.lift(own, find_structure(grid, earlier))
        pieces = structures.cover_structure(grid, lifted.structure, earlier)
        period = self._rate.period
        share = Share(self.index, grid.stamp, period, grid.frame_id, seen, pieces, lifted.rows, z)
        if self.lifting.AWAITS_ROUNDS:
            self._held = share
        else:  # the forecast need not wait for the learning
            self._report(replace(share, flow=self._flow_block(grid)))
        gram, drive = self.lifting.learn(share)
        first = self.agent.begin(grid.stamp, gram + self._ridge, drive)
        self._tell(Consensus(first, self._view))
        self.advance()

    def receive(self, message: Consensus) -> None:
        self.agent.receive(message.estimate)
        self._views[message.estimate.sender] = message.view
        self.advance()

    def receive_share(self, share: Share) -> None:
        """Take a neighbour's share, by which people are followed across the border."""
        if share.sender not in self.neighbours:
            raise InputError(f"UAV {share.sender} is no neighbour of UAV {self.index}")
        self.lifting.check_share(share)
        self.lifting.receive_share(share)

    def advance(self, wait: bool = True) -> None:
        """Run the rounds that are due. With wait=False, finish without the missing neighbours."""
        for estimate in self.agent.advance(wait):
            self._tell(Consensus(estimate, self._view))
        if self._held and not self.agent.busy:
            share, self._held = self._held, None
            self._report(replace(share, z=self.agent.z))

    def learned(self) -> Learned | None:
        """Its part of a saved model, or None before the first frame."""
        return Learned(self._recent[-1].frame_id, collect(self)) if self._recent else None

    def _flow_block(self, grid: Grid) -> Block | None:
        """What it has learned of its ground, if that is due. The more it is, the less often."""
        flow = self.lifting.flow
        if not flow or grid.stamp < self._flow_due:
            return None
        table = flow.table(MOST_SENT)
        self._flow_due = grid.stamp + max(len(table) / FLOW_RATE, FLOW_PERIOD)
        return Block(self.index, grid.stamp, grid.frame_id, table)

    def _admit(self, grid: Grid) -> Grid:
        last, named = self._recent[-1] if self._recent else None, grid.frame_id
        grid = self._frames.place(grid)
        self._check_frame(grid, last, named)
        if self._rate.restarts(grid.stamp) or (last and last.frame_id != grid.frame_id):
            self.reset()
        self._named = named
        grid = self._decode(grid)
        if self._settings.fleet.split:
            grid = grid.tile(tiles(grid.cells.shape, self._settings.uavs)[self.index])
        if last and grid.stamp - last.stamp > SILENCE:  # after a pause, its flow is told at once
            self._flow_due = -np.inf
        self._rate.admit(grid.stamp)
        return grid

    def _check_frame(self, grid: Grid, last: Grid | None, named: str) -> None:
        """`grid` is in its ground frame, and came in the frame `named`."""
        if self._start:
            self._start.check_frame(grid.frame_id)
        expected, refusal = self._settings.frame_id, f"the grid's frame id is {named!r}, not "
        if expected and not named:
            raise InputError(f"{refusal}{expected!r}")
        try:
            self._frames.transform(expected, grid.frame_id, grid.stamp)
        except MissingTransformError as error:
            raise InputError(f"{refusal}{expected!r}, and {error}") from None
        strays = last and named != self._named and grid.frame_id != last.frame_id
        if last and strays and abs(grid.stamp - last.stamp) < FRAME_MEMORY:
            raise InputError(f"{refusal}{self._named!r}")

    def _earlier(self, grid: Grid) -> Grid | None:
        """The frame against which to measure the motion of vehicles."""
        recent = self._recent
        while len(recent) > 1 and recent[1].stamp <= grid.stamp - structures.BASELINE + 1e-3:
            recent.popleft()
        if not recent or grid.stamp - recent[-1].stamp > KEPT_APART:
            recent.append(grid)
        return recent[0] if grid.stamp - recent[0].stamp > KEPT_APART else None

    def _without_ceded_cells(self, grid: Grid, seen: Octagons) -> Grid:
        """Under fleet.overlap = owner, a cell belongs to the lowest neighbour that sees it."""
        if self._settings.fleet.overlap != "owner":
            return grid
        self._view, cells = seen, grid.cells.copy()
        for j in self.agent.heard:
            if j < self.index:
                cells.ravel()[self._views[j].contain(grid.centres().reshape(-1, 2))] = UNKNOWN
        return replace(grid, cells=cells)
