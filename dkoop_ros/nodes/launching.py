"""What the launch files share. Only `ros2 launch` imports this."""

from collections.abc import Callable, Mapping
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.settings import Rule

Arguments = Mapping[str, tuple[str, str]]  # default and description by name

COMMON: Arguments = {
    "uavs": ("", "Number of UAVs; empty leaves it to the settings"),
    "profile": ("default", "default or paper"),
    "params_file": ("", "A YAML file of settings, laid over the profile"),
    "namespace": ("", "Namespace of all nodes and topics"),
    "rviz": ("false", "Also start RViz 2"),
}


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


def actions(specs: list[NodeSpec], values: Mapping[str, str]) -> list[Any]:
    """The nodes, and RViz if it was asked for."""
    namespace = values["namespace"] or None
    nodes = [
        Node(
            package="dkoop_ros",
            executable=spec.executable,
            name=spec.name,
            namespace=namespace,
            parameters=[spec.parameters],
            remappings=list(spec.remappings),
            output="screen",
            on_exit=Shutdown() if spec.executable == "world" else None,
        )
        for spec in specs
    ]
    if flag(values, "rviz"):
        view = ["-d", f"{get_package_share_directory('dkoop_ros')}/rviz/dkoop.rviz"]
        clock = {"use_sim_time": specs[0].parameters["use_sim_time"]}
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=view,
                parameters=[clock],
            )
        )
    return nodes
