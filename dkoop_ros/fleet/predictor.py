"""The predictor: the UAVs' shares and the robot's scan in, one forecast out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import length
from dkoop_ros.errors import InputError
from dkoop_ros.fleet.flows import Flows
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames, MissingTransformError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.geometry.static_map import StaticMap
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.koopman.agent import SAME_FRAME, SILENCE
from dkoop_ros.learned import Learned, collect, predictor_name, restore
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.perception.scan import marks
from dkoop_ros.perception.scan.scan import PlacedScan, Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.prediction import fences, scenery
from dkoop_ros.prediction.flow import Block
from dkoop_ros.prediction.lifting import Share
from dkoop_ros.prediction.liftings import LIFTINGS
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings

PERIODS, LIVE_FOR = 2.5, 0.6  # a share holds for so many of its periods, and seconds at least
SHORTEST_PERIOD = 0.1  # s within which no forecast promises the next
SCAN_LIVE_FOR = 0.25  # s by which a share may be ahead of the scan, at least, and wait for the next
OWN_BLOB = 0.1  # m beyond the robot's radius, within which a UAV's blob is the robot


class Predictor:
    def __init__(
        self,
        settings: Settings,
        start: Learned | None = None,
        frames: Frames | None = None,
        region: Sequence[int] = (),
    ) -> None:
        """`region` holds the UAVs that it listens to; with none, it listens to all."""
        for index in set(region).difference(range(settings.uavs)):
            raise InputError(f"listen_to names UAV {index}, in a fleet of {settings.uavs}")
        self.uavs = sorted(set(region) or range(settings.uavs))
        self.name, self._settings, self._start = predictor_name(region), settings, start
        self._frames, self._chosen = frames or Frames(settings), settings.frame_id
        if start:
            self._chosen = self._chosen or start.frame_id
            start.check_frame(self._chosen)
        self.map = StaticMap(self._frames)
        self.reset()

    def reset(self) -> None:
        """Forget all but the map and the model that it started from, as when time jumps back."""
        self.lifting = LIFTINGS[self._settings.learner.lifting](self._settings, None)
        if self._start:
            restore(self, self._start.arrays)
        self._flows = Flows(self.uavs, self.lifting.flow)
        self._latest: dict[int, Share] = {}
        self._fresh: list[Share] = []
        self._awaited = set(self.uavs)
        self._frame_id = self._chosen
        self._transforms: dict[str, Transform] = {}  # to that frame, from the shares' others
        self._applied: dict[str, Transform] = {}  # the same, at the last forecast
        self._trailing: dict[int, tuple[float, float]] = {}  # see _check_delay
        self._views: list[Octagons] | None = None
        self._ground: list[Polytopes] = []
        self._newest = -np.inf  # of the stamps
        self._delays: dict[int, float] = {}  # s by which each UAV's share came after the scan's
        self._scanner, self._scans = Scanner(self._settings, self._frames), RateEstimator()
        self.scan: PlacedScan | None = None  # the newest, in the odometry's frame
        self._scan_is_fresh, self._walls = False, octagons.NONE

    @property
    def complete(self) -> bool:
        """Whether every live UAV has reported since the last forecast."""
        return bool(self._fresh) and not self._awaited

    @property
    def scanning(self) -> bool:
        """Whether the scan keeps up with the shares. While it does, it times the forecasts."""
        live_for = max(SCAN_LIVE_FOR, PERIODS * self._scans.period)
        return self.scan is not None and self._newest - self.scan.stamp <= live_for

    @property
    def live(self) -> list[Share]:
        """The newest share of each UAV that has missed no more than a frame, by sender."""
        return [s for s in self._recent() if s.frame_id in (self._frame_id, *self._transforms)]

    @property
    def views(self) -> dict[int, Octagons]:
        """The ground of each live UAV, in the forecast's frame."""
        transforms = {self._frame_id: IDENTITY, **self._transforms}
        return {share.sender: share.seen.moved(transforms[share.frame_id]) for share in self.live}

    @property
    def misfits(self) -> list[int]:
        """The live UAVs whose model is of another shape, and is left out."""
        return [share.sender for share in self.live if share.z.shape != self.lifting.shape]

    def receive(self, share: Share) -> None:
        """Take a share. Raises InputError for one that cannot be used."""
        self._check_sender("a share", share.sender)
        self.lifting.check_share(share)
        last = self._latest.get(share.sender)
        if last and share.stamp < last.stamp:  # a UAV's stamps fall only when time starts over
            self.reset()
        elif last and share.stamp == last.stamp:
            return
        self._check_delay(share)
        self._delays[share.sender] = max(self.scan.stamp - share.stamp, 0) if self.scan else 0
        self._latest[share.sender], self._newest = share, max(share.stamp, self._newest)
        if share.frame_id != self._frame_id and not self._chosen and not self._scanner.frame_id:
            votes = Counter(other.frame_id for other in self._recent())
            if votes[share.frame_id] > votes[self._frame_id]:
                self._start_in(share.frame_id)
        if share.frame_id != self._frame_id:
            self._look_up(f"UAV {share.sender}", share.frame_id, share.stamp)
        self._fresh.append(share)
        self._awaited.discard(share.sender)
        if share.flow:
            self.receive_flow(share.flow)

    def receive_flow(self, block: Block) -> None:
        """Take what a UAV has learned of its ground. Raises InputError for a stranger's."""
        self._check_sender("a flow", block.sender)
        self._flows.blocks[block.sender] = block

    def update_odometry(self, odometry: Odometry) -> None:
        """Take a pose of the robot, by which its scans are placed."""
        self._scanner.update_odometry(odometry)
        if odometry.frame_id != self._frame_id and not self._chosen:
            self._start_in(odometry.frame_id)

    def update_scan(self, scan: Scan) -> None:
        """Take a scan. Raises InputError for one that cannot be used."""
        if self._scans.restarts(scan.stamp):
            self._start_in(self._frame_id)
            self._latest, self._newest = {}, -np.inf
        if self._newest - scan.stamp > self._settings.max_delay:
            raise InputError(
                f"the scan is {self._newest - scan.stamp:.1f} s behind what came before"
            )
        placed = self._scanner.place(scan)
        frame_id = self._chosen or placed.frame_id
        if frame_id != self._frame_id or (self.scan and placed.frame_id != self.scan.frame_id):
            self._start_in(frame_id)
        if placed.frame_id != self._frame_id:
            self._look_up("the odometry", placed.frame_id, scan.stamp)
        self._scans.admit(scan.stamp)
        self.scan, self._scan_is_fresh, self._newest = placed, True, max(scan.stamp, self._newest)

    def forecast(self) -> Forecast | None:
        """The forecast from all that has been received, or None if nothing is new."""
        scan, self._scan_is_fresh = self.scan if self._scan_is_fresh else None, False
        if self.scanning and not scan:
            return None
        fresh, live = self._take_fresh(), self.live
        if not scan and not (fresh and live):
            return None
        fresh, live = self._in_one_frame(fresh, live)
        self._awaited = {share.sender for share in live}
        mapped = self._mapped()
        if scan:
            transform = self._transforms.get(scan.frame_id, IDENTITY)
            self._walls = self.lifting.see(scan, transform, mapped)
        stamp = scan.stamp if scan else -np.inf
        if not self.scanning:
            stamp = max([stamp, *(share.stamp for share in live)])
        settings, parts = self._settings.forecast, self._scenery(stamp, live)
        if settings.model != "none":
            if flow := self._flows.joined(stamp, {self._frame_id: IDENTITY, **self._transforms}):
                self.lifting.flow = flow
            # What only a scan takes for a wall may be people abreast, and holds nobody back.
            walls = Octagons.joined([mapped, *(s.structures.still for s in live if s.structures)])
            fresh = list(map(self._without_robot, fresh))
            parts.insert(0, self.lifting.forecast(stamp, fresh, live, walls))
        period = min((share.period for share in live), default=self._scans.period)
        period = max(period, SHORTEST_PERIOD)
        return Forecast(stamp, self._frame_id, settings.step, period, Polytopes.joined(parts))

    def density(self, forecast: Forecast) -> Grid | None:
        """The newest forecast as a grid: each cell's highest density over the horizon."""
        return self.lifting.density(forecast, range(self._settings.forecast.horizon + 1))

    def learned(self) -> Learned | None:
        """Its part of a saved model, or None before the first share."""
        return Learned(self._frame_id, collect(self)) if self._latest else None

    def _scenery(self, stamp: float, live: list[Share]) -> list[Polytopes]:
        """All but the people: walls, vehicles, the UAVs' ground, and the fences around that."""
        times = self._settings.forecast.step * np.arange(self._settings.forecast.horizon + 1)
        if (views := [share.seen for share in live]) != self._views:
            self._views, seen = views, Octagons.joined([*views, octagons.NONE])
            shapes = {Kind.FENCE: fences.fences(seen), Kind.SEEN: seen}
            self._ground = [Polytopes.fixed(*pair, len(times)) for pair in shapes.items()]
        parts = [
            scenery.from_above(s.structures, times + stamp - s.stamp)
            for s in live
            if len(s.structures)
        ]
        if self.scan and stamp - self.scan.stamp < marks.MEMORY:
            parts.append(scenery.from_scan(self._walls, parts, len(times)))
        return parts + self._ground

    def _mapped(self) -> Octagons:
        try:
            return self.map.walls(self._frame_id, self._newest)
        except InputError:  # the controller stops for that, and says why
            return octagons.NONE

    def _without_robot(self, share: Share) -> Share:
        """Where the odometry says that the robot was, its blob must not become a track."""
        if not self._settings.robot.visible or not (pose := self._scanner.pose_near(share.stamp)):
            return share
        position = self._transforms.get(self._scanner.frame_id, IDENTITY).apply(pose.shift)
        others = length(share.rows[:, :2] - position) > self._settings.robot.radius + OWN_BLOB
        return replace(share, rows=share.rows[others])

    def _start_in(self, frame_id: str) -> None:
        """Start afresh in this frame, but keep track of who is there."""
        kept = self._latest, self._newest, self._scanner, self._flows.blocks
        self.reset()
        self._frame_id = frame_id
        self._latest, self._newest, self._scanner, self._flows.blocks = kept

    def _take_fresh(self) -> list[Share]:
        """The shares that are yet to be used. One from after the scan waits for the next."""
        limit = self.scan.stamp + SAME_FRAME if self.scan and self.scanning else np.inf
        due = [share for share in self._fresh if share.stamp <= limit]
        self._fresh = [share for share in self._fresh if share.stamp > limit]
        return due

    def _look_up(self, source: str, frame_id: str, stamp: float) -> None:
        refusal = f"{source} has the frame id {frame_id!r}, not {self._frame_id!r}"
        self._transforms.pop(frame_id, None)
        if not frame_id or not self._frame_id:
            raise InputError(refusal)
        try:
            found = self._frames.transform(self._frame_id, frame_id, stamp)
        except MissingTransformError as error:
            raise InputError(f"{refusal}, and {error}") from None
        self._transforms[frame_id] = found

    def _in_one_frame(self, fresh: list[Share], live: list[Share]) -> list[list[Share]]:
        """Where a transform has changed, what was seen through it moves with it."""
        transforms = {self._frame_id: IDENTITY, **self._transforms}

        def moved(share: Share) -> Share:
            if share.frame_id == self._frame_id:
                return share
            return share.moved(transforms[share.frame_id], self._frame_id)

        for frame_id, transform in self._transforms.items():
            if (applied := self._applied.get(frame_id, transform)) != transform:
                steady = [moved(share).seen for share in live if share.frame_id != frame_id]
                change = transform @ applied.inverse
                aboard = self.scan is not None and self.scan.frame_id == frame_id
                self.lifting.correct(change, Octagons.joined([*steady, octagons.NONE]), aboard)
            self._applied[frame_id] = transform
        return [[moved(s) for s in shares if s.frame_id in transforms] for shares in (fresh, live)]

    def _check_delay(self, share: Share) -> None:
        """Refuse a share that is far behind another UAV's, unless that one has long been silent."""
        newest = self._newest
        if newest - share.stamp <= self._settings.max_delay:
            return
        behind, since = self._trailing.get(share.sender, (-np.inf, 0.0))
        if behind != newest:
            self._trailing[share.sender] = newest, share.stamp
        elif share.stamp - since > SILENCE:
            self.reset()
            return
        raise InputError(f"UAV {share.sender} is {newest - share.stamp:.1f} s behind the others")

    def _recent(self) -> list[Share]:
        shares = [share for _, share in sorted(self._latest.items())]
        ages = (self._newest - s.stamp - self._delays.get(s.sender, 0) for s in shares)
        return [
            share
            for share, age in zip(shares, ages, strict=True)
            if age <= max(LIVE_FOR, PERIODS * share.period)
        ]

    def _check_sender(self, what: str, sender: int) -> None:
        if not 0 <= sender < self._settings.uavs:
            raise InputError(f"{what} names UAV {sender}, in a fleet of {self._settings.uavs}")
        if sender not in self.uavs:
            raise InputError(f"{what} names UAV {sender}, which is not in listen_to")
