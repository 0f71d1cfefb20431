"""The node of one UAV."""

import math
from collections import deque
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.files.models import load_model
from dkoop_ros.fleet import UAVS, Uav
from dkoop_ros.fleet.learned import uav_name
from dkoop_ros.fleet.share import Consensus, Share
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.nodes import compose, layout, tf, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.readers.updates import PatchedGrid
from dkoop_ros.nodes.saving import Saver
from dkoop_ros.settings import MAX_UAVS, Rule

# If the forecast does not wait for a frame's rounds, they start this many seconds later, so
# that they do not compete with it for the processor and the network.
HUSH = 0.04
PARAMETERS = {"index": (0, Rule(int, "This UAV's number in the graph", 0, MAX_UAVS - 1))}


class UavNode(StackNode):
    def __init__(self, **options: Any) -> None:
        groups = ("uavs", "frame_id", "transform_tolerance", "fleet", "learner", "forecast")
        super().__init__("uav", groups, PARAMETERS, **options)
        index = self.values["index"]
        self._consensus = wiring.publisher(self, layout.CONSENSUS.of(index))
        self._share, self._flow = (
            wiring.publisher(self, t.of(index)) for t in (layout.SHARE, layout.FLOW)
        )
        self.uav = UAVS[self.settings.learner.lifting](
            index,
            self.settings,
            tell=self._tell,
            report=self._report,
            start=load_model(self.settings).get(uav_name(index)),
            frames=self.frames,
        )
        self._saver = Saver(self, self.uav)
        self._last_frame = -math.inf
        self._refusals: dict[int, tuple[float, str]] = {}  # when and why, for each neighbour's Z
        self._unsaid: list[Consensus] = []
        self._hush = self.every(HUSH, self._speak)
        self._patience = self.every(self.settings.learner.patience, self._lose_patience)
        grids = PatchedGrid()
        self._waiting: deque[Grid] = deque()
        self._wait = self.every(tf.WAIT, lambda: self._work(wait=False))
        self._tf = tf.Listener(self, self._work)
        topic = layout.GRID if self.settings.fleet.split else layout.GRID.of(index)
        self._source = self.follow(topic, lambda m: self._on_grid(grids.read_whole(m, self.now())))
        if find_spec("map_msgs"):
            updates = self.beside(topic, layout.UPDATES)
            self.follow(updates, lambda m: self._on_grid(grids.read_update(m, self.now())))
        for neighbour in self.uav.neighbours:
            self.listen(layout.CONSENSUS.of(neighbour), partial(self._on_consensus, neighbour))
            if isinstance(self.uav, Uav):
                self.listen(replace(layout.SHARE.of(neighbour), reliable=False), self._on_share)

    def reset(self) -> None:
        self.uav.reset()
        self._waiting.clear()

    def stop(self) -> None:
        self._saver.finish()

    def health(self) -> tuple[str, dict[str, Any]]:
        agent, age = self.uav.agent, self.now() - self._last_frame
        topics = [layout.CONSENSUS.of(j).name for j in self.uav.neighbours]
        figures = {
            "neighbours_found": sum(self.count_publishers(topic) > 0 for topic in topics),
            "consensus_residual": agent.residual,
            "neighbours_heard": len(agent.heard),
            "grid_age": age,
        }
        if self.settings.learner.rule == "gradient":
            figures["step_size"] = agent.alpha
        if age > SILENCE and self.complaining:
            return "", figures  # what was dropped says more
        if age > SILENCE:
            return "no grids", figures
        for when, cause in self._refusals.values():
            if abs(self.now() - when) < SILENCE:
                return f"a neighbour's Z is refused: {cause}", figures
        if len(agent.heard) < len(self.uav.neighbours):
            return "a neighbour is silent", figures
        return self._saver.trouble, figures

    def _on_grid(self, grid: Grid) -> None:
        self.check_stamp(grid.stamp, self._source)
        self._waiting.append(grid)
        self._work()

    def _work(self, wait: bool = True) -> None:
        """Take the grids whose transforms have come, or with wait=False, all."""
        waiting = self._waiting
        while waiting and not (wait and self.frames.awaits(waiting[0].frame_id, waiting[0].stamp)):
            self._wait.cancel()
            self.guarded("grid", self._observe)(waiting.popleft())
        if not waiting:
            self._wait.cancel()
        elif self._wait.is_canceled():
            self._wait.reset()

    def _observe(self, grid: Grid) -> None:
        self._speak()
        if isinstance(self.uav, Uav):
            self._hush.reset()
        self.uav.observe(grid)
        self._last_frame = self.now()
        self._patience.reset()

    def _on_consensus(self, neighbour: int, message: Any) -> None:
        before = self.uav.agent.round
        try:
            self.uav.receive(messages.read_consensus(message))
        except InputError as error:
            self._refusals[neighbour] = self.now(), str(error)
            raise
        self._refusals.pop(neighbour, None)
        if self.uav.agent.round != before:
            self._patience.reset()

    def _on_share(self, message: Any) -> None:
        self.uav.receive_share(messages.read_share(message))

    def _report(self, share: Share) -> None:
        self._share.publish(compose.share(share))
        if share.flow:
            self._flow.publish(compose.flow(share.flow))

    def _tell(self, message: Consensus) -> None:
        self._unsaid.append(message)
        if self._hush.is_canceled():
            self._speak()

    def _speak(self) -> None:
        self._hush.cancel()
        while self._unsaid:
            self._consensus.publish(compose.consensus(self._unsaid.pop(0)))

    def _lose_patience(self) -> None:
        self._patience.cancel()
        self.uav.advance(wait=False)
