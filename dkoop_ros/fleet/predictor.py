"""The predictor: the synchronizer, the static layer, the tracker, the model, the forecaster."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dkoop_ros.fleet.flows import Flows
from dkoop_ros.fleet.learned import Learned, Learning, collect, restore
from dkoop_ros.fleet.members import BasePredictor
from dkoop_ros.fleet.model import Model
from dkoop_ros.fleet.share import Share
from dkoop_ros.fusion.borders import instants, with_wall_tips
from dkoop_ros.fusion.coverage import Coverage
from dkoop_ros.fusion.static_layer import StaticLayer
from dkoop_ros.fusion.synchronizer import Batch
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames, drifts
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.perception.observation import Observation
from dkoop_ros.perception.scan.detector import ScanDetector
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.prediction.flow import Arrows, Block
from dkoop_ros.prediction.forecaster import Forecaster
from dkoop_ros.prediction.learner import track_memory
from dkoop_ros.prediction.polytopes import Forecast, Polytopes
from dkoop_ros.settings import Settings

REACH = 1.3  # m up to which it needs the distance to a wall: nobody further off goes by it
OWN_DETECTION = 0.1  # m beyond the robot's body, within which what a UAV detects is the robot


class Predictor(BasePredictor):
    def __init__(
        self,
        settings: Settings,
        start: Learned | None = None,
        frames: Frames | None = None,
        region: Sequence[int] = (),
    ) -> None:
        frames = frames or Frames(settings)
        self.static_layer = StaticLayer(frames, REACH)
        self.scanner, self._detectors = Scanner(settings, frames), dict[str, ScanDetector]()
        self._flows = Flows()
        super().__init__(settings, start, frames, region)

    def forecast(self) -> Forecast | None:
        if not (batch := self.synchronizer.release()):
            return None
        batch = self._update_walls(batch)
        self.model.locate(batch, self.scanner.stands)
        self._update_tracks(batch)
        self._update_model(batch)
        people = self._forecast_people(batch)
        return self._issue(batch, people, self.static_layer.outlines(batch.frame_id, batch.stamp))

    def observe(self, observation: Observation) -> None:
        """Take one frame of any sensor. Raises InputError if it cannot be used."""
        if self.synchronizer.add(observation):
            self.static_layer.update(observation)

    def receive(self, share: Share) -> None:
        self._check_sender("a share", share.sender)
        self._add(share, share.observation)
        if share.flow:
            self.receive_flow(share.flow)

    def receive_flow(self, block: Block) -> None:
        """Take what a UAV has learned of its ground. Raises InputError for a stranger's."""
        self._check_sender("a flow", block.sender)
        self._flows.blocks[block.sender] = block

    def update_odometry(self, odometry: Odometry) -> None:
        """Take a pose of the robot, by which its scans are placed."""
        self.scanner.update_odometry(odometry)
        self.synchronizer.prefer(odometry.frame_id)

    def update_scan(self, scan: Scan) -> PlacedScan:
        """Returns it on the ground. Raises InputError for a scan that cannot be used."""
        self.static_layer.check_sight(placed := self.scanner.admit(scan))
        if not (detector := self._detectors.get(scan.scanner)):  # saved models name the first so
            detector = (
                ScanDetector(f"the scan {scan.scanner}") if self._detectors else ScanDetector()
            )
            self._detectors[scan.scanner] = detector
        on_wall = partial(self.static_layer.on_wall, placed.frame_id, placed.stamp)
        self.observe(detector.observe(placed, self.scanner.period(scan), on_wall))
        return placed

    def set_map(self, grid: Grid) -> None:
        self.static_layer.set_map(grid)

    def reset(self) -> None:
        self.scanner, self._flows = Scanner(self._settings, self.frames), Flows()
        super().reset()

    @property
    def misfits(self) -> list[int]:
        """The live UAVs whose model is of another shape, and is left out."""
        return [share.sender for share in self.live if share.z.shape != self.model.uav_z.shape]

    @property
    def notice(self) -> str:
        return self.model.fixed_frame.trouble

    def arrows(self) -> Arrows:
        return self.model.flow.arrows()

    def learned(self) -> Learned | None:
        """Places in a scanning robot's odometry mean nothing after a restart, and are left out."""
        frame_id = self.synchronizer.frame_id
        if not frame_id or not (self._shares or self._detectors):
            return None
        part = Learned(frame_id, collect(self._learning))
        return part.placeless() if self._detectors and drifts(frame_id) else part

    @property
    def _learning(self) -> Learning:
        model, uncertainty = self.model, self.forecaster.uncertainty
        return Learning(self.tracker, model.uav_flow, model.learner.fit, uncertainty, robot=model)

    def _restart(self) -> None:
        self.static_layer.clear()
        self.tracker = Tracker(track_memory(self._settings))
        self.model = Model(self._settings, self.frames, self.tracker)
        self.forecaster = Forecaster(self._settings)
        if self._start:
            restore(self._learning, self._start.arrays)
        self._flows.start_from(self.model.uav_flow, len(self.uavs))

    def _update_walls(self, batch: Batch) -> Batch:
        """Give the static layer the UAVs' walls. Returns the batch with their tips mended."""
        walls = Octagons.joined([octagons.NONE, *(each.structures.still for each in batch.live)])
        self.static_layer.set_walls(walls, batch.frame_id)
        fresh, live = ([with_wall_tips(o, walls) for o in own] for own in (batch.fresh, batch.live))
        return replace(batch, fresh=fresh, live=live)

    def _update_tracks(self, batch: Batch) -> None:
        for correction in batch.corrections:
            self.forecaster.uncertainty.move(self.tracker.correct(correction), correction.change)
        on_wall = partial(self.static_layer.on_wall, batch.frame_id, batch.stamp)
        for instant in instants([*map(self._without_robot, batch.fresh)]):
            self.tracker.update(instant, on_wall)
        tracks = self.tracker.tracks
        people = tracks.position[tracks.mobile & self.tracker.scanned]
        self.static_layer.erase(batch.frame_id, batch.stamp, people)

    def _update_model(self, batch: Batch) -> None:
        self.model.learn(batch)
        flow = self._flows.joined(batch.stamp, self.synchronizer.transforms)
        self.model.receive([share.z for share in self.live], flow)

    def _forecast_people(self, batch: Batch) -> list[Polytopes]:
        if self._settings.forecast.model == "none":
            return []
        self.forecaster.set_model(self.model.z, self.model.flow)
        walls = self.static_layer.usable_field(batch.frame_id, batch.stamp)
        return [self.forecaster.forecast(self.tracker, Coverage.of(batch.live).ground, walls)]

    def _without_robot(self, observation: Observation) -> Observation:
        """Where the odometry says that the robot was, its own image must not become a track."""
        robot, scanner = self._settings.robot, self.scanner
        to_frame = self.synchronizer.transforms.get(scanner.frame_id)
        if not robot.visible or observation.sensor.aboard or not to_frame:
            return observation
        if not (pose := scanner.pose_near(observation.stamp)):
            return observation
        local = (to_frame @ pose).inverse.apply(observation.detections.position)
        others = observation.detections[robot.body.distance(local) > OWN_DETECTION]
        return replace(observation, detections=others)
