"""The one list of nodes and topics, for the launch files, the demo and the tests. No rclpy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dkoop_ros.errors import InputError, unknown_name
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


# A camera keeps one frame, so it always works on the newest.
IMAGE = Topic("image", "sensor_msgs/msg/Image")
COMPRESSED = Topic("image/compressed", "sensor_msgs/msg/CompressedImage")
PLACES = Topic("places", "geometry_msgs/msg/PoseArray")
BOXES = Topic("boxes", "vision_msgs/msg/Detection2DArray")
CAMERA_INPUTS = {"image": IMAGE, "compressed": COMPRESSED, "places": PLACES, "boxes": BOXES}
CAMERA_INFO = Topic("camera_info", "sensor_msgs/msg/CameraInfo")
CAMERA_POSE = Topic("pose", "geometry_msgs/msg/PoseStamped", depth=50)
GRID = Topic("grid", "nav_msgs/msg/OccupancyGrid", depth=5)
UPDATES = Topic("_updates", "map_msgs/msg/OccupancyGridUpdate", depth=50)  # after a grid's name
CONSENSUS = Topic("consensus", "std_msgs/msg/Float64MultiArray", depth=10, reliable=False)
SHARE = Topic("share", "std_msgs/msg/Float64MultiArray", depth=5)
FLOW = Topic("flow", "std_msgs/msg/Float64MultiArray", latched=True)
MAP = Topic("map", "nav_msgs/msg/OccupancyGrid", latched=True)
KEEPOUT = replace(MAP, name="keepout_filter_mask")
POLYTOPES = Topic("polytopes", "sensor_msgs/msg/PointCloud2", depth=2)
PROBABILITIES = Topic("polytopes/probability", "std_msgs/msg/Float64MultiArray", depth=2)
MARKERS = Topic("forecast/markers", "visualization_msgs/msg/MarkerArray")
FLOW_MARKERS = Topic("flow/markers", "visualization_msgs/msg/MarkerArray")
ROBOT_MARKERS = Topic("robot/markers", "visualization_msgs/msg/MarkerArray")
DENSITY = Topic("forecast/density", "nav_msgs/msg/OccupancyGrid")
ODOM = Topic("odom", "nav_msgs/msg/Odometry", depth=20)
SCAN = Topic("scan", "sensor_msgs/msg/LaserScan", depth=4)  # two scanners may share it
GOAL = Topic("goal_pose", "geometry_msgs/msg/PoseStamped")
ROUTE = Topic("route", "nav_msgs/msg/Path")
SPEED_LIMIT = Topic("speed_limit", "nav2_msgs/msg/SpeedLimit")
PLAN = Topic("plan", "nav_msgs/msg/Path")
STATUS = Topic("status", "std_msgs/msg/String", latched=True)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", depth=10)
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")
TF = Topic("/tf", "tf2_msgs/msg/TFMessage", depth=100)
ACTIONS = ("navigate_to_pose", "follow_path")


def check_name(what: str, name: str) -> str:
    """Of a topic or a namespace, as ROS would have it."""
    if not re.fullmatch(r"(/|~/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise InputError(
            f"{what}: {name!r} is no ROS name. Its parts, between single slashes, "
            "hold only letters, digits and _, and begin with no digit"
        )
    return name


def actions_in(text: str) -> list[str]:
    names = list(dict.fromkeys(text.replace(",", " ").split()))
    for name in set(names).difference(ACTIONS):
        raise unknown_name("action", name, ACTIONS)
    return names


def goal_statuses(action: str) -> Topic:
    return Topic(f"{action}/_action/status", "action_msgs/msg/GoalStatusArray", 10, latched=True)


def cmd_vel(settings: Settings) -> Topic:
    kind = "TwistStamped" if settings.enable_stamped_cmd_vel else "Twist"
    return Topic("cmd_vel", f"geometry_msgs/msg/{kind}")


def scan_topics(settings: Settings) -> list[Topic]:
    """None, unless the scan is enabled."""
    names = dict.fromkeys(settings.scan.topics.replace(",", " ").split() or [SCAN.name])
    topics = [replace(SCAN, name=check_name("scan.topics", name)) for name in names]
    return topics if settings.scan.enabled else []


def grid_topics(settings: Settings) -> list[Topic]:
    """Where the UAVs' grids are: one topic each, or one for all to split."""
    return (
        [GRID]
        if settings.fleet.split and settings.uavs
        else [GRID.of(i) for i in range(settings.uavs)]
    )


def fleet_for(topics: Sequence[str], uavs: object = None) -> dict[str, Any]:
    """The settings that give each of these grid topics a UAV, or split a single one among many."""
    given = uavs not in (None, "")
    count = RULES["uavs"].check("uavs", uavs) if given else len(topics)
    if not topics:
        return {"uavs": count} if given else {}
    if not count or len(topics) not in (1, count):
        raise InputError(
            f"{len(topics)} grid topics do not fit {count} UAVs: only one can be split"
        )
    return {"uavs": count, "fleet.split": count > len(topics)}


