"""`dkoop demo`: one episode on real nodes, watched from this process."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.serialization import deserialize_message

from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.nodes import arrows, layout, tf, wiring
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.readers.forecasts import ForecastReader
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.progress import status_line
from dkoop_ros.tools.runner.processes import rig
from dkoop_ros.tools.sim.episode import Episode
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.world import TICK, World

Handler = Callable[[Any], None]


class Watcher:
    """Fills in an episode from what the nodes publish."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._world, self._forecasts = World(scene, settings), ForecastReader()
        self.episode = Episode(self._world.scene, settings.robot.body)
        self.stamp = 0.0
        self.handlers: dict[layout.Topic, Handler] = {
            layout.ODOM: self._odometry,
            layout.POLYTOPES: lambda m: self._expect(self._forecasts.read_polytopes(m)),
            layout.PROBABILITIES: lambda m: self._expect(self._forecasts.read_probabilities(m)),
            layout.PLAN: lambda m: setattr(self.episode, "plan", messages.read_points(m.poses)),
            layout.FLOW_MARKERS: lambda m: setattr(self.episode, "flow", arrows.from_markers(m)),
            layout.DIAGNOSTICS: self._diagnostics,
            layout.STATUS: lambda m: setattr(self.episode, "status", Status(m.data)),
        }
        if settings.scan.enabled:
            self.scanner = Scanner(settings, Frames(settings))
            self.handlers[layout.scan_topics(settings)[0]] = self._scan
        for index, topic in enumerate(layout.grid_topics(settings)):
            self.handlers[topic] = partial(self._grid, index)

    @property
    def time(self) -> float:
        return self.stamp - self._world.epoch

    def _odometry(self, message: Any) -> None:
        self.stamp = messages.read_stamp(message.header.stamp)
        if self._world.laser:
            self.scanner.update_odometry(messages.read_odometry(message, 0))
        if self.time > self.episode.scene.at - TICK / 2 and not self.episode.over:
            self.episode.log(self.time, state := messages.read_state(message))
            if self._world.yielding:  # as they do in the world's node
                self._world.yielding.react(self.time, TICK, state)

    def _expect(self, forecast: Forecast | None) -> None:
        self.episode.forecast = forecast or self.episode.forecast

    def _scan(self, message: Any) -> None:
        with contextlib.suppress(InputError):  # the nodes have said why
            self.episode.scan = self.scanner.place(messages.read_scan(message, 0))

    def _diagnostics(self, report: Any) -> None:
        for pair in (pair for status in report.status for pair in status.values):
            if pair.key == "slack":
                self.episode.slack = float(pair.value)

    def _grid(self, index: int, message: Any) -> None:
        self.episode.grids = dict(
            sorted({**self.episode.grids, index: messages.read_grid(message, 0)}.items())
        )


def demo(
    scene: Scene, source: Mapping[str, Any], settings: Settings, bag: Path | None = None
) -> Episode:
    """`source` tells the world node where the scene is; `bag` is where to record, if at all."""
    watcher = Watcher(scene, settings)
    episode, topics = watcher.episode, list(watcher.handlers)
    with contextlib.ExitStack() as stack:
        recorder, unwritten = None, list[tuple[layout.Topic, bytes]]()
        if bag:
            from dkoop_ros.tools.runner.recorder import Recorder

            topics += [layout.cmd_vel(settings), layout.GOAL, layout.DENSITY]
            topics += [layout.MARKERS, layout.ROBOT_MARKERS]
            topics += [layout.MAP] if scene.site else []
            topics += [layout.TF] if tf.PRESENT else []
            recorder = stack.enter_context(Recorder(bag))

        def receive(topic: layout.Topic, data: bytes) -> None:
            if topic in watcher.handlers:
                watcher.handlers[topic](deserialize_message(data, wiring.message_type(topic)))
            if recorder:  # it waits for the first odometry, which tells the time
                unwritten.append((topic, data))
            while recorder and watcher.stamp and unwritten:
                topic, data = unwritten.pop(0)
                recorder.write(topic, watcher.stamp, data)

        nodes = stack.enter_context(rig(viewed=True))
        for topic in topics:
            wiring.subscription(
                nodes.node, replace(topic, depth=200), partial(receive, topic), raw=True
            )
        specs = layout.simulation(settings, {**source, "watchers": 1})
        nodes.start(specs)
        nodes.spin_until(lambda: watcher.stamp, "the nodes to start")
        show = stack.enter_context(status_line())
        while not episode.over:
            nodes.spin_until(partial(_moved_on, watcher, watcher.stamp), "the world's clock", 30)
            show(episode.progress())
    return episode


def _moved_on(watcher: Watcher, stamp: float) -> bool:
    return watcher.stamp > stamp
