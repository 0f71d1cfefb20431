"""Every setting, with its default, range and meaning. ROS parameters mirror these by name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkoop_ros.errors import InputError, unknown_name
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.footprint_text import MAX_RADIUS, read_body

MAX_UAVS = 256
MAX_CELLS, MAX_MAP_CELLS = 16_000_000, 64_000_000  # in a UAV's grid, and in a map
MAX_PIXEL_CELLS = 250_000  # in one grid under the pixel lifting, which ships whole frames
MAX_DETECTIONS = 2000  # in one grid
PERSON_RADIUS = 0.27  # m, as a grid shows someone
PERSON_WIDTH = 0.6  # m: someone fits through a gap of this, and can hide behind such a surface
RUNNING = 2.5  # m/s: few go faster on foot
LEG_REACH = 0.4  # m from someone's centre, within which their legs are
WALL_FIT = 0.02  # m by which the discs that stand for the body among walls may be larger than it
SAME_TIME = 1e-3  # s
MAX_COORDINATE = 1e8  # metres
FAMILIES = ("turning", "neighbours", "place")  # of observables


def families_in(observables: str) -> set[str]:
    """Settings and saved models may still name `history`, a family that has no columns."""
    return set(observables.lower().replace(",", " ").split()) - {"history"}


@dataclass(frozen=True)
class Rule:
    """What one value means, and what it may be."""

    kind: type
    text: str = ""
    low: float = -MAX_COORDINATE
    high: float = MAX_COORDINATE
    choices: tuple[str, ...] = ()

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind in (bool, str):
            return "true or false" if self.kind is bool else "text"
        noun = {int: "a whole number", float: "a number", tuple: "a list of numbers"}[self.kind]
        return f"{noun} from {self.low:g} to {self.high:g}"

    def check(self, name: str, value: Any) -> Any:
        """The value in its right type, however it was typed (1 for 1.0, '1e-3')."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            shown = "a nested block" if isinstance(value, dict | list) else repr(value)[:60]
            raise InputError(f"{name} must be {self.allowed}, not {shown}") from None

    def _convert(self, value: Any) -> Any:
        if self.kind is tuple and value in (None, "null"):  # as ROS shows an empty list
            return ()
        if self.kind is tuple and isinstance(value, str) and value.strip()[:1] == "[":
            value = value.strip()[1:].removesuffix("]").replace(",", " ").split()  # and a mixed one
        if self.kind is tuple and isinstance(value, list | tuple):
            return tuple(replace(self, kind=float)._convert(item) for item in value)
        if isinstance(value, str) and self.kind is bool:
            value = {"true": True, "false": False}.get(value.strip().lower())
        if isinstance(value, str) and self.choices and value.strip().lower() in self.choices:
            return value.strip().lower()
        if self.kind in (bool, str) and isinstance(value, self.kind) and not self.choices:
            return value
        if self.kind in (int, float) and not isinstance(value, bool):
            number = float(value)
            if self.low <= number <= self.high and (self.kind is float or number.is_integer()):
                return self.kind(number)
        raise ValueError


FRAME_RATE = Rule(float, "Frame numbers a second", 0.01, 1e6)
SCALE = Rule(float, "Metres a unit", 1e-6, 1e4)


def _setting(default: Any, text: str, low: float = 0, high: float = 0, of: str = "") -> Any:
    rule = Rule(type(default), text, low, high, tuple(of.split()))
    return field(default=default, metadata={"rule": rule})


