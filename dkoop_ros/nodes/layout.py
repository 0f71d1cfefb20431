"""The one list of nodes and topics, for the launch files, the demo and the tests. No rclpy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.settings import RULES, Settings


@dataclass(frozen=True)
class Topic:
    """A keep-last topic. Names without a leading slash follow the node's namespace."""

    name: str
    type: str
    depth: int = 1
    reliable: bool = True
    latched: bool = False

    def of(self, uav: int) -> "Topic":
        return replace(self, name=f"uav_{uav}/{self.name}")


GRID = Topic("grid", "nav_msgs/msg/OccupancyGrid", depth=5)
CONSENSUS = Topic("consensus", "std_msgs/msg/Float64MultiArray", depth=10, reliable=False)
SHARE = Topic("share", "std_msgs/msg/Float64MultiArray", depth=5)
POLYTOPES = Topic("polytopes", "sensor_msgs/msg/PointCloud2", depth=2)
MARKERS = Topic("forecast/markers", "visualization_msgs/msg/MarkerArray")
DENSITY = Topic("forecast/density", "nav_msgs/msg/OccupancyGrid")
ODOM = Topic("odom", "nav_msgs/msg/Odometry", depth=20)
GOAL = Topic("goal_pose", "geometry_msgs/msg/PoseStamped")
ROUTE = Topic("route", "nav_msgs/msg/Path")
PLAN = Topic("plan", "nav_msgs/msg/Path")
STATUS = Topic("status", "std_msgs/msg/String", latched=True)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", depth=10)
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")


def cmd_vel(settings: Settings) -> Topic:
    return Topic("cmd_vel", "geometry_msgs/msg/Twist" + "Stamped" * settings.enable_stamped_cmd_vel)


def grid_topics(settings: Settings) -> list[Topic]:
    """Where the UAVs' grids are: one topic each, or one for all to split."""
    return [GRID] if settings.fleet.split else [GRID.of(i) for i in range(settings.uavs)]


def fleet_for(topics: Sequence[str], uavs: object = None) -> dict[str, Any]:
    """The settings that give each of these grid topics a UAV, or split a single one among many."""
    count = RULES["uavs"].check("uavs", uavs) if uavs else len(topics)
    if not topics:
        return {"uavs": count} if count else {}
    if len(topics) not in (1, count):
        raise InputError(
            f"{len(topics)} grid topics do not fit {count} UAVs: only one can be split"
        )
    return {"uavs": count, "fleet.split": count > len(topics)}


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    name: str
    parameters: dict[str, Any]
    remappings: tuple[tuple[str, str], ...] = ()


def forecasters(settings: Settings, sim_time: bool, grids: Sequence[str] = ()) -> list[NodeSpec]:
    """The UAVs and the predictor. `grids` renames the topics of `grid_topics`, in order."""
    common = _parameters(settings, sim_time)
    remappings = tuple(zip((topic.name for topic in grid_topics(settings)), grids, strict=False))
    uavs = [
        NodeSpec("uav", f"uav_{i}", {**common, "index": i}, remappings)
        for i in range(settings.uavs)
    ]
    return [*uavs, NodeSpec("predictor", "predictor", common)]


def stack(settings: Settings, sim_time: bool, grids: Sequence[str] = ()) -> list[NodeSpec]:
    """All that a real robot needs."""
    mpc = NodeSpec("mpc", "mpc", _parameters(settings, sim_time))
    return [*forecasters(settings, sim_time, grids), mpc]


def simulation(settings: Settings, scene: Mapping[str, Any]) -> list[NodeSpec]:
    """The stack and a world. `scene` holds scenario, or tracks, at, start and goal."""
    world = {**_parameters(settings, True), **scene, "wait_for_stack": True}
    return [*stack(settings, True), NodeSpec("world", "world", world)]


def _parameters(settings: Settings, sim_time: bool) -> dict[str, Any]:
    defaults = Settings().flat()
    changed = {name: value for name, value in settings.flat().items() if value != defaults[name]}
    return {**changed, "use_sim_time": sim_time}
