"""The world's clock, robot, scanner and cameras, for the simulator and the world node alike."""

import math

from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.sensing.scan import Scan
from dkoop_ros.sensing.scanner import Odometry
from dkoop_ros.settings import Settings
from dkoop_ros.sim import laser
from dkoop_ros.sim.cameras import Cameras
from dkoop_ros.sim.scene import Scene

TICK = 0.05  # s
SETTLED = 1e-3  # m/s or rad/s from its command, at which a lagging base has caught up
SCAN_WARM_UP = 2.0  # s before the episode at which the robot's scanner is switched on
COMMAND_LIFE = 0.5  # seconds after which the base stops by itself, as real ones do


class World:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.scene, self._robot, self.cameras = scene, settings.robot, Cameras(scene, settings)
        self._laser = laser.Laser(scene, settings.world) if settings.scan.enabled else None
        self._latency, self._lag = settings.world.latency, settings.world.base_lag
        self.ticks = -math.ceil(settings.world.warm_up / TICK - 1e-6)  # the episode starts at 0
        earliest = min(self.shown_time, scene.sensor.begins if scene.sensor else math.inf)
        self.epoch = max(0, math.ceil(1 - earliest))  # ROS time must be positive
        dx, dy = scene.goal - scene.start
        heading = math.atan2(dy, dx) if scene.heading is None else scene.heading
        self.state = State(float(scene.start[0]), float(scene.start[1]), heading)
        self._command = 0.0, 0.0, -math.inf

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
    def odometry(self) -> Odometry:
        pose = Transform(self.state.theta, self.state.position)
        return Odometry(self.stamp, self.cameras.frame_id, laser.ROBOT, pose)

    def command(self, v: float, omega: float) -> None:
        self._command = v, omega, self.time

    def tick(self) -> None:
        v, omega, given = self._command
        if self.ticks < 0 or self.time - given > COMMAND_LIFE:
            v = omega = 0.0
        v, omega = self._lagging(self.state.v, v), self._lagging(self.state.omega, omega)
        self.state = drive(self.state, v, omega, TICK, self._robot)
        self.ticks += 1

    def frame(self) -> list[Grid] | None:
        """The UAVs' grids, if a frame has arrived since the tick before."""
        time = self.scene.frame_time(self.shown_time)
        if self.shown_time - time > TICK - 1e-6:
            return None
        return self.cameras.views(time, time + self.epoch)

    def scan(self) -> Scan | None:
        """The robot's scan, if one is due. It falls half way between two commands."""
        due = self.ticks % round(laser.PERIOD / TICK) == 1 and self.ticks * TICK > -SCAN_WARM_UP
        return self._laser.scan(self.time, self.stamp, self.state) if self._laser and due else None

    def _lagging(self, present: float, commanded: float) -> float:
        if not self._lag or abs(present - commanded) < SETTLED:
            return commanded
        return commanded + (present - commanded) * math.exp(-TICK / self._lag)
