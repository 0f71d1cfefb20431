"""A bag's grids played to real nodes, with a clock, where rosbag2 is not installed."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rosgraph_msgs.msg import Clock

from dkoop_ros.bags import messages
from dkoop_ros.errors import InputError
from dkoop_ros.forecast.polytopes import Forecast
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout, tf, wiring
from dkoop_ros.nodes.world import SETTLING
from dkoop_ros.runner.processes import rig
from dkoop_ros.settings import Settings
from dkoop_ros.sim.world import TICK

LONG_GAP = 5.0  # s without a frame, which are skipped


def play(
    frames: Iterable[tuple[int, Grid]], tree: Frames, settings: Settings, rate: float
) -> Iterator[tuple[int, Grid] | Forecast]:
    """Yields each frame as it is published, and each forecast as it comes back."""
    with rig() as nodes:
        forecasts: list[Forecast] = []
        topic = replace(layout.POLYTOPES, depth=100)
        wiring.subscription(
            nodes.node, topic, lambda m: forecasts.append(messages.read_forecast(m))
        )
        clock = wiring.publisher(nodes.node, layout.CLOCK)
        grids = [wiring.publisher(nodes.node, topic) for topic in layout.grid_topics(settings)]
        broadcast, hub = tf.broadcaster(nodes.node), settings.frame_id
        specs = layout.forecasters(settings, sim_time=True)
        nodes.start(specs)
        nodes.spin_until(
            lambda: (
                sum(p.get_subscription_count() for p in grids) >= settings.uavs
                and nodes.node.count_publishers(topic.name)
            ),
            "the nodes to start",
        )
        nodes.spin_for(SETTLING)
        now = None
        for index, grid in frames:
            if now is None or abs(grid.stamp - now) > LONG_GAP:
                now = grid.stamp - TICK
            while now < grid.stamp:
                now = min(now + TICK + 1e-6, grid.stamp)
                clock.publish(Clock(clock=compose.time(now)))
                nodes.spin_for(TICK / rate)
                while forecasts:
                    yield forecasts.pop(0)
            hub = hub or grid.frame_id
            if grid.frame_id != hub:  # the grids are in ground frames, so one link each will do
                with contextlib.suppress(InputError):  # the nodes will name what is missing
                    link = tree.transform(hub, grid.frame_id, grid.stamp)
                    head = compose.header(grid.stamp, hub)
                    broadcast(compose.transform(head, grid.frame_id, link.shift, link.yaw))
                    nodes.spin_for(TICK / rate)
            grids[index].publish(compose.grid(grid))
            yield index, grid
        nodes.spin_for(SETTLING)
        yield from forecasts