@dataclass(frozen=True)
class CameraSettings:
    input: str = _setting(
        "image", "What a camera node listens to", of="image compressed places boxes"
    )
    resolution: float = _setting(0.2, "Size of a cell in its grid, m", 0.02, 0.5)
    area: tuple[float, ...] = _setting(
        (), "Its grid as [x_min, y_min, x_max, y_max]; empty fits the view", -1e8, 1e8
    )
    size: tuple[float, ...] = _setting(
        (),
        "[width, height] of its pictures; empty takes the homography file's, or the first one's",
        1,
        1e5,
    )
    delay: float = _setting(0.0, "Seconds by which a frame is older than its stamp says", 0, 5)
    detector: str = _setting(
        "", "A Hugging Face object-detection model, or its folder; empty is the built-in detector"
    )
    classes: str = _setting("person", "That model's classes that are obstacles, between commas")
    confidence: float = _setting(0.7, "The least score of a box that counts", 0.01, 1)
    lens: str = _setting(
        "auto",
        "Whether pictures and boxes are rectified; auto looks for `rect` in the topic's name",
        of="auto raw rectified",
    )
    axes: str = _setting(
        "optical",
        "Of its pose: z forward; x forward and z up; or x forward and z down, over north-east-down",
        of="optical body ned",
    )
    wall_height: float = _setting(
        10.0,
        "Height of the map's walls, which hide the ground behind them, m; 0 hides none",
        0,
        1e3,
    )

    def __post_init__(self) -> None:
        area = self.area
        if area and (len(area) != 4 or area[0] >= area[2] or area[1] >= area[3]):
            raise InputError(f"camera.area must be [x_min, y_min, x_max, y_max], not {list(area)}")
        if len(self.size) not in (0, 2):
            raise InputError(f"camera.size must be [width, height], not {list(self.size)}")


@dataclass(frozen=True)
class ScanSettings:
    enabled: bool = _setting(False, "Use the robot's own laser scan, on the topic `scan`")
    topics: str = _setting("", "In place of `scan`: the topics of several scanners, between commas")
    no_return: str = _setting(
        "auto", "What its driver gives for no return; blank is 0 or NaN", of="auto inf blank"
    )


@dataclass(frozen=True)
class FleetSettings:
    graph: str = _setting("ring", "Who talks to whom: ring, line, complete, or edges as 0-1,1-2")
    split: bool = _setting(False, "All UAV nodes read the one topic `grid`, and take a tile each")
    overlap: str = _setting(
        "fuse", "Ground seen twice: keep and fuse, or leave to one owner", of="fuse owner"
    )
    grid_values: str = _setting("auto", "What the cells hold", of="auto probability binary costmap")


@dataclass(frozen=True)
class LearnerSettings:
    lifting: str = _setting("motion", "What the operator acts on", of="motion pixels")
    rule: str = _setting("jacobi", "Block-Jacobi, or the paper's Algorithm 1", of="jacobi gradient")
    window: int = _setting(8, "N: past steps that the model looks at", 2, 30)
    observables: str = _setting(
        " ".join(FAMILIES), "The families of observables that the motion lifting uses"
    )
    order: int = _setting(1, "Highest power of a pixel in the pixel lifting", 1, 3)
    rounds: int = _setting(5, "Consensus rounds for each frame", 1, 1000)
    ridge: float = _setting(0.05, "Added to the diagonal of each Gram matrix", 0, 10)
    forgetting: float = _setting(0.998, "Weight that motion data keeps as a step adds more", 0.5, 1)
    patience: float = _setting(0.1, "Seconds to wait for a neighbour's round", 0.01, 60)
    from_scan: bool = _setting(True, "With a scan, the predictor learns from the robot's tracks")
    load_from: str = _setting("", "A saved model to start from")
    save_to: str = _setting("", "Where to save what is learned; it may be the same file")

    def __post_init__(self) -> None:
        for name in sorted(self.families.difference(FAMILIES)):
            raise unknown_name("family in learner.observables", name, FAMILIES)

    @property
    def families(self) -> set[str]:
        return families_in(self.observables)


@dataclass(frozen=True)
class ForecastSettings:
    model: str = _setting(
        "koopman",
        "How people are forecast: by Z and the flow, by one of the two, or by a baseline",
        of="koopman z_alone flow_alone kalman constant_velocity still none",
    )
    step: float = _setting(0.4, "Seconds in one step of the model, at any frame rate", 0.1, 2)
    horizon: int = _setting(14, "Steps to forecast", 1, 50)
    patience: float = _setting(
        0.1, "Seconds to wait for the other UAVs' shares of a frame", 0.01, 60
    )
    confidence: float = _setting(0.95, "Probability inside each ellipse", 0.5, 0.999)
    threshold: float = _setting(0.5, "Density above which a forecast pixel is occupied", 0.05, 0.95)
    components: int = _setting(24, "Most mixture components for a pixel forecast", 1, 200)

    @cached_property
    def times(self) -> NDArray[np.floating]:
        """Seconds from a forecast's stamp to its steps 0 .. H."""
        return self.step * np.arange(self.horizon + 1)


