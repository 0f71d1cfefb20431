"""The paper's pipeline: cells as rows, Kʰ on them, a threshold, a mixture, and ellipses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkoop_ros.fleet.members import BasePredictor, BaseUav
from dkoop_ros.fleet.share import Share
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman import Operator, rules
from dkoop_ros.koopman.agent import check_block
from dkoop_ros.koopman.batch import pairs
from dkoop_ros.perception.grid.plateaus import find_structure
from dkoop_ros.perception.grid.structures import cover_structure
from dkoop_ros.perception.observation import Detections
from dkoop_ros.prediction.density import fading
from dkoop_ros.prediction.pixels.lifting import (
    Cells,
    SlidingWindow,
    check_lifting,
    powers,
    propagate,
)
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings


def assemble(shares: Sequence[Share], settings: Settings) -> Operator:
    """K from the blocks of the UAVs that are alive."""
    window, order = settings.learner.window, settings.learner.order
    xs, ys = pairs([powers(Cells.from_rows(share.rows).densities, order) for share in shares])
    alive = np.concatenate([share.sender * window + np.arange(window) for share in shares])
    return Operator(xs, ys, np.hstack([share.z[alive] for share in shares]))


class PixelUav(BaseUav):
    """A frame's rows are of use only with that frame's Z_i, so its share waits for the rounds."""

    @property
    def shape(self) -> tuple[int, int]:
        return _shape(self._settings)

    def reset(self) -> None:
        super().reset()
        self._window = SlidingWindow(self._settings)
        self._held: Share | None = None

    def observe(self, grid: Grid) -> None:
        grid, stream, learner = self._admit(grid), self._stream, self._settings.learner
        check_lifting(self._settings, grid.cells.size)
        cells = self._window.add(self._owned(grid))
        structures = cover_structure(grid, find_structure(grid, stream.earlier), stream.earlier)
        head = self.index, grid.stamp, stream.rate.period, grid.frame_id
        self._held = Share(*head, grid.seen(), structures, cells.rows, self.agent.z)
        x = powers(cells.densities[:, :-1], learner.order)
        drive = rules.identity_drive(self.index, self._settings.uavs, learner.window)
        self._begin_rounds(grid.stamp, x.T @ x, drive)

    def advance(self, wait: bool = True) -> None:
        super().advance(wait)
        if self._held and not self.agent.busy:
            share, self._held = self._held, None
            self._report(replace(share, z=self.agent.z))


class PixelPredictor(BasePredictor):
    _densities: list[Grid]  # the newest forecast's ρ at h = 0 .. H

    def receive(self, share: Share) -> None:
        self._check_sender("a share", share.sender)
        check_block(share.z, _shape(self._settings), share.sender)
        share.check_rows(columns=3 + self._settings.learner.window + 1, sizes=slice(2, 3))
        self._add(share, share.observed(Detections.at(np.empty((0, 2)))))

    def forecast(self) -> Forecast | None:
        if not (batch := self.synchronizer.release()):
            return None
        settings, live, self._densities = self._settings, self.live, []
        if settings.forecast.model == "none":
            return self._issue(batch, [], octagons.NONE)
        if any(len(share.rows) for share in live):
            operator, views = assemble(live, settings), [*map(self._cells, live)]
            self._densities = propagate(operator, views, settings, batch.stamp, batch.frame_id)
        pieces = Octagons.joined([each.structures.shapes for each in batch.live])
        return self._issue(
            batch, [self._ellipses(self._densities, pieces, settings)], octagons.NONE
        )

    def density(self, forecast: Forecast, steps: Sequence[int] = ()) -> Grid | None:
        if not self._densities:
            return super().density(forecast, steps)
        steps = steps or range(len(self._densities))
        faded = [self._densities[h].cells * fading(h - steps[0]) for h in steps]
        return replace(self._densities[0], cells=np.floor(np.max(faded, axis=0)).astype(np.int8))

    def _restart(self) -> None:
        from dkoop_ros.prediction.pixels import mixtures  # scikit-learn takes seconds to load

        self._ellipses = mixtures.ellipses
        self._densities = []

    def _cells(self, share: Share) -> Cells:
        """In the forecast's frame."""
        cells, transform = Cells.from_rows(share.rows), self.synchronizer.transforms[share.frame_id]
        return replace(cells, position=transform.apply(cells.position))


def _shape(settings: Settings) -> tuple[int, int]:
    """Of Z_i."""
    return settings.uavs * settings.learner.window, settings.learner.window
