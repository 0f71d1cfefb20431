"""What the launch files share. Only `ros2 launch` imports this."""

import atexit
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_share_directory,
)
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, RunError
from dkoop_ros.files import nav2
from dkoop_ros.files.homographies import read_homography
from dkoop_ros.files.models import load_model
from dkoop_ros.files.profiles import load_settings, node_parameters
from dkoop_ros.nodes import layout
from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.settings import Rule, Settings
from dkoop_ros.tools.runner import rviz

Arguments = Mapping[str, tuple[str, str]]  # default and description by name

COMMON: Arguments = {
    "uavs": ("", "Number of UAVs, or 0 with a scan; empty leaves it to the settings"),
    "scan": (
        "",
        "The laser scan's topic, or several between commas; empty leaves it to the settings",
    ),
    "profile": ("default", "default or paper"),
    "params_file": ("", "A YAML file of settings, laid over the profile"),
    "map_topic": ("map", "The static map's topic; without a map, nothing need publish on it"),
    "namespace": ("", "Namespace of all nodes and topics"),
    "rviz": ("false", "Also start RViz 2"),
}
SENSORS: Arguments = {
    "topics": ("", "The grid topics, with commas between; empty is uav_0/grid and so on"),
    "cameras": ("", "In place of grids: image or detection topics, each for a camera node"),
    "homographies": ("", "A homography file for each camera; empty takes camera_info and a pose"),
    "poses": ("", "A pose topic for each camera; empty is `pose`, beside its image"),
    "odom": ("", "The odometry's topic; empty is `odom`, or the one in Nav2's parameters"),
    "use_sim_time": ("false", "Take the time from /clock"),
}
SPARED = ("uav", "camera")  # the fleet goes on without some of these
REFUSED = 2  # the exit code of a node that cannot take its parameters


def describe(
    arguments: Arguments, build: Callable[[dict[str, str]], list[Any]]
) -> LaunchDescription:
    """Declares the arguments, and calls `build` with their values when the launch starts."""
    arguments = {**COMMON, **arguments}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]

    def start(context: Any) -> list[Any]:
        return build({name: context.launch_configurations[name] for name in arguments})

    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def flag(values: Mapping[str, str], name: str) -> bool:
    return bool(Rule(bool).check(name, values[name]))


def names(values: Mapping[str, str], argument: str) -> list[str]:
    """The topics in an argument, checked."""
    return [
        layout.check_name(argument, name) for name in values[argument].replace(",", " ").split()
    ]


def share_of(package: str, user: str) -> Path:
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        raise InputError(f"{user} needs the package {package}, which is not installed") from None


def temporary_yaml(content: object, suffix: str) -> str:
    """The name of a file that lasts as long as the launch."""
    with tempfile.NamedTemporaryFile("w", prefix="dkoop_", suffix=suffix, delete=False) as file:
        yaml.safe_dump(content, file)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name


def configure(
    values: Mapping[str, str], topics: Sequence[str] = (), defaults: Mapping[str, Any] | None = None
) -> Settings:
    """The settings for a fleet that reads these topics."""
    fleet = layout.fleet_for(topics, values["uavs"])
    scans = names(values, "scan")
    scan: dict[str, Any] = {"scan.enabled": True} if scans else {}
    if scans:  # a single one is a remapping of `scan`
        scan["scan.topics"] = ",".join(scans) if len(scans) > 1 else ""
    settings = load_settings(values["profile"], values["params_file"], fleet | scan, defaults)
    load_model(settings)  # a bad file stops the launch before any node starts
    return settings


def with_nav2_topics(values: Mapping[str, str], parameters: Mapping[str, Any]) -> dict[str, str]:
    """With the topics that Nav2's parameters name, where no argument does."""
    named = nav2.topics_of(parameters)
    return {**values, **{name: values.get(name) or topic for name, topic in named.items()}}