@dataclass(frozen=True)
class RobotSettings:
    radius: float = _setting(0.25, "Radius of a robot with no footprint, m", 0.01, MAX_RADIUS)
    footprint: str = _setting(
        "", "Its outline in the odometry's child frame, as [[x, y], ...] in m"
    )
    max_speed: float = _setting(1.2, "Forward speed limit, m/s", 0.05, 10)
    max_reverse: float = _setting(0.5, "Reverse speed limit, m/s", 0, 10)
    min_speed: float = _setting(0.0, "Lowest speed that the base obeys, m/s", 0, 1)
    max_acceleration: float = _setting(1.5, "Limit on |dv/dt|, m/s^2", 0.05, 20)
    max_turn_rate: float = _setting(2.0, "Limit on |omega|, rad/s", 0.05, 10)
    max_turn_acceleration: float = _setting(6.0, "Limit on |d omega/dt|, rad/s^2", 0.05, 1000)
    visible: bool = _setting(False, "The robot shows in the grids: ignore what lies under it")

    def __post_init__(self) -> None:
        read_body(self.footprint, self.radius)

    @property
    def body(self) -> Footprint:
        """The convex hull of the footprint, or else the disc."""
        return read_body(self.footprint, self.radius)

    @property
    def top_speed(self) -> float:
        """In either direction."""
        return max(self.max_speed, self.max_reverse)


@dataclass(frozen=True)
class ControlSettings:
    period: float = _setting(0.1, "Seconds between commands", 0.02, 0.2)
    step: float = _setting(0.25, "Seconds in one step of the plan", 0.05, 1)
    horizon: int = _setting(14, "H: steps in the plan", 2, 50)
    margin: float = _setting(0.1, "Room to keep between the robot and any obstacle, m", 0.02, 2)
    heed: float = _setting(0.3, "Share of each forecast's uncertainty to keep clear of", 0, 2)
    caution: float = _setting(500.0, "Price of slack, against progress", 0.1, 1e4)
    effort: float = _setting(0.05, "R: price of acceleration, against progress", 1e-3, 100)
    goal_tolerance: float = _setting(
        0.15, "Distance from the goal that counts as there, m", 0.05, 5
    )
    yaw_tolerance: float = _setting(
        0.0, "Turn to within this of the goal's heading, rad; 0 ignores the heading", 0, 3.15
    )
    step_aside: bool = _setting(False, "At the goal, make way for people and then return")
    grace: float = _setting(0.3, "Seconds that a forecast or odometry may be overdue", 0.05, 5)
    max_forecast_age: float = _setting(2.0, "Oldest forecast stamp to drive on, s", 0.2, 10)

    @cached_property
    def times(self) -> NDArray[np.floating]:
        """Seconds from now to the plan's steps 0 .. H."""
        return self.step * np.arange(self.horizon + 1)


