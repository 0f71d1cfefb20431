"""Everything that does not move: the map, the walls that others report, and a scan's marks."""

import contextlib
from collections import defaultdict

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.fusion.marks import Marks
from dkoop_ros.fusion.scan_matching import match
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.distance_field import NO_WALLS, DistanceField
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.perception.observation import Observation
from dkoop_ros.perception.scan.scan import PlacedScan, directions

ON_WALL = 0.09  # m from a wall of the distance field, within which a point is that wall's
# A scan with no return is blind if this share of so many beams meets a wall within so many m.
ENCLOSED, PROBES, SURE_RANGE = 0.75, 24, 5.0


class StaticLayer:
    """The predictor has one, and so has the controller. Each part stays in the frame it came in.

    The predictor's marks go out as wall polytopes, and so reach the controller's distance field.
    They are not in its own: they may be people who stand, and hold back nobody's forecast.
    """

    def __init__(self, frames: Frames, reach: float, reach_on_map: float = 0.0) -> None:
        """Distances are known up to `reach` metres; with a map, up to the larger of the two."""
        self._frames, self._empty = frames, DistanceField.of(reach)
        self._reach = max(reach, reach_on_map)
        self._map, self.map_frame_id = self._empty, ""
        self._placed = False  # whether a transform has ever led to the map
        self._zones: Grid | None = None
        self._zoned = NO_WALLS, IDENTITY, NO_WALLS  # a map, from the zones to it, and both
        self.trouble = ""  # why the map is not used
        self.clear()

    def clear(self) -> None:
        """Forget all but the map and the zones."""
        self._marks = defaultdict[str, Marks](Marks)  # by frame id
        self._walls, self._frame_id, self._shift = octagons.NONE, "", 0j
        self._field, self._made_of = self._empty, (self._empty, IDENTITY, octagons.NONE)

    def set_map(self, grid: Grid) -> None:
        """It replaces the last, and takes no time: its tiles are worked out as they are needed."""
        self._placed &= grid.frame_id == self.map_frame_id
        self._map, self.map_frame_id = DistanceField.of(self._reach, grid), grid.frame_id

    def set_zones(self, mask: Grid) -> None:
        """Nav2's keep-out zones. They count in `field`, so only the controller is given them."""
        self._zones, self._zoned = mask, (NO_WALLS, IDENTITY, NO_WALLS)

    def set_walls(self, walls: Octagons, frame_id: str) -> None:
        """Those that the UAVs, or the forecast, now report."""
        self._walls, self._frame_id = walls, frame_id

    def align(self, scan: PlacedScan) -> None:
        """Shift the map to where this scan has its walls. Raises as `field` does."""
        mapped, transform = self._map_in(scan.frame_id, scan.stamp)
        if mapped:
            origin, returns = map(transform.inverse.apply, (scan.origin, scan.returns))
            self._shift = match(mapped, origin, returns, self._shift)

    def check_sight(self, scan: PlacedScan) -> None:
        """Raises InputError for a scan with no return, where the map has walls all round it."""
        if len(scan.returns) or not self._map:
            return
        try:
            mapped, transform = self._map_in(scan.frame_id, scan.stamp)
        except InputError:
            return
        bearings = scan.bearings[:: max(len(scan.bearings) // PROBES, 1)]
        along = np.arange(scan.range_min, min(scan.range_max, SURE_RANGE) - ON_WALL, ON_WALL)
        points = scan.origin + along[:, None, None] * directions(bearings)
        if (mapped.moved(transform).distance(points) < ON_WALL / 2).any(axis=0).mean() > ENCLOSED:
            raise InputError("the scanner is blind: it sees none of the map's walls around it")

    def update(self, observation: Observation) -> None:
        """Remember its static points, but for those of walls that are known."""
        if (points := observation.static_points) is not None:
            stamp, frame_id = observation.stamp, observation.frame_id
            if walls := self.usable_field(frame_id, stamp):
                points = points[walls.distance(points.position) >= ON_WALL]
            self._marks[frame_id].update(stamp, points, observation.field_of_view)

    def erase(self, frame_id: str, stamp: float, positions: Array) -> None:
        """The marks of people at (n, 2) positions, who had only stopped or been hidden."""
        for marks, transform in self._marks_in(frame_id, stamp):
            marks.erase(transform.inverse.apply(positions))

    def field(self, frame_id: str, stamp: float) -> DistanceField:
        """The map counts once a transform to it has come. From then on, raises if that fails."""
        own = self._frame_id if len(self._walls) else frame_id
        mapped, transform = self._with_zones(own, stamp)
        if self._shift:
            transform = transform @ Transform(0.0, as_xy(np.array(self._shift)))
        if (mapped, transform, self._walls) != self._made_of:
            self._made_of = mapped, transform, self._walls
            self._field = mapped.moved(transform).with_walls(self._walls)
        if own == frame_id:
            return self._field
        return self._field.moved(self._frames.transform(frame_id, own, stamp))

    def usable_field(self, frame_id: str, stamp: float) -> DistanceField:
        """The same, or an empty one. The controller stops for a failed transform, and says why."""
        with contextlib.suppress(InputError):
            return self.field(frame_id, stamp)
        return self._empty

    def on_wall(self, frame_id: str, stamp: float, points: Array) -> Array:
        """Whether each of (n, 2) points lies on a wall of any origin."""
        found = self.usable_field(frame_id, stamp).distance(points) < ON_WALL
        for marks, transform in self._marks_in(frame_id, stamp):
            found |= marks.on_wall(transform.inverse.apply(points))
        return found

    def outlines(self, frame_id: str, stamp: float) -> Octagons:
        """Of the marks."""
        parts = [marks.outlines(stamp).moved(to) for marks, to in self._marks_in(frame_id, stamp)]
        return Octagons.joined(parts or [octagons.NONE])

    def _marks_in(self, frame_id: str, stamp: float) -> list[tuple[Marks, Transform]]:
        found = []
        for own, marks in self._marks.items():
            with contextlib.suppress(InputError):  # then their source is refused too
                found.append((marks, self._frames.transform(frame_id, own, stamp)))
        return found

    def _with_zones(self, frame_id: str, stamp: float) -> tuple[DistanceField, Transform]:
        """As `_map_in`. Zones that cannot be placed always raise, as no sensor could see them."""
        mapped, transform = self._map_in(frame_id, stamp)
        if not self._zones:
            return mapped, transform
        own, to_map = self._zones.frame_id, IDENTITY
        if mapped:
            to_map = self._frames.transform(self.map_frame_id, own, stamp)
        else:
            transform = self._frames.transform(frame_id, own, stamp)
        if self._zoned[:2] != (mapped, to_map):
            self._zoned = mapped, to_map, mapped.with_zones(self._zones, to_map)
        return self._zoned[2], transform

    def _map_in(self, frame_id: str, stamp: float) -> tuple[DistanceField, Transform]:
        self.trouble = ""
        if not self._map or frame_id == self.map_frame_id:
            return self._map, IDENTITY
        try:
            transform = self._frames.transform(frame_id, self.map_frame_id, stamp)
        except InputError as error:
            if self._placed:
                raise
            self.trouble = f"the map is not used: {error}"
            return self._empty, IDENTITY
        self._placed = True
        return self._map, transform
