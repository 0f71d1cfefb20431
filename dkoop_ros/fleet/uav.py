"""A UAV: perception, a tracker, the learner, and the consensus."""

import math

from dkoop_ros.errors import InputError
from dkoop_ros.fleet.learned import Learned, Learning, collect, restore
from dkoop_ros.fleet.members import BaseUav
from dkoop_ros.fleet.neighbours import NeighbourBuffer
from dkoop_ros.fleet.share import Share, source_of
from dkoop_ros.fusion.borders import instants
from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.perception.grid.detector import observe_grid
from dkoop_ros.prediction import operator
from dkoop_ros.prediction.flow import Block
from dkoop_ros.prediction.layers import Layer, Layers
from dkoop_ros.prediction.learner import Learner, track_memory
from dkoop_ros.prediction.uncertainty import Uncertainty

FLOW_RATE, FLOW_PERIOD = 200, 1.0  # nodes of its flow that it sends a second; s between, at least
MOST_SENT = 20_000  # nodes


class Uav(BaseUav):
    shape = operator.SHAPE

    def reset(self) -> None:
        super().reset()
        self._buffer = NeighbourBuffer()
        self.tracker = Tracker(track_memory(self._settings))
        self.learner = Learner(self._settings, self.tracker)
        self._stamp = self._flow_due = -math.inf
        if self._start:
            restore(self._learning, self._start.arrays)

    def observe(self, grid: Grid) -> None:
        grid, stream, z = self._admit(grid), self._stream, self.agent.z
        source, period = source_of(self.index), stream.rate.period
        observation = observe_grid(source, grid, period, stream.earlier, self._owned(grid))
        # The model changes slowly, so the forecast need not wait for the learning.
        self._report(Share.of(self.index, observation, z, self._flow_block(grid)))

        earlier = self._buffer.advance(observation)
        for instant in instants(earlier):
            self.tracker.update(instant.only(~instant.detections.truncated))
        if earlier and self.learner.due:
            around = Coverage.of([*{each.source: each for each in earlier}.values()])
            own = observation.field_of_view.would_show(self.tracker.tracks.position)
            self.learner.update(own, around.shows, z, Layers(Layer(self.learner.flow)))
        self._begin_rounds(grid.stamp, *self.learner.fit.system(z))

    def receive_share(self, share: Share) -> None:
        """Take a neighbour's share, by which people are followed across the border."""
        if share.sender not in self.neighbours:
            raise InputError(f"UAV {share.sender} is no neighbour of UAV {self.index}")
        self._buffer.add(share.observation)

    def learned(self) -> Learned | None:
        return (
            Learned(last.frame_id, collect(self._learning)) if (last := self._stream.last) else None
        )

    @property
    def _learning(self) -> Learning:
        flow, fit, blank = self.learner.flow, self.learner.fit, Uncertainty(self._settings)
        return Learning(self.tracker, flow, fit, blank, self.agent)

    def _flow_block(self, grid: Grid) -> Block | None:
        """If one is due: at once after a pause, and else less often as the flow grows."""
        paused, self._stamp = grid.stamp - self._stamp > SILENCE, grid.stamp
        if not self.learner.flow or (grid.stamp < self._flow_due and not paused):
            return None
        table = self.learner.flow.table(MOST_SENT)
        self._flow_due = grid.stamp + max(len(table) / FLOW_RATE, FLOW_PERIOD)
        return Block(self.index, grid.stamp, grid.frame_id, table)