@dataclass(frozen=True)
class WorldSettings:
    seed: int = _setting(0, "Seed of the noise, and of a scenario's wanderers", 0, 1e9)
    noise: float = _setting(0.0, "Deviation of the noise added to each cell", 0, 1)
    miss_rate: float = _setting(0.0, "Share of the people whom a frame misses", 0, 0.9)
    false_alarms: float = _setting(0.0, "People whom a frame shows that are not there", 0, 100)
    position_error: float = _setting(
        0.0, "Deviation of where a person is shown, in x and y, m", 0, 2
    )
    latency: float = _setting(0.0, "Seconds from a frame's stamp to its arrival", 0, 10)
    base_lag: float = _setting(0.0, "Time constant with which the base follows commands, s", 0, 5)
    base_delay: float = _setting(
        0.0, "Dead time before the base begins to follow a command, s", 0, 5
    )
    overlap: float = _setting(0.0, "Metres by which each view reaches into the next", 0, 100)
    widths: tuple[float, ...] = _setting((), "Relative width of each UAV's strip", 0.01, 100)
    scan_range: float = _setting(8.0, "How far the simulated scan reaches, m", 0.5, 100)
    scan_fov: float = _setting(360.0, "Its field of view, centred ahead, degrees", 30, 360)
    scan_beams: int = _setting(360, "Its number of beams", 30, 20_000)
    yielding: float = _setting(0.0, "Share of the people who notice the robot, and make way", 0, 1)
    warm_up: float = _setting(
        8.0,
        "Seconds that the UAVs watch before the episode, from a recording's start at most",
        0.4,
        3600,
    )
    rate: float = _setting(1.0, "Speed of the world node's clock, against real time", 0.05, 50)


@dataclass(frozen=True)
class Settings:
    uavs: int = _setting(3, "Number of UAVs; 0 needs scan.enabled", 0, MAX_UAVS)
    frame_id: str = _setting(
        "", "Frame of the forecast; empty takes that of most grids, or with a scan the odometry's"
    )
    transform_tolerance: float = _setting(
        0.5, "Seconds for which the newest transform still holds", 0.01, 9
    )
    enable_stamped_cmd_vel: bool = _setting(False, "cmd_vel is a TwistStamped, not a Twist")
    camera: CameraSettings = CameraSettings()
    scan: ScanSettings = ScanSettings()
    fleet: FleetSettings = FleetSettings()
    learner: LearnerSettings = LearnerSettings()
    forecast: ForecastSettings = ForecastSettings()
    robot: RobotSettings = RobotSettings()
    control: ControlSettings = ControlSettings()
    world: WorldSettings = WorldSettings()

    def __post_init__(self) -> None:
        frame_id = self.frame_id.strip().lstrip("/")  # as messages are read
        object.__setattr__(self, "frame_id", frame_id)

    def flat(self) -> dict[str, Any]:
        """Every value by its dotted name."""
        return {name: value for name, value, _ in _leaves(self)}

    def updated(self, values: Mapping[str, Any]) -> "Settings":
        """A copy with these values, given by dotted name, checked and put in."""
        result = self
        for name, value in values.items():
            if name not in RULES:
                raise unknown_name("setting", name, RULES)
            group, _, leaf = name.rpartition(".")
            if name == "robot.footprint" and isinstance(value, list):  # YAML with no quotes
                value = repr(value).replace("'", "")
            change = {leaf: RULES[name].check(name, value)}
            if group:
                change = {group: replace(getattr(result, group), **change)}
            result = replace(result, **change)
        return result

    @property
    def clearance(self) -> float:
        """Metres from any obstacle at which the robot keeps its margin, whichever way it faces."""
        return self.robot.body.radius + self.control.margin

    @property
    def uses_flow(self) -> bool:
        """Whether the forecast follows it."""
        return "place" in self.learner.families and self.forecast.model in ("koopman", "flow_alone")

    @property
    def max_delay(self) -> float:
        """Seconds by which a frame may be late. A greater delay may as well be a wrong clock."""
        return self.control.max_forecast_age / 2

    @property
    def delta(self) -> float:
        """Mahalanobis radius of the confidence ellipse: a chi-squared quantile with 2 degrees."""
        return math.sqrt(-2 * math.log(1 - self.forecast.confidence))


def _leaves(group: Any, prefix: str = "") -> Iterator[tuple[str, Any, Rule]]:
    for item in fields(group):
        value = getattr(group, item.name)
        if is_dataclass(value):
            yield from _leaves(value, f"{item.name}.")
        else:
            yield prefix + item.name, value, item.metadata["rule"]


DEFAULT_ROBOT = RobotSettings()  # for which the controller's constants were tuned
RULES = {name: rule for name, _, rule in _leaves(Settings())}
