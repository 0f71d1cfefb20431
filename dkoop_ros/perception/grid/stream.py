"""One UAV's stream of grids, each brought into its ground frame and to values from 0 to 100."""

from collections import deque
from collections.abc import Callable

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames, MissingTransformError
from dkoop_ros.geometry.grid import Grid, tiles
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.perception.grid.decoder import Decoder
from dkoop_ros.perception.grid.structures import BASELINE
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.settings import SAME_TIME, Settings

KEPT_APART = 0.3  # s between the grids that are kept to measure motion by


class GridStream:
    def __init__(
        self, index: int, settings: Settings, frames: Frames, on_restart: Callable[[], None]
    ) -> None:
        """`on_restart` is called when its time starts over, or its ground frame changes."""
        self._index, self._settings, self._frames = index, settings, frames
        self._on_restart, self._named = on_restart, ""  # the frame id that grids come in
        self.reset()

    def reset(self) -> None:
        self._decode, self.rate = Decoder(self._settings.fleet.grid_values), RateEstimator()
        self._recent: deque[Grid] = deque()

    @property
    def last(self) -> Grid | None:
        """One of the newest grids."""
        return self._recent[-1] if self._recent else None

    @property
    def earlier(self) -> Grid | None:
        """The grid against which to measure what has moved in the newest."""
        first, stamp = self._recent[0], self.rate.stamp or 0.0
        return first if stamp - first.stamp > KEPT_APART else None

    def admit(self, grid: Grid, check_frame: Callable[[str], None]) -> Grid:
        """Raises InputError for one that cannot be used, as `check_frame` may for its frame."""
        named, grid = grid.frame_id, self._frames.place(grid)
        check_frame(grid.frame_id)
        self._check_frame(grid, named)
        if self.rate.restarts(grid.stamp) or (self.last and self.last.frame_id != grid.frame_id):
            self._on_restart()
        self._named, grid = named, self._decode(grid)
        if self._settings.fleet.split:
            grid = grid.tile(tiles(grid.cells.shape, self._settings.uavs)[self._index])
        self.rate.admit(grid.stamp)
        self._remember(grid)
        return grid

    def _check_frame(self, grid: Grid, named: str) -> None:
        """`grid` is in its ground frame, and came in the frame `named`."""
        expected, refusal = self._settings.frame_id, f"the grid's frame id is {named!r}, not "
        if expected and not named:
            raise InputError(f"{refusal}{expected!r}")
        try:
            self._frames.transform(expected, grid.frame_id, grid.stamp)
        except MissingTransformError as error:
            raise InputError(f"{refusal}{expected!r}, and {error}") from None
        last = self.last
        strays = last and named != self._named and grid.frame_id != last.frame_id
        if last and strays and abs(grid.stamp - last.stamp) < SILENCE:
            raise InputError(f"{refusal}{self._named!r}")

    def _remember(self, grid: Grid) -> None:
        recent = self._recent
        while len(recent) > 1 and recent[1].stamp <= grid.stamp - BASELINE + SAME_TIME:
            recent.popleft()
        if not recent or grid.stamp - recent[-1].stamp > KEPT_APART:
            recent.append(grid)
