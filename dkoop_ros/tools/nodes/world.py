"""The simulated world's node: the robot and its scan, the UAVs' cameras and the clock."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rosgraph_msgs.msg import Clock

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout, tf, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.settings import Rule
from dkoop_ros.tools.files.episodes import footage_of
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.files.tracks import TrackFile
from dkoop_ros.tools.nodes.discovery import SETTLING, Discovery
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.world import TICK, World

if TYPE_CHECKING:
    from dkoop_ros.tools.nodes.projector import Projector  # needs OpenCV

SCENE = {
    "scenario": ("", Rule(str, "A scenario's name or file; empty is the built-in scene")),
    "tracks": ("", Rule(str, "A pedestrian track file, in place of a scenario")),
    "at": (0.0, Rule(float, "When the episode starts, on the track file's clock", low=0)),
    "start": ((), Rule(tuple, "Where the episode through the track file starts, as [x, y]")),
    "goal": ((), Rule(tuple, "Where it ends, as [x, y]")),
    "fps": (
        0.0,
        Rule(float, "Frame numbers a second in these files; 0 is the file's own, or 25", low=0),
    ),
    "scale": (
        0.0,
        Rule(float, "Metres a unit in the track file; 0 is the file's own, or 1", low=0),
    ),
    "columns": ("", Rule(str, "The track file's columns in order, if it does not say")),
    "detections": ("", Rule(str, "A file of detections, to show in place of the tracks")),
    "video": ("", Rule(str, "A film to publish on image/compressed, in place of grids")),
    "homography": ("", Rule(str, "The film's homography file")),
    "map": ("", Rule(str, "A map_server YAML file of the walls, which it publishes on map")),
}
PARAMETERS = {
    **SCENE,
    "wait_for_stack": (False, Rule(bool, "Hold the clock until all nodes are up")),
    "watchers": (0, Rule(int, "And until this many more listen to odom and the grids", 0, 10)),
    "nav2": (False, Rule(bool, "Give Nav2 the frames that it expects and a map, and set no goal")),
}
OTHER_NODES = 3  # than the UAVs: the predictor, the MPC and the world


class WorldNode(StackNode):
    def __init__(self, **options: Any) -> None:
        groups = ("uavs", "frame_id", "enable_stamped_cmd_vel", "scan", "fleet", "robot", "world")
        super().__init__("world", groups, PARAMETERS, **options)
        settings = self.settings
        source = {name: self.values[name] for name in SCENE}
        scene = load_scene(**source, seed=settings.world.seed, camera=settings.camera)
        self.world = World(scene, settings)
        if not self.values["watchers"]:  # who would have said so
            if isinstance(scene.crowd, TrackFile):
                self.get_logger().info(str(scene.crowd))
            for fault in scene.misplaced(settings.scan.enabled):
                self.get_logger().warning(fault)
        self._clock_out = wiring.publisher(self, layout.CLOCK)
        errand = errand_topic(scene)
        self._odom, self._goal = (wiring.publisher(self, t) for t in (layout.ODOM, errand))
        scans = layout.scan_topics(settings)
        self._scan = wiring.publisher(self, scans[0]) if scans else None
        self._odom_frame, grid = self.world.cameras.frame_id, self.world.map
        if self.values["nav2"]:
            grid = grid or self._open_ground()
            self._send_static_frames()
        if grid:
            wiring.publisher(self, layout.MAP).publish(compose.grid(grid))
        self._broadcast = tf.broadcaster(self)
        self._projector: Projector | None = None
        if settings.uavs and (footage := footage_of(scene)):
            from dkoop_ros.tools.nodes import projector

            self._projector = projector.Projector(self, footage.film, self.world)
            self._frames = [self._projector.publisher]
        else:
            self._frames = [wiring.publisher(self, t) for t in layout.grid_topics(settings)]
        self.listen(layout.cmd_vel(settings), self._obey)
        period = TICK / settings.world.rate
        self._waiting = math.ceil(SETTLING / period) if self.values["wait_for_stack"] else 0
        if self._waiting:
            self._discovery = Discovery(self)
        self.every(period, self._tick)

    def health(self) -> tuple[str, dict[str, Any]]:
        return "waiting for the stack" if self._waiting else "", {"scene_time": self.world.time}

    def _obey(self, message: Any) -> None:
        twist = message.twist if self.settings.enable_stamped_cmd_vel else message
        if not math.isfinite(twist.linear.x + twist.angular.z):
            raise InputError("the command is not finite")
        self.world.command(twist.linear.x, twist.angular.z)

    def _open_ground(self) -> Grid:
        scene = self.world.scene
        origin, cells = (scene.area[0], scene.area[1], 0.0), np.zeros(scene.shape, dtype=np.int8)
        return Grid(self.world.stamp, self.world.cameras.frame_id, origin, scene.resolution, cells)

    def _send_static_frames(self) -> None:
        """As from a perfect localizer, and from a robot whose footprint is its base."""
        links = {"odom": self._odom_frame, "base_footprint": BASE_FRAME}
        self._odom_frame, self._static = "odom", tf.broadcaster(self, static=True)
        self._static(
            [
                compose.transform(compose.header(0, parent), child, np.zeros(2), 0.0)
                for child, parent in links.items()
                if child != parent
            ]
        )

    def _stack_is_up(self) -> bool:
        if not self._discovery.complete(min(self.nodes_found, self.settings.uavs + OTHER_NODES)):
            return False
        outputs = [layout.POLYTOPES, *map(layout.SHARE.of, range(self.settings.uavs))]
        listening = all(p.get_subscription_count() for p in self._frames)
        if self.values["nav2"]:  # which subscribes only once the clock runs
            return listening and all(self.count_publishers(topic.name) for topic in outputs)
        listening &= bool(self._goal.get_subscription_count())
        if watchers := self.values["watchers"]:  # a replay needs every frame that the UAVs saw
            watched = [self._odom] if self._projector else [self._odom, *self._frames]
            listening &= all(p.get_subscription_count() > watchers for p in watched)
        if self._scan:  # the predictor and the MPC
            listening &= self._scan.get_subscription_count() >= 2 + watchers
        return listening and all(self.count_publishers(topic.name) for topic in outputs)

    def _tick(self) -> None:
        if self._waiting:
            self._waiting -= self._stack_is_up()
            if not self._waiting:
                self._discovery.close()
            return
        if self._projector and not self._projector.catch_up():
            return
        world, frame_id = self.world, self._odom_frame
        world.tick()
        head, state = compose.header(world.stamp, frame_id), world.state
        self._broadcast(compose.transform(head, BASE_FRAME, state.position, state.theta))
        if world.ticks == 0 and not self.values["nav2"]:
            self._goal.publish(errand_of(world.scene, head))
        self._odom.publish(compose.odometry(world.state, world.stamp, frame_id))
        self._clock_out.publish(Clock(clock=compose.time(world.stamp)))
        if self._scan and (scan := world.scan()):
            self.publish_scan(scan)
        if self._projector:
            self._projector.show()
        elif grids := world.frame():
            self.publish_grids(grids)

    def publish_scan(self, scan: Scan) -> None:
        assert self._scan
        self._scan.publish(compose.scan(scan))

    def publish_grids(self, grids: list[Grid]) -> None:
        for publisher, grid in zip(self._frames, grids, strict=False):
            publisher.publish(compose.grid(grid))


def errand_topic(scene: Scene) -> layout.Topic:
    return layout.GOAL if scene.route is None else layout.ROUTE


def errand_of(scene: Scene, head: Any) -> Any:
    """The message for that topic."""
    if len(points := scene.errand) > 1:
        return compose.path(head, points, np.zeros(len(points)))
    return PoseStamped(header=head, pose=compose.pose(*points[0]))
