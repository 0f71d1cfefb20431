"""A scenario in Gazebo, with ros_gz_bridge and the whole stack. It ends with a report."""

import atexit
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess
from launch_ros.actions import Node

from dkoop_ros.errors import InputError
from dkoop_ros.tools.files.scenarios import BUILT_IN, load_scene
from dkoop_ros.tools.gazebo import wiring
from dkoop_ros.tools.gazebo.world import write_world
from dkoop_ros.tools.runner import launching

HARMONIC = 8  # its version of gz-sim
INSTALL = "Install both with: sudo apt install ros-$ROS_DISTRO-ros-gz"
HAS_SCREEN = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
ARGUMENTS = {
    "scenario": (BUILT_IN, "A scenario's name or file"),
    "map": ("", "A map_server YAML file, in place of the scenario's own"),
    "gui": (str(HAS_SCREEN).lower(), "Also open Gazebo's window"),
    "out": ("runs/gazebo", "The folder for the report"),
}


def check_installation() -> None:
    needs = "gazebo.launch.py needs Gazebo Harmonic or later, and ros_gz_bridge"
    if not shutil.which("gz"):
        raise InputError(f"{needs}: there is no command `gz`. {INSTALL}")
    versions = subprocess.run(["gz", "sim", "--versions"], capture_output=True, text=True).stdout
    major = versions.partition(".")[0]
    if not major.isdigit() or int(major) < HARMONIC:
        raise InputError(f"{needs}: `gz sim` is absent, or older than {HARMONIC}. {INSTALL}")
    try:
        launching.share_of("ros_gz_bridge", needs)
    except InputError:
        raise InputError(f"{needs}: the bridge is not installed. {INSTALL}") from None


def build(values: dict[str, str]) -> list[Any]:
    check_installation()
    settings = launching.configure(values, defaults=wiring.DEFAULTS)
    wiring.check(settings)
    source = {name: values[name] for name in ("scenario", "map")}
    scene = load_scene(source["scenario"], map=source["map"], seed=settings.world.seed)
    folder = Path(tempfile.mkdtemp(prefix="dkoop_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)

    # Gazebo's own topics stay on this machine, and apart from those of any other run.
    private = {"GZ_PARTITION": folder.name, "GZ_IP": "127.0.0.1"}
    commands = {"gazebo": ["-s", "-r", str(write_world(scene, settings, folder))]}
    commands["gazebo"] += [] if HAS_SCREEN else ["--headless-rendering"]
    commands |= {"gazebo_gui": ["-g"]} if launching.flag(values, "gui") else {}
    gazebo = [
        ExecuteProcess(
            cmd=["gz", "sim", *words],
            name=name,
            additional_env=private,
            output="screen",
            on_exit=launching.needed(name),
        )
        for name, words in commands.items()
    ]
    bridges = wiring.bridges(settings, launching.renamed_topics(values))
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        namespace=values["namespace"] or None,
        parameters=[{"config_file": launching.temporary_yaml(bridges, ".yaml")}],
        ros_arguments=["--log-level", "warn"],
        additional_env=private,
        on_exit=launching.needed("ros_gz_bridge"),
    )
    specs = wiring.nodes(scene, settings, {**source, "out": os.path.abspath(values["out"])})
    return [bridge, *launching.actions(specs, settings, values, scene.area), *gazebo]


def generate_launch_description() -> Any:
    return launching.describe(ARGUMENTS, build)
