"""The predictor's node."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from dkoop_ros.files.models import load_model
from dkoop_ros.fleet import PREDICTORS
from dkoop_ros.fleet.learned import predictor_name
from dkoop_ros.koopman import Graph
from dkoop_ros.koopman.agent import SILENCE
from dkoop_ros.nodes import arrows, compose, layout, markers, tf, wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.saving import Saver
from dkoop_ros.nodes.scans import ScanInputs
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import MAX_UAVS, Rule

DRAWING_PERIOD = 0.19  # s between markers, at least
PARAMETERS = {
    "listen_to": ((), Rule(tuple, "The UAVs of its region; empty is all", 0, MAX_UAVS - 1)),
}


class PredictorNode(StackNode):
    def __init__(self, **options: Any) -> None:
        groups = ("uavs", "frame_id", "transform_tolerance", "scan", "learner", "forecast", "robot")
        super().__init__("predictor", groups, PARAMETERS, **options)
        region = [Rule(int, low=0).check("each of listen_to", i) for i in self.values["listen_to"]]
        start = load_model(self.settings).get(predictor_name(region))
        self.predictor = PREDICTORS[self.settings.learner.lifting](
            self.settings, start, self.frames, region
        )
        uavs = self.settings.uavs
        self._graph = Graph.parse(self.settings.fleet.graph, uavs) if uavs else None
        self._tf = tf.Listener(self)
        self._saver = Saver(self, self.predictor)
        self._polytopes = wiring.publisher(self, layout.POLYTOPES)
        self._probabilities = wiring.publisher(
            self, self.beside(layout.POLYTOPES, layout.PROBABILITIES)
        )
        self._markers = wiring.publisher(self, layout.MARKERS)
        self._flow = wiring.publisher(self, layout.FLOW_MARKERS)
        self._density = wiring.publisher(self, layout.DENSITY)
        self._gather = self.every(self.settings.forecast.patience, self._publish)
        self._stamp, self._seconds = -math.inf, 0.0
        for index in self.predictor.uavs:
            self.listen(layout.SHARE.of(index), partial(self._receive, index))
            self.listen(
                layout.FLOW.of(index), lambda m: self.predictor.receive_flow(messages.read_flow(m))
            )
        self.follow_map(layout.MAP, self.predictor.set_map)
        self._scans, self._drawn = ScanInputs(self, self._on_scan), -math.inf
        self._flow_drawn, self._told = -math.inf, set[str]()
        if self.settings.scan.enabled:
            self.follow(layout.ODOM, self._on_odometry)

    def reset(self) -> None:
        self.predictor.reset()

    def stop(self) -> None:
        self._saver.finish()

    def health(self) -> tuple[str, dict[str, Any]]:
        age = self.now() - self._stamp
        heard = len(self.predictor.live) if age < SILENCE else 0
        figures: dict[str, Any] = {
            "forecast_age": age,
            "uavs_heard": heard,
            "forecast_time_ms": 1e3 * self._seconds,
        }
        if self.settings.scan.enabled:
            figures["scan_age"], figures["notice"] = self._scans.age, self.predictor.notice
            if self._scans.trouble and not self.complaining:
                return self._scans.trouble, figures
        if heard < len(self.predictor.uavs) and not self.complaining:  # what was dropped says more
            return "a UAV is silent", figures
        if misfits := self.predictor.misfits:
            return f"the model of UAV {misfits[0]} has another shape, and is left out", figures
        return self._saver.trouble, figures

    def _receive(self, index: int, message: Any) -> None:
        share = messages.read_share(message)
        self.check_stamp(share.stamp, f"UAV {index}")
        self.predictor.receive(share)
        if self.predictor.synchronizer.complete:
            self._publish()
        elif self._gather.is_canceled():
            self._gather.reset()

    def _on_odometry(self, message: Any) -> None:
        self.predictor.update_odometry(messages.read_odometry(message, self.now()))

    def _on_scan(self, scan: Scan) -> None:
        self._tf.catch_up()
        self.catch_up(layout.ODOM)
        self.predictor.update_scan(scan)
        self._publish()

    def _publish(self) -> None:
        self._gather.cancel()
        started = time.perf_counter()
        forecast = self.predictor.forecast()
        if not forecast:
            return
        if np.count_nonzero(forecast.polytopes.probability < 1):
            self._probabilities.publish(compose.probabilities(forecast))
        self._polytopes.publish(compose.polytopes(forecast))
        self._stamp, self._seconds = forecast.stamp, time.perf_counter() - started
        if (notice := self.predictor.notice) and notice not in self._told:
            self._told.add(notice)
            self.get_logger().warning(notice)
        if not 0 <= forecast.stamp - self._drawn < DRAWING_PERIOD:
            self._drawn = forecast.stamp
            self._draw(forecast)

    def _draw(self, forecast: Forecast) -> None:
        """Pictures cost more than the forecast, so they are made only for someone who looks."""
        if self._markers.get_subscription_count():
            self._markers.publish(markers.of_forecast(forecast, self.predictor.views, self._graph))
        if self._density.get_subscription_count() and (grid := self.predictor.density(forecast)):
            self._density.publish(compose.grid(grid))
        due = not 0 <= forecast.stamp - self._flow_drawn < arrows.PERIOD
        if due and self._flow.get_subscription_count():
            self._flow_drawn = forecast.stamp
            head = compose.header(forecast.stamp, forecast.frame_id)
            self._flow.publish(arrows.to_markers(head, self.predictor.arrows()))