def stack(
    values: Mapping[str, str], defaults: Mapping[str, Any] | None = None
) -> tuple[Settings, list[NodeSpec]]:
    """All that a real robot needs, by the arguments SENSORS."""
    topics, cameras, poses = (names(values, name) for name in ("topics", "cameras", "poses"))
    files = [name.strip() for name in values["homographies"].split(",") if name.strip()]
    if topics and cameras:
        raise InputError("give topics or cameras, not both")
    for file in files:
        read_homography(Path(file))
    settings = configure(values, topics or cameras, defaults)
    sim_time = flag(values, "use_sim_time")
    specs = layout.cameras(settings, sim_time, cameras, files, poses)
    return settings, [*layout.stack(settings, sim_time, topics), *specs]


def renamed_topics(values: Mapping[str, str]) -> dict[str, str]:
    """The robot's own names for its topics, by their usual ones."""
    renamed = layout.ODOM.name, layout.SPEED_LIMIT.name
    own = {name: values[name] for name in renamed if values.get(name)}
    own |= {layout.SCAN.name: scans[0]} if len(scans := names(values, "scan")) == 1 else {}
    own |= {layout.MAP.name: values["map_topic"]} if values["map_topic"] else {}
    return {name: layout.check_name(name, topic) for name, topic in own.items()}


def actions(
    specs: list[NodeSpec],
    settings: Settings,
    values: Mapping[str, str],
    area: Array | None = None,
    shown: Mapping[str, str] | None = None,
) -> list[Any]:
    """The nodes, and RViz if it was asked for: on this area, and with these topics renamed."""
    namespace = values["namespace"].rstrip("/")
    if namespace:
        layout.check_name("namespace", namespace)
    specs = layout.on_robot(specs, renamed_topics(values))
    place = {"namespace": values["namespace"] or None}
    viewers = []
    if flag(values, "rviz"):
        shipped = share_of("dkoop_ros", "rviz:=true") / "rviz" / "dkoop.rviz"
        view = yaml.safe_load(shipped.read_text(encoding="utf-8"))
        viewers = [_rviz(rviz.fitted(view, settings, specs, area, shown), specs[0], place)]
    alive, file = list(specs), values["params_file"]
    nodes = [
        Node(
            package="dkoop_ros",
            executable=spec.executable,
            name=spec.name,
            parameters=[{**node_parameters(file, spec.executable, spec.name), **spec.parameters}],
            remappings=list(spec.remappings),
            output="screen",
            on_exit=_watch(spec, alive),
            **place,
        )
        for spec in specs
    ]
    return [*nodes, *viewers]


def needed(name: str) -> Callable[[Any, Any], Any]:
    """What the end of a process brings about: that of the launch, with an error if it failed."""

    def ended(event: Any, context: Any) -> Any:
        if event.returncode and not context.is_shutdown:
            raise RunError(f"{name} has ended with exit code {event.returncode}")
        return None if context.is_shutdown else Shutdown(reason=f"{name} has ended")

    return ended


def _watch(spec: NodeSpec, alive: list[NodeSpec]) -> Callable[[Any, Any], Any]:
    def ended(event: Any, context: Any) -> Any:
        alive.remove(spec)
        others = any(other.executable == spec.executable for other in alive)
        if spec.executable not in SPARED or not others or event.returncode == REFUSED:
            return needed(spec.name)(event, context)
        if event.returncode and not context.is_shutdown:
            get_logger().error(f"{spec.name} has died: its ground is unobserved from now on")
        return None

    return ended


def _rviz(view: Mapping[str, Any], first: NodeSpec, place: Mapping[str, Any]) -> Any:
    share_of("rviz2", "rviz:=true")
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", temporary_yaml(view, ".rviz")],
        parameters=[{"use_sim_time": first.parameters["use_sim_time"]}],
        remappings=[pair for pair in first.remappings if pair[0].startswith("/tf")],
        **place,
    )
