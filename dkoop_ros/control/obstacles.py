"""The newest forecast, as the controller plans on it."""

import math
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.unicycle import State
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.settings import RobotSettings

OPEN_GROUND = 60.0  # m beyond its goal's distance, over which a robot with a scan may plan


class Obstacles:
    """In the odometry's frame, and without the robot itself."""

    def __init__(
        self,
        forecast: Forecast,
        frames: Frames,
        frame_id: str,
        now: float,
        state: State,
        robot: RobotSettings,
    ) -> None:
        transform = frames.transform(frame_id, forecast.frame_id, forecast.stamp)
        self.fenced = forecast.moved(transform, frame_id)
        if robot.visible:
            self.fenced = _without_robot(self.fenced, now, state, robot.radius)
        self._unfenced: Forecast | None = None

    def unfenced(self, position: Array, goal: Array) -> Forecast:
        """For a robot with a scan, which may enter unobserved space and see for itself."""
        if not self._unfenced:
            side = 2 * (math.dist(position, goal) + OPEN_GROUND)
            self._unfenced = self.fenced.unfenced(Octagons.boxes(position, 0.0, side, side))
        return self._unfenced


def _without_robot(forecast: Forecast, now: float, state: State, radius: float) -> Forecast:
    """The robot shows in the grids, and the blob under its centre is no obstacle."""
    polytopes = forecast.polytopes
    then = state.position - state.v * as_xy(np.exp(1j * state.theta)) * (now - forecast.stamp)
    others = (length(polytopes.centre[0] - then) > radius) | (polytopes.kind > Kind.STANDING)
    return replace(forecast, polytopes=polytopes[others])
