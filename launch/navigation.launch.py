"""Nav2 as it comes, with the stack to follow its paths. See docs/nav2.md."""

import os
from pathlib import Path
from typing import Any

from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace, SetRemap

from dkoop_ros.errors import InputError
from dkoop_ros.files import nav2
from dkoop_ros.nodes import layout
from dkoop_ros.tools.files.maps import read_map
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.runner import launching

ARGUMENTS = {
    **launching.SENSORS,
    "nav2_params": ("", "Nav2's parameter file; empty is the stock one"),
    "map": ("", "A map_server YAML file, to start map_server and AMCL with; or a scenario's map"),
    "scenario": ("", "A scenario's name or file, to simulate the robot and the UAVs' cameras"),
}


def build(values: dict[str, str]) -> list[Any]:
    bringup = launching.share_of("nav2_bringup", "navigation.launch.py")
    file = Path(values["nav2_params"] or bringup / "params" / "nav2_params.yaml")
    parameters, area = nav2.read_parameters(file, values["namespace"]), None
    values = launching.with_nav2_topics(values, parameters)
    values["params_file"] = values["params_file"] or str(file)
    robot = nav2.settings_of(parameters, os.environ.get("ROS_DISTRO", ""))
    if values["scenario"]:
        if values["topics"] or values["cameras"]:
            raise InputError("a scenario makes its own grids: give no topics or cameras")
        scene: dict[str, Any] = {name: values[name] for name in ("scenario", "map")}
        settings, area = launching.configure(values, defaults=robot), load_scene(**scene).area
        specs = layout.simulation(settings, {**scene, "nav2": True, "scan.enabled": True})
    else:
        settings, specs = launching.stack(values, defaults=robot)
    specs = layout.beside_nav2(specs, "follow_path", {"cmd_vel": "cmd_vel_nav"})

    common = {
        "namespace": values["namespace"],
        "params_file": launching.temporary_yaml(parameters, ".yaml"),
        "use_sim_time": str(specs[0].parameters["use_sim_time"]),
    }
    files = {"navigation_launch.py": common}
    if values["map"] and not values["scenario"]:
        read_map(Path(values["map"]))  # a bad file stops the launch before any node starts
        files["localization_launch.py"] = {**common, "map": os.path.abspath(values["map"])}
    theirs = [
        *([PushRosNamespace(values["namespace"])] if values["namespace"] else []),
        *(SetRemap(*rule) for rule in layout.idle_controller_server()),
        *(
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(bringup / "launch" / name)),
                launch_arguments=arguments.items(),
            )
            for name, arguments in files.items()
        ),
    ]
    return [*launching.actions(specs, settings, values, area), GroupAction(theirs)]


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
