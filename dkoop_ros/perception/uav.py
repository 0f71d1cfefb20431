"""One UAV: grids in; consensus with its neighbours, and its share of the model, out."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.koopman import Graph, rules
from dkoop_ros.koopman.agent import Agent, Estimate
from dkoop_ros.perception import blobs, octagons, structures
from dkoop_ros.perception.cadence import Cadence
from dkoop_ros.perception.grid import UNKNOWN, Decoder, Grid, tiles
from dkoop_ros.perception.motion import MotionLifting
from dkoop_ros.perception.pixels import PixelWindow, powers
from dkoop_ros.settings import Settings

FRAME_MEMORY = 3.0  # seconds after which a stream may change its frame id


@dataclass(frozen=True)
class Gossip:
    """What a UAV tells its neighbours."""

    estimate: Estimate
    view: Array  # the sender's seen ground under fleet.overlap = owner, else no rows


@dataclass(frozen=True)
class Share:
    """What a UAV tells the predictor about one frame."""

    sender: int
    stamp: float
    period: float
    frame_id: str
    seen: Array  # octagons
    structures: Array  # see structures.py
    rows: Array  # blobs (see blobs.py), or cells (see pixels.py)
    z: Array


def block_shape(settings: Settings) -> tuple[int, int]:
    """The shape of Z_i. Under the motion lifting, it does not grow with the fleet."""
    window = settings.learner.window
    return (
        (1, 2 * window)
        if settings.learner.lifting == "motion"
        else (settings.uavs * window, window)
    )


class Uav:
    def __init__(
        self,
        index: int,
        settings: Settings,
        tell: Callable[[Gossip], None],
        report: Callable[[Share], None],
    ) -> None:
        if not 0 <= index < settings.uavs:
            raise InputError(f"index must be from 0 to {settings.uavs - 1}, not {index}")
        self.index, self._settings, self._tell, self._report = index, settings, tell, report
        self.neighbours = Graph.parse(settings.fleet.graph, settings.uavs).neighbours[index]
        self.reset()

    def reset(self) -> None:
        """Forget everything, as when time jumps back."""
        settings, learner = self._settings, self._settings.learner
        shape = block_shape(settings)
        self.agent = Agent(self.index, self.neighbours, shape, learner.rule, learner.rounds)
        self._decode, self._cadence = Decoder(settings.fleet.grid_values), Cadence()
        self._motion, self._pixels = MotionLifting(settings), PixelWindow(settings)
        self._recent: deque[Grid] = deque()
        self._views: dict[int, Array] = {}
        self._view = np.empty((0, octagons.COLUMNS))
        self._held: Share | None = None

    def observe(self, grid: Grid) -> None:
        """Take a frame, and start its rounds. Raises InputError for one that cannot be used."""
        grid = self._admit(grid)
        self.advance(wait=False)
        learner, seen = self._settings.learner, grid.seen()
        own = self._without_ceded_cells(grid, seen)
        mask = structures.find_structure(grid)
        if learner.lifting == "motion":
            rows, others = blobs.find_blobs(own, mask)
            mask |= others
            gram, drive = self._motion.lift(grid.stamp, rows, seen)
        else:
            rows = self._pixels.slide(own)
            x = powers(rows[:, 3:-1], learner.order)
            gram = x.T @ x
            drive = rules.identity_drive(self.index, self._settings.uavs, learner.window)
        pieces = structures.cover_structure(grid, mask, self._earlier(grid))
        period, z = self._cadence.period, self.agent.z
        share = Share(self.index, grid.stamp, period, grid.frame_id, seen, pieces, rows, z)
        if learner.lifting == "motion":
            self._report(share)  # its model changes slowly, so the blobs need not wait for it
        else:
            self._held = share  # Z must fit this very window
        first = self.agent.begin(grid.stamp, gram + learner.ridge * np.eye(len(gram)), drive)
        self._tell(Gossip(first, self._view))
        self.advance()

    def hear(self, gossip: Gossip) -> None:
        self.agent.hear(gossip.estimate)
        self._views[gossip.estimate.sender] = gossip.view
        self.advance()

    def advance(self, wait: bool = True) -> None:
        """Run the rounds that are due. With wait=False, finish without the missing neighbours."""
        for estimate in self.agent.advance(wait):
            self._tell(Gossip(estimate, self._view))
        if self._held and not self.agent.busy:
            share, self._held = self._held, None
            self._report(replace(share, z=self.agent.z))

    def _admit(self, grid: Grid) -> Grid:
        last, expected = self._recent[-1] if self._recent else None, self._settings.frame_id
        if last and not expected and abs(grid.stamp - last.stamp) < FRAME_MEMORY:
            expected = last.frame_id
        if expected and grid.frame_id != expected:
            raise InputError(f"the grid's frame id is {grid.frame_id!r}, not {expected!r}")
        if self._cadence.restarts(grid.stamp) or (last and last.frame_id != grid.frame_id):
            self.reset()
        grid = self._decode(grid)
        if self._settings.fleet.split:
            grid = grid.tile(tiles(grid.cells.shape, self._settings.uavs)[self.index])
        self._cadence.admit(grid.stamp)
        return grid

    def _earlier(self, grid: Grid) -> Grid | None:
        """The frame against which to measure the motion of vehicles."""
        recent = self._recent
        while len(recent) > 1 and recent[1].stamp <= grid.stamp - structures.BASELINE + 1e-3:
            recent.popleft()
        if not recent or grid.stamp - recent[-1].stamp > 0.3:
            recent.append(grid)
        return recent[0] if grid.stamp - recent[0].stamp > 0.3 else None

    def _without_ceded_cells(self, grid: Grid, seen: Array) -> Grid:
        """Under fleet.overlap = owner, a cell belongs to the lowest neighbour that sees it."""
        if self._settings.fleet.overlap != "owner":
            return grid
        self._view, cells = seen, grid.cells.copy()
        for j in self.agent.heard:
            if j < self.index:
                cells.ravel()[octagons.inside(self._views[j], grid.centres().reshape(-1, 2))] = (
                    UNKNOWN
                )
        return replace(grid, cells=cells)
