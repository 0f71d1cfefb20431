"""The predictor's model: what the UAVs have learned, and what the robot adds from its own scan."""

from collections.abc import Sequence

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.fleet.fixed_frame import FixedFrame
from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.fusion.synchronizer import Batch
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.prediction import operator
from dkoop_ros.prediction.flow import Flow
from dkoop_ros.prediction.layers import Layer, Layers
from dkoop_ros.prediction.learner import Learner
from dkoop_ros.settings import Settings


class Model:
    """The robot runs a UAV's learner: for its own Z, and for the flow where no UAV watches."""

    def __init__(self, settings: Settings, frames: Frames, tracker: Tracker) -> None:
        self._tracker = tracker
        self._learns = settings.scan.enabled and settings.learner.from_scan
        self.learner, self.fixed_frame = Learner(settings, tracker), FixedFrame(frames)
        self.uav_z, self.uav_flow = np.zeros(operator.SHAPE), Flow()  # they outlast the fleet

    @property
    def z(self) -> Array:
        """One for each track. Z also undoes the errors of the sensor that it was fitted to.

        So the UAVs' Z would blur a track that the scan follows, and the two are never mixed.
        """
        if not self._learns:
            return np.broadcast_to(self.uav_z, (len(self._tracker.tracks), *operator.SHAPE))
        own = self._tracker.scanned | (not self.uav_z.any())
        return np.where(own[:, None, None], self.learner.fit.solution, self.uav_z)

    @property
    def flow(self) -> Layers:
        """For tracks in the forecast's frame."""
        to_own = self.fixed_frame.transform
        return Layers(Layer(self.uav_flow), *([Layer(self.learner.flow, to_own)] if to_own else []))

    def receive(self, blocks: Sequence[Array], flow: Flow | None) -> None:
        """Take the live UAVs' blocks Z_i, and their flow if that is new."""
        if blocks:
            fitted = [z for z in blocks if z.shape == operator.SHAPE and np.count_nonzero(z)]
            self.uav_z = sum(fitted, np.zeros(operator.SHAPE)) / max(len(fitted), 1)
        self.uav_flow = flow or self.uav_flow

    def locate(self, batch: Batch, standing: bool) -> None:
        """Find the fixed frame, to which the tracker's arrivals belong too, once there is one."""
        fixed, arrivals = self.fixed_frame, self._tracker.arrivals
        if (named := fixed.frame_id) or self._learns:
            fixed.locate(batch.frame_id, batch.stamp, standing)
        if fixed.transform and not named:
            arrivals.move(fixed.transform)
        if fixed.frame_id:
            arrivals.transform = fixed.transform

    def learn(self, batch: Batch) -> None:
        """From the tracks, once they have taken a batch."""
        views = [each.field_of_view for each in batch.fresh if each.sensor.aboard]
        if not (self._learns and views and self.learner.due):
            return

        def in_view(positions: Array) -> Array:
            return np.asarray(np.logical_or.reduce([view.would_show(positions) for view in views]))

        tracks = self._tracker.tracks
        people = self._tracker.scanned & tracks.mobile & tracks.motion_confirmed
        watched = Coverage.of(batch.live).ground.contain(tracks.position)
        z = self.learner.fit.solution
        self.learner.update(people, in_view, z, self.flow, self.fixed_frame.transform, watched)
