"""A forecast comes in two messages: the polytopes, and where paths fork, their probabilities."""

from dataclasses import replace
from typing import Any

from dkoop_ros.arrays import Array
from dkoop_ros.nodes.readers import messages
from dkoop_ros.prediction.polytopes import Forecast

SAME_STAMP = 1e-5  # s


class ForecastReader:
    """They come in either order. Until its probability has come, a polytope counts in full."""

    def __init__(self) -> None:
        self._forecast: Forecast | None = None
        self._probabilities: tuple[float, Array] | None = None

    def read_polytopes(self, cloud: Any) -> Forecast:
        self._forecast = messages.read_forecast(cloud)
        return self._weighed() or self._forecast

    def read_probabilities(self, message: Any) -> Forecast | None:
        """The newest forecast again, if they are of that one."""
        self._probabilities = messages.read_probabilities(message)
        return self._weighed()

    def _weighed(self) -> Forecast | None:
        if not self._forecast or not self._probabilities:
            return None
        forecast, (stamp, table) = self._forecast, self._probabilities
        if (
            abs(stamp - forecast.stamp) > SAME_STAMP
            or table.shape != forecast.polytopes.present.shape
        ):
            return None
        return replace(forecast, polytopes=replace(forecast.polytopes, probability=table))