def camera_for(area: Iterable[float], resolution: float) -> dict[str, Any]:
    """The settings under which one camera sees a film of this area, and the UAVs split its grid."""
    camera = {"input": "compressed", "area": list(area), "resolution": resolution}
    return {"fleet.split": True, **{f"camera.{name}": value for name, value in camera.items()}}


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    name: str
    parameters: dict[str, Any]
    remappings: tuple[tuple[str, str], ...] = ()


def cameras(
    settings: Settings,
    sim_time: bool,
    sources: Sequence[str],
    homographies: Sequence[str] = (),
    poses: Sequence[str] = (),
) -> list[NodeSpec]:
    """A camera for each of `grid_topics`. Its camera_info and pose lie beside its source topic."""
    for name, given in (("homographies", homographies), ("poses", poses)):
        if len(given) not in (0, len(sources)):
            raise InputError(f"{len(given)} {name} do not fit {len(sources)} cameras")
    specs = []
    for i, (source, grid) in enumerate(zip(sources, grid_topics(settings), strict=False)):
        plain = source.removesuffix("/compressed")
        kind = settings.camera.input if source == plain else "compressed"
        folder = plain[: plain.rfind("/") + 1]
        remappings = {
            CAMERA_INPUTS[kind].name: source,
            CAMERA_INFO.name: folder + CAMERA_INFO.name,
            CAMERA_POSE.name: poses[i] if poses else folder + CAMERA_POSE.name,
            GRID.name: grid.name,
        }
        own = {"camera.input": kind, **({"homography": homographies[i]} if homographies else {})}
        parameters = {**_parameters(settings, sim_time), **own}
        specs.append(NodeSpec("camera", f"camera_{i}", parameters, tuple(remappings.items())))
    return specs


def forecasters(settings: Settings, sim_time: bool, grids: Sequence[str] = ()) -> list[NodeSpec]:
    """The UAVs and the predictor. `grids` renames the topics of `grid_topics`, in order."""
    common = _parameters(settings, sim_time)
    remappings = tuple(zip((topic.name for topic in grid_topics(settings)), grids, strict=False))
    uavs = [
        NodeSpec("uav", f"uav_{i}", {**common, "index": i}, remappings)
        for i in range(settings.uavs)
    ]
    return [*uavs, NodeSpec("predictor", "predictor", common, _spare_map(grids))]


def stack(settings: Settings, sim_time: bool, grids: Sequence[str] = ()) -> list[NodeSpec]:
    """All that a real robot needs."""
    mpc = NodeSpec("mpc", "mpc", _parameters(settings, sim_time), _spare_map(grids))
    return [*forecasters(settings, sim_time, grids), mpc]


def on_robot(specs: Sequence[NodeSpec], topics: Mapping[str, str]) -> list[NodeSpec]:
    """The same nodes, where those that read the robot's own topics find them by these names."""
    renamed = tuple((name, topic) for name, topic in topics.items() if topic != name)
    return [
        replace(spec, remappings=(*spec.remappings, *renamed))
        if spec.executable in ("camera", "predictor", "mpc", "world", "referee")
        else spec
        for spec in specs
    ]


def beside_nav2(
    specs: Sequence[NodeSpec], actions: str, topics: Mapping[str, str]
) -> list[NodeSpec]:
    """The same nodes, with Nav2's tf topics, and an MPC that serves its actions.

    The planner has `plan`. `goal_pose` is the navigator's, unless the MPC stands in for that too.
    """
    renamed = {**topics, PLAN.name: "local_plan"}
    if "navigate_to_pose" not in actions_in(actions):
        renamed[GOAL.name] = "mpc/goal_pose"
    fitted = []
    for spec in specs:
        remappings = (*spec.remappings, ("/tf", "tf"), ("/tf_static", "tf_static"))
        if spec.executable == "mpc":
            parameters = {**spec.parameters, "actions": actions}
            fitted.append(NodeSpec("mpc", spec.name, parameters, (*remappings, *renamed.items())))
        else:
            fitted.append(replace(spec, remappings=remappings))
    return fitted


def idle_controller_server() -> list[tuple[str, str]]:
    """Remappings that leave `follow_path` to the MPC. Nav2's server stays, for its costmap."""
    parts = ("send_goal", "cancel_goal", "get_result", "feedback", "status")
    return [
        (f"controller_server:follow_path/_action/{part}", f"nav2_follow_path/_action/{part}")
        for part in parts
    ]


def simulation(settings: Settings, scene: Mapping[str, Any]) -> list[NodeSpec]:
    """The stack and a world. `scene` holds the world's own parameters; a video brings a camera."""
    world = {**_parameters(settings, True), **scene, "wait_for_stack": True}
    specs = [*stack(settings, True), NodeSpec("world", "world", world)]
    if "video" in scene and settings.uavs:
        specs += cameras(settings, True, [COMPRESSED.name], [scene["homography"]])
    return specs


def _spare_map(grids: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """A UAV's grid shows people, so it is no static map, whatever its name."""
    taken = any(name.rpartition("/")[2] == MAP.name for name in grids)
    return ((MAP.name, "static_map"),) if taken else ()


def _parameters(settings: Settings, sim_time: bool) -> dict[str, Any]:
    defaults = Settings().flat()
    changed = {name: value for name, value in settings.flat().items() if value != defaults[name]}
    return {**changed, "use_sim_time": sim_time}
