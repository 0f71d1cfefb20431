"""`dkoop demo`: one trip on real nodes, watched from this process."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.serialization import deserialize_message
from tqdm import tqdm

from dkoop_ros.control.controller import Status
from dkoop_ros.io import messages
from dkoop_ros.nodes import layout, tf, wiring
from dkoop_ros.nodes.processes import rig
from dkoop_ros.settings import Settings
from dkoop_ros.sim.scene import Scene
from dkoop_ros.sim.trip import Trip
from dkoop_ros.sim.world import TICK, World

Handler = Callable[[Any], None]


class Watcher:
    """Fills in a trip from what the nodes publish."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.trip, self.stamp, self._epoch = Trip(scene), 0.0, World(scene, settings).epoch
        self.handlers: dict[layout.Topic, Handler] = {
            layout.ODOM: self._odometry,
            layout.POLYTOPES: lambda m: setattr(self.trip, "forecast", messages.read_forecast(m)),
            layout.PLAN: lambda m: setattr(
                self.trip, "plan", messages.read_points(m.poses) @ [1, 1j]
            ),
            layout.STATUS: lambda m: setattr(self.trip, "status", Status(m.data)),
        }
        for index, topic in enumerate(layout.grid_topics(settings)):
            self.handlers[topic] = partial(self._grid, index)

    @property
    def time(self) -> float:
        return self.stamp - self._epoch

    def _odometry(self, message: Any) -> None:
        self.stamp = messages.read_stamp(message.header.stamp)
        if self.time > self.trip.scene.at - TICK / 2 and not self.trip.over:
            self.trip.log(self.time, messages.read_state(message))

    def _grid(self, index: int, message: Any) -> None:
        self.trip.grids = dict(
            sorted({**self.trip.grids, index: messages.read_grid(message, 0)}.items())
        )


def demo(
    scene: Scene, source: Mapping[str, Any], settings: Settings, bag: Path | None = None
) -> Trip:
    """`source` tells the world node where the scene is; `bag` is where to record, if at all."""
    watcher = Watcher(scene, settings)
    trip, topics = watcher.trip, list(watcher.handlers)
    with contextlib.ExitStack() as stack:
        recorder, unwritten = None, list[tuple[layout.Topic, bytes]]()
        if bag:
            from dkoop_ros.nodes.recorder import Recorder

            topics += [layout.cmd_vel(settings), layout.GOAL, layout.MARKERS, layout.DENSITY]
            topics += [layout.DIAGNOSTICS, *([layout.TF] if tf.PRESENT else [])]
            recorder = stack.enter_context(Recorder(bag))

        def receive(topic: layout.Topic, data: bytes) -> None:
            if topic in watcher.handlers:
                watcher.handlers[topic](deserialize_message(data, wiring.message_type(topic)))
            if recorder and (watcher.stamp or topic.latched):  # which is not sent again
                unwritten.append((topic, data))
            while recorder and watcher.stamp and unwritten:
                topic, data = unwritten.pop(0)
                recorder.write(topic, watcher.stamp, data)

        nodes = stack.enter_context(rig())
        for topic in topics:
            wiring.subscription(
                nodes.node, replace(topic, depth=200), partial(receive, topic), raw=True
            )
        specs = layout.simulation(settings, {**source, "watchers": 1})
        nodes.announce(specs)
        nodes.start(specs)
        nodes.spin_until(lambda: watcher.stamp, "the nodes to start")
        bar = stack.enter_context(tqdm(bar_format="{desc}", mininterval=0.5))
        while not trip.over:
            nodes.spin_until(partial(_moved_on, watcher, watcher.stamp), "the world's clock", 30)
            bar.set_description_str(_progress(watcher), refresh=False)
            bar.update()
    return trip


def _moved_on(watcher: Watcher, stamp: float) -> bool:
    return watcher.stamp > stamp


def _progress(watcher: Watcher) -> str:
    trip = watcher.trip
    if not trip.rows:
        return f"The UAVs are watching; the trip starts in {trip.scene.at - watcher.time:.0f} s"
    to_go = abs(complex(*trip.rows[-1][1:3]) - complex(*trip.scene.goal))
    return f"{trip.elapsed:5.1f} s  {trip.status.value}, {to_go:.1f} m to go"
