"""What is really there: people, boxes, and the robot's errand."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.grid import check_size
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.grid.bumps import SIGMA
from dkoop_ros.tools.sim.crowds import Crowd, Patrol, Recording
from dkoop_ros.tools.sim.detector import DetectorErrors
from dkoop_ros.tools.sim.sensors import Sensor
from dkoop_ros.tools.sim.site import Site

PERSON_RADIUS = 0.25  # m: how deep a person's centre lies; distances to boxes are to this depth
GOAL_RADIUS = 0.3  # m
OUTLINE = 0.01  # m between the points of a body that are held against a box
POINT = Footprint.disc(0.0)


@dataclass(frozen=True)
class Box:
    """A wall or a vehicle."""

    patrol: Patrol
    length: float
    width: float
    angle: float
    hidden: bool = False  # from the UAVs

    def distance(self, time: float, points: Array) -> Array:
        """From (..., 2) points to its surface; negative inside."""
        local = Transform(-self.angle).rotate(points - self.patrol.at(time))
        beyond = np.abs(local) - (self.length / 2, self.width / 2)
        return np.asarray(length(np.maximum(beyond, 0)) + np.minimum(beyond.max(axis=-1), 0))


@dataclass(frozen=True)
class Scene:
    name: str
    area: Array  # x and y of the low corner, then of the high one
    crowd: Crowd
    start: Array
    goal: Array
    heading: float | None = None  # None faces the goal
    at: float = 0.0  # when the episode starts
    boxes: tuple[Box, ...] = ()
    resolution: float = 0.2
    period: float = 0.4
    sigma: float = SIGMA
    time_limit: float = 40.0
    sensor: Sensor | None = None  # None shows the stack the true positions
    errors: DetectorErrors = DetectorErrors()  # with which it shows them
    hidden: tuple[int, ...] = ()  # the ids of the people whom no UAV sees
    site: Site | None = None  # the map, which the stack is given too
    route: Array | None = None  # (n, 2): points between start and goal, along which to drive
    escort: Array | None = None  # the UAVs' ground about the robot, as an area; None is all
    posts: Array = field(default_factory=lambda: np.empty((0, 3)))  # x, y, radius; no UAV sees one
    goal_radius: float = GOAL_RADIUS
    scanner_ahead: float = 0.0  # m from the robot's axle

    def __post_init__(self) -> None:
        check_size(*self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the grid over the whole area."""
        columns, rows = np.ceil((self.area[2:] - self.area[:2]) / self.resolution - 1e-6)
        return int(rows), int(columns)

    @property
    def begins(self) -> float:
        """The time before which there is nothing to watch."""
        return 0.0 if isinstance(self.crowd, Recording) else -math.inf

    @property
    def start_state(self) -> State:
        """The robot's, at rest."""
        dx, dy = self.goal - self.start
        heading = math.atan2(dy, dx) if self.heading is None else self.heading
        return State(float(self.start[0]), float(self.start[1]), heading)

    @property
    def errand(self) -> Array:
        """What the robot is given: its goal, as (1, 2), or the path to follow."""
        if self.route is None:
            return self.goal[None]
        return np.vstack([self.start, self.route, self.goal])

    def on(self, site: Site) -> "Scene":
        """With this map, and its area."""
        return replace(self, site=site, area=site.area)

    def frame_time(self, time: float) -> float:
        """When the newest frame was taken."""
        if self.sensor:
            return self.sensor.sighting(time).stamp
        return math.floor(time / self.period + 1e-6) * self.period

    def frame_times(self, seconds: float) -> list[float]:
        """When the frames of the first seconds were taken."""
        times = [self.frame_time(seconds)]
        while (earlier := self.frame_time(times[-1] - 1e-3)) > -1e-6:
            times.append(earlier)
        return times[::-1]

    def from_above(self, time: float) -> tuple[Array, Array]:
        """The ids and positions of the people whom a UAV can see."""
        ids, positions = self.crowd.at(time)
        shown = ~np.isin(ids, self.hidden)
        return ids[shown], positions[shown]

    def sighting(self, time: float) -> Sighting:
        """What a frame taken at this time shows of the people."""
        return (
            self.sensor.sighting(time) if self.sensor else Sighting(time, self.from_above(time)[1])
        )

    def recorded(self, seconds: float) -> Recording:
        """The people of the first seconds, sampled at each frame."""
        times = self.period * np.arange(round(seconds / self.period) + 1)
        ids, points = zip(*map(self.crowd.at, times), strict=True)
        stamps = np.repeat(times, [len(present) for present in ids])
        return Recording(stamps, np.concatenate(ids), np.concatenate(points), self.period)

    def misplaced(self, scan: bool = False) -> list[str]:
        """What is wrong with the start and the goal, if anything. A scan frees them of the area."""
        (x0, y0), (x1, y1) = self.area.reshape(2, 2)
        ends = {"start": self.start, "goal": self.goal}
        in_walls = [
            f"the {name} ({x:g}, {y:g}) is in a wall of the map, or touches one"
            for name, (x, y) in ends.items()
            if self.site and self.site.distance(ends[name]) < PERSON_RADIUS
        ]
        return in_walls + [
            f"the {name} ({x:g}, {y:g}) is outside the area that the UAVs see "
            f"(x from {x0:.1f} to {x1:.1f}, y from {y0:.1f} to {y1:.1f}), where the robot must stay"
            for name, (x, y) in ends.items()
            if not scan and not (x0 <= x <= x1 and y0 <= y <= y1)
        ]

    def person(self, number: float) -> str:
        return f"person {self.crowd.name(number)}"

    def distances(
        self, time: float, point: Array, heading: float = 0.0, body: Footprint = POINT
    ) -> dict[str, float]:
        """To each person's centre, and to PERSON_RADIUS inside each box, post and wall.

        They are from the outline of a body at this pose, or from its centre if it is a disc.
        """
        pose = Transform(heading, point)

        def gaps(points: Array) -> Array:
            return body.distance(pose.inverse.apply(points)) + body.rounding

        ids, people = self.crowd.at(time)
        found = dict(zip(map(self.person, ids.tolist()), gaps(people).tolist(), strict=True))
        outline = point if body.is_disc else pose.apply(body.outline(OUTLINE))
        still = {f"box {i}": box.distance(time, outline).min() for i, box in enumerate(self.boxes)}
        if len(self.posts):
            still["a post"] = (gaps(self.posts[:, :2]) - self.posts[:, 2]).min()
        if self.site:
            apart = float(self.site.distance(point))
            cells = self.site.surface_near(point, apart + body.radius - body.rounding)
            still["a wall"] = gaps(cells).min(initial=apart)
        return found | {name: float(gap) + PERSON_RADIUS for name, gap in still.items()}
