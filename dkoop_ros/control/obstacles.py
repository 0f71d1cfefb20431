"""What the robot must avoid: the newest forecast and the map's walls, in the odometry's frame."""

import math
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import as_xy, length
from dkoop_ros.control.state.odometer import CLOCK_SKEW, Odometer
from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.static_map import StaticMap
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings


class Obstacles:
    def __init__(self, settings: Settings, frames: Frames, static_map: StaticMap) -> None:
        self._settings, self._frames, self._map = settings, frames, static_map
        self.received: Forecast | None = None
        self.placed: Forecast | None = None  # the same, once `place` has been called
        self._overdue = -math.inf

    def add(self, now: float, forecast: Forecast) -> None:
        """Raises InputError for a forecast that is from the future, or too late."""
        control, delay = self._settings.control, now - forecast.stamp
        if delay < -CLOCK_SKEW:
            raise InputError(f"the forecast's stamp is {-delay:.1f} s in the future")
        if delay > self._settings.max_delay:
            raise InputError(
                f"the forecast came {delay:.1f} s after its stamp, "
                "which is over half of control.max_forecast_age"
            )
        self.received, self.placed = forecast, None
        next_due = now + forecast.period + control.grace
        self._overdue = min(next_due, forecast.stamp + control.max_forecast_age)

    def fresh(self, now: float) -> Forecast | None:
        """The forecast as it was received, unless it is stale."""
        return self.received if now <= self._overdue else None

    def place(self, now: float, state: State, odometer: Odometer) -> Forecast:
        """The forecast in the odometry's frame, with the map's walls and without the robot."""
        assert self.received
        forecast, frame_id = self.received, odometer.frame_id
        if not self.placed or self.placed.frame_id != frame_id:
            transform = self._frames.transform(frame_id, forecast.frame_id, forecast.stamp)
            forecast = forecast.moved(transform, frame_id)
            forecast = self._with_map(forecast, odometer.stamp)
            self.placed = self._without_robot(forecast, now, state)
        return self.placed

    def _with_map(self, forecast: Forecast, stamp: float) -> Forecast:
        walls = self._map.walls(forecast.frame_id, stamp)
        if not len(walls):
            return forecast
        fixed = Polytopes.fixed(Kind.WALL, walls, len(forecast.polytopes.centre))
        return replace(forecast, polytopes=Polytopes.joined([forecast.polytopes, fixed]))

    def _without_robot(self, forecast: Forecast, now: float, state: State) -> Forecast:
        """If the robot shows in the grids, the blob under its centre is no obstacle."""
        robot, polytopes = self._settings.robot, forecast.polytopes
        if not robot.visible:
            return forecast
        velocity = state.v * as_xy(np.exp(1j * state.theta))
        place_then = state.position - velocity * (now - forecast.stamp)
        apart = length(polytopes.centre[0] - place_then)
        others = (apart > robot.radius) | (polytopes.kind > Kind.STANDING)
        return replace(forecast, polytopes=polytopes[others])
