"""A bag's grids and scans played to real nodes, with a clock, where rosbag2 is not installed."""

import contextlib
import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rosgraph_msgs.msg import Clock

from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.nodes import arrows, compose, layout, tf, wiring
from dkoop_ros.nodes.readers import messages
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.settings import Settings
from dkoop_ros.tools.nodes.discovery import SETTLING, Discovery
from dkoop_ros.tools.runner.processes import rig
from dkoop_ros.tools.runner.sources import Event, Frame, Source, Sweep
from dkoop_ros.tools.sim.world import TICK

LONG_GAP = 5.0  # s without a frame, which are skipped
HEAD_START = 0.005  # real seconds that the odometry gets over its scan


def play(source: Source, settings: Settings, rate: float) -> Iterator[Event]:
    """Yields each frame and scan as it is published, and the forecasts and flow that return."""
    with rig(viewed=True) as nodes:
        answers: list[Event] = []
        topic = replace(layout.POLYTOPES, depth=100)
        wiring.subscription(nodes.node, topic, lambda m: answers.append(messages.read_forecast(m)))
        wiring.subscription(
            nodes.node, layout.FLOW_MARKERS, lambda m: answers.append(arrows.from_markers(m))
        )
        clock = wiring.publisher(nodes.node, layout.CLOCK)
        grids = [wiring.publisher(nodes.node, topic) for topic in layout.grid_topics(settings)]
        scan_topic, *_ = layout.scan_topics(settings) or [layout.SCAN]
        odom, scans = (wiring.publisher(nodes.node, each) for each in (layout.ODOM, scan_topic))
        robot, scanner = (
            [odom, scans] if settings.scan.enabled else [],
            Scanner(settings, source.tree),
        )
        if source.map:
            wiring.publisher(nodes.node, layout.MAP).publish(compose.grid(source.map))
        broadcast, hub = tf.broadcaster(nodes.node), settings.frame_id
        specs, discovery = layout.forecasters(settings, sim_time=True), Discovery(nodes.node)
        nodes.start(specs)
        nodes.spin_until(
            lambda: (
                discovery.complete(len(specs))
                and sum(p.get_subscription_count() for p in grids) >= settings.uavs
                and all(p.get_subscription_count() for p in robot)
                and nodes.node.count_publishers(topic.name)
            ),
            "the nodes to start",
        )
        discovery.close()
        nodes.spin_for(SETTLING)

        def link(parent: str, child: str, stamp: float) -> None:
            """Ground frames are level, so one planar transform will do for any chain."""
            with contextlib.suppress(InputError):  # the nodes will name what is missing
                pose, head = (
                    source.tree.transform(parent, child, stamp),
                    compose.header(stamp, parent),
                )
                broadcast(compose.transform(head, child, pose.shift, pose.yaw))

        now = None
        streams: list[Iterable[Sweep | Frame]] = [source.sweeps, source.frames]
        for event in heapq.merge(*streams, key=lambda event: event[1].stamp):
            stamp = event[1].stamp
            if now is None or abs(stamp - now) > LONG_GAP:
                now = stamp - TICK
            while now < stamp:
                now = min(now + TICK + 1e-6, stamp)
                clock.publish(Clock(clock=compose.time(now)))
                nodes.spin_for(TICK / rate)
                while answers:
                    yield answers.pop(0)
            if isinstance(event, Sweep):
                try:
                    for odometry in event.odometry:
                        scanner.update_odometry(odometry)
                    placed, (poses, scan) = scanner.place(event.scan), scanner.detached(event.scan)
                except InputError as error:
                    source.warn(f"{source.scan_topic}: {error}")
                    continue
                for pose in poses:
                    state = State(pose.pose.shift[0], pose.pose.shift[1], pose.pose.yaw)
                    odom.publish(compose.odometry(state, pose.stamp, pose.frame_id, scan.frame_id))
                ground = placed.frame_id
                hub = settings.frame_id or source.tree.fixed(ground, stamp) or ground
                if hub != ground:  # as its localizer did
                    link(hub, ground, stamp)
                nodes.spin_for(HEAD_START)
                scans.publish(compose.scan(scan))
                yield placed
                continue
            index, grid = event
            hub = hub or grid.frame_id
            if grid.frame_id != hub:
                link(hub, grid.frame_id, grid.stamp)
                nodes.spin_for(TICK / rate)
            grids[index].publish(compose.grid(grid))
            yield index, grid
        nodes.spin_for(SETTLING)
        yield from answers
