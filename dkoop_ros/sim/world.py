"""The world's clock, robot and cameras, for the simulator and the world node alike."""

import math

from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.perception.grid import Grid
from dkoop_ros.settings import Settings
from dkoop_ros.sim.cameras import Cameras
from dkoop_ros.sim.scene import Scene

TICK = 0.05  # s
COMMAND_LIFE = 0.5  # seconds after which the base stops by itself, as real ones do


class World:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.scene, self._robot, self.cameras = scene, settings.robot, Cameras(scene, settings)
        self.ticks = -math.ceil(settings.world.warm_up / TICK - 1e-6)  # the trip starts at 0
        earliest = min(self.time, scene.sensor.begins) if scene.sensor else self.time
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

    def command(self, v: float, omega: float) -> None:
        self._command = v, omega, self.time

    def tick(self) -> None:
        v, omega, given = self._command
        if self.ticks < 0 or self.time - given > COMMAND_LIFE:
            v = omega = 0.0
        self.state = drive(self.state, v, omega, TICK, self._robot)
        self.ticks += 1

    def frame(self) -> list[Grid] | None:
        """The UAVs' grids, if a frame was taken since the tick before."""
        time = self.scene.frame_time(self.time)
        if self.time - time > TICK - 1e-6:
            return None
        return self.cameras.views(time, time + self.epoch)
