"""The world's clock, robot, scanner and cameras, for the simulator and the world node alike."""

import math
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim import laser
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.scene import Scene

if TYPE_CHECKING:
    from dkoop_ros.tools.sim.yielding import Yielding  # needs pyrvo

TICK = 0.05  # s
SETTLED = 1e-3  # m/s or rad/s from its command, at which a lagging base has caught up
SCAN_WARM_UP = 2.0  # s before the episode at which the robot's scanner is switched on
COMMAND_LIFE = 0.5  # seconds after which the base stops by itself, as real ones do


class World:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        warm_up, self._begins = min(settings.world.warm_up, scene.at - scene.begins), scene.begins
        self.yielding = _yielding(scene, settings) if settings.world.yielding else None
        scene = replace(scene, crowd=self.yielding) if self.yielding else scene
        self.scene, self._robot, self.cameras = scene, settings.robot, Cameras(scene, settings)
        self.laser = laser.Laser(scene, settings.world) if settings.scan.enabled else None
        self._latency, self._lag = settings.world.latency, settings.world.base_lag
        self.ticks = -max(math.ceil(warm_up / TICK - 1e-6), 1)  # the episode starts at 0
        earliest = min(self.shown_time, scene.sensor.begins if scene.sensor else math.inf)
        self.epoch = max(0, math.ceil(round(1 - earliest, 6)))  # ROS time must be positive
        self.state = scene.start_state
        self._commands = deque([(0.0, 0.0, -math.inf)])  # v, ω and when the base acts on them
        self._delay = settings.world.base_delay

    @property
    def time(self) -> float:
        """On the scene's clock."""
        return self.scene.at + self.ticks * TICK

    @property
    def stamp(self) -> float:
        """On the clock that the stack sees."""
        return self.time + self.epoch

    @property
    def shown_time(self) -> float:
        """When a frame that arrives now was taken."""
        return self.time - self._latency

    @property
    def measured(self) -> State:
        """The robot's state, as its odometry has it."""
        return self.state

    @property
    def odometry(self) -> Odometry:
        return Odometry(self.stamp, self.cameras.frame_id, BASE_FRAME, self.measured.pose)

    @property
    def map(self) -> Grid | None:
        site = self.scene.site
        return (
            replace(site.grid, stamp=self.stamp, frame_id=self.cameras.frame_id) if site else None
        )

    def command(self, v: float, omega: float) -> None:
        self._commands.append((v, omega, self.time + self._delay))

    def distances(self) -> dict[str, float]:
        """By which the robot is judged."""
        state = self.state
        return self.scene.distances(self.time, state.position, state.theta, self._robot.body)

    def tick(self) -> None:
        while len(self._commands) > 1 and self._commands[1][2] < self.time + TICK / 2:
            self._commands.popleft()
        v, omega, given = self._commands[0]
        if self.ticks < 0 or self.time - given > COMMAND_LIFE:
            v = omega = 0.0
        if self.yielding and self.ticks >= 0:
            self.yielding.react(self.time, TICK, self.state)
        self.state = self._moved(v, omega)
        self.ticks += 1

    def frame(self) -> list[Grid] | None:
        """The UAVs' grids, if a frame has arrived since the tick before."""
        time = self.scene.frame_time(self.shown_time)
        if self.shown_time - time > TICK - 1e-6 or time < self._begins - 1e-6:
            return None
        return self.cameras.views(time, time + self.epoch, self.state.position)

    def scan(self) -> Scan | None:
        """The robot's scan, if one is due. It falls half way between two commands."""
        due = self.ticks % round(laser.PERIOD / TICK) == 1 and self.ticks * TICK > -SCAN_WARM_UP
        return self.laser.scan(self.time, self.stamp, self.state) if self.laser and due else None

    def _moved(self, v: float, omega: float) -> State:
        """After a tick under this command."""
        v, omega = self._lagging(self.state.v, v), self._lagging(self.state.omega, omega)
        return drive(self.state, v, omega, TICK, self._robot)

    def _lagging(self, present: float, commanded: float) -> float:
        if not self._lag or abs(present - commanded) < SETTLED:
            return commanded
        return commanded + (present - commanded) * math.exp(-TICK / self._lag)


def _yielding(scene: Scene, settings: Settings) -> "Yielding":
    if scene.sensor:
        raise InputError(f"world.yielding is for tracks, not {scene.sensor.name}")
    from dkoop_ros.tools.sim.yielding import Yielding

    return Yielding(scene, settings)
