"""The referee's node: it starts a run in Gazebo, judges it by true poses, and writes its report."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.nodes import compose, layout, tf, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.settings import Rule
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.gazebo import uavs
from dkoop_ros.tools.gazebo.movers import CLOCK, SETTLING, Movers
from dkoop_ros.tools.gazebo.robot import ODOM_FRAME
from dkoop_ros.tools.gazebo.wiring import BUMPER, TRUE_MOVERS, TRUE_ROBOT, WALKS
from dkoop_ros.tools.nodes.world import SCENE, errand_of, errand_topic
from dkoop_ros.tools.reports.folders import run_folder
from dkoop_ros.tools.reports.runs import write_run
from dkoop_ros.tools.runner.demo import Watcher
from dkoop_ros.tools.sim.crowds import Patrol, Scripted
from dkoop_ros.tools.sim.episode import STOPPING, by_contact
from dkoop_ros.tools.sim.world import TICK

PARAMETERS = {
    **{name: SCENE[name] for name in ("scenario", "map")},
    "out": ("runs/gazebo", Rule(str, "The folder for the report")),
}


class RefereeNode(StackNode):
    """The people set out once the stack works, and the robot gets its goal after the warm-up."""

    def __init__(self, **options: Any) -> None:
        super().__init__("referee", ("uavs", "frame_id", "robot", "world"), PARAMETERS, **options)
        settings, values = self.settings, self.values
        self._scene = load_scene(values["scenario"], map=values["map"], seed=settings.world.seed)
        self._movers = Movers(self._scene, -settings.world.warm_up)
        end = self._scene.time_limit + STOPPING + 1
        self._times = np.arange(-settings.world.warm_up, end, TICK)  # of the walks' points
        self._stamp, self._state = 0.0, self._scene.start_state  # the robot's newest true pose
        self._people, self._touched = dict[str, Array](), False
        self._asked, self._epoch = False, math.inf  # the stamp at which the scene's time is 0

        self._walks = wiring.publisher(self, WALKS)
        self._errand = wiring.publisher(self, errand_topic(self._scene))
        self._publish_site()
        self._watcher = Watcher(self._scene, settings)
        handlers = self._watcher.handlers | {layout.PLAN: self._on_plan}
        del handlers[layout.ODOM]
        handlers |= {TRUE_ROBOT: self._on_robot, TRUE_MOVERS: self._on_movers}
        handlers |= {BUMPER: self._on_contacts}
        for topic, handler in handlers.items():
            self.listen(topic, handler)

    def health(self) -> tuple[str, dict[str, Any]]:
        if not self._stamp:
            return "waiting for Gazebo", {}
        time = self._stamp - self._epoch
        return "" if math.isfinite(time) else "waiting for the stack", {"scene_time": time}

    def _publish_site(self) -> None:
        """The map, and where the odometry begins and the cameras hang. There is no localizer."""
        scene, head = self._scene, compose.header(0, self.settings.frame_id)
        if scene.site:
            grid = replace(scene.site.grid, frame_id=head.frame_id)
            wiring.publisher(self, layout.MAP).publish(compose.grid(grid))
        links = [compose.transform(head, ODOM_FRAME, scene.start, scene.start_state.theta)]
        for hover in uavs.hovers(scene, self.settings):
            links.append(link := compose.transform(head, hover.frame_id, hover.position[:2], 0.0))
            link.transform.translation.z = float(hover.position[2])
            link.transform.rotation = Quaternion(x=1.0, w=0.0)  # straight down
        self._static = tf.broadcaster(self, static=True)
        self._static(links)

    def _on_plan(self, path: Any) -> None:
        self._watcher.episode.plan = self._scene.start_state.pose.apply(
            messages.read_points(path.poses)
        )

    def _on_movers(self, message: Any) -> None:
        for each in message.transforms:
            link, position = each.child_frame_id.rpartition("/")[2], each.transform.translation
            self._people[link] = np.array([position.x, position.y])
            if link == CLOCK and math.isinf(self._epoch) and position.x > self._times[0] + SETTLING:
                self._epoch = messages.read_stamp(each.header.stamp) - position.x

    def _on_contacts(self, message: Any) -> None:
        self._touched |= bool(message.contacts)

    def _on_robot(self, message: Any) -> None:
        (true,), episode = message.transforms, self._watcher.episode
        self._follow(messages.read_stamp(true.header.stamp), true.transform)
        if not self._asked and self._stack_works():
            self._set_out()
        if (time := self._stamp - self._epoch) < 0:
            return
        if not episode.samples:
            self._errand.publish(errand_of(self._scene, compose.header(0, self.settings.frame_id)))
        episode.log(time, self._state, self._distances(time))
        if episode.over:
            with run_folder(Path(self.values["out"])) as folder:
                print(episode.outcome(), flush=True)
                print(f"Report: {write_run(folder, episode, self.settings)}", flush=True)
            raise SystemExit

    def _follow(self, stamp: float, pose: Any) -> None:
        """Take the robot's true pose. Its twist is that since the last."""
        state = State(pose.translation.x, pose.translation.y, messages.read_yaw(pose.rotation))
        moved, seconds = self._state.pose.inverse @ state.pose, stamp - self._stamp or math.inf
        v, omega = moved.shift[0] / seconds, math.remainder(moved.yaw, math.tau) / seconds
        self._stamp, self._state = stamp, replace(state, v=round(v, 2), omega=omega)
        truth = Odometry(stamp, self.settings.frame_id, BASE_FRAME, state.pose)
        self._watcher.scanner.update_odometry(truth)

    def _stack_works(self) -> bool:
        episode, publishers = self._watcher.episode, (self._walks, self._errand)
        heard = episode.forecast and len(episode.grids) == self.settings.uavs
        return bool(heard) and all(each.get_subscription_count() for each in publishers)

    def _set_out(self) -> None:
        """A point holds until its time, so it is taken half a step before that."""
        self._asked, movers = True, self._movers
        positions = np.array([movers.slides(time - TICK / 2) for time in self._times])
        walks = JointTrajectory(joint_names=movers.joints)
        velocities = np.gradient(positions, TICK, axis=0).tolist()
        for k, (position, velocity) in enumerate(zip(positions.tolist(), velocities, strict=True)):
            point = JointTrajectoryPoint(positions=position, velocities=velocity)
            due, since = compose.time(k * TICK), point.time_from_start
            since.sec, since.nanosec = due.sec, due.nanosec
            walks.points.append(point)
        self._walks.publish(walks)

    def _distances(self, time: float) -> dict[str, float]:
        """To the people where Gazebo has them. Whatever the bumper has felt is the nearest."""
        true = (self._people[self._movers.trunk(each)] for each in self._movers.people)
        scene = replace(self._scene, crowd=Scripted(tuple(Patrol(each[None]) for each in true)))
        state, episode = self._state, self._watcher.episode
        distances = scene.distances(time, state.position, state.theta, episode.body)
        touched = sorted(distances, key=distances.__getitem__)[: int(self._touched)]
        self._touched = False
        return by_contact(distances, touched, episode.safe_distance)
