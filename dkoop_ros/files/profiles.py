"""Settings from a profile, a user's file and single overrides, in that order."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError, unknown_name, warn
from dkoop_ros.files.text import CONFIG, read_yaml
from dkoop_ros.geometry.footprint_text import read_corners
from dkoop_ros.koopman import Graph
from dkoop_ros.prediction.pixels.lifting import check_lifting
from dkoop_ros.settings import RULES, Rule, Settings

DEEPEST = 8
OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")  # prefixes of names
# The parameters of single nodes, which a file may hold beside the settings.
OF_NODES = {
    "camera": ("homography",),
    "uav": ("index",),
    "predictor": ("listen_to",),
    "mpc": ("goal", "actions", "action_patience"),
    "referee": ("scenario", "map", "out"),
    "world": (
        *(
            "scenario",
            "tracks",
            "at",
            "start",
            "goal",
            "fps",
            "detections",
            "video",
            "homography",
            "map",
        ),
        *("scale", "columns", "wait_for_stack", "watchers", "nav2"),
    ),
}
_NOT_SETTINGS = {"profile", "params_file", *(name for own in OF_NODES.values() for name in own)}
_LISTS = ("goal", "start", "listen_to")
# Nav2's collision monitor has a `scan.enabled` too.
_DISTINCTIVE = {"uavs", *(name for name in RULES if "." in name)} - {"scan.enabled"}
_SURELY_OURS = re.compile(r"|\*+|mpc|predictor|uav(_\d+)?")  # as the last part of a section's name


def load_settings(
    profile: str = "default",
    params_file: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Settings:
    """A profile that the file names, as a parameter dump does, replaces the default one.

    `defaults` replace the built-in values, below the profile.
    """
    own = _entries(Path(params_file)) if params_file else []
    if profile == "default":
        profile = next((str(value) for _, name, value in own if name == "profile"), profile)
    profiles = {path.stem: path for path in CONFIG.glob("*.yaml")}
    if profile not in profiles:
        raise unknown_name("profile", profile, profiles)
    settings = Settings().updated(defaults or {})
    if "robot.radius" in {*(name for _, name, _ in own), *(overrides or {})}:  # it beats a default
        settings = settings.updated({"robot.footprint": ""})
    for path, entries in ((profiles[profile], _entries(profiles[profile])), (params_file, own)):
        try:
            settings = _laid_over(settings, entries)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    settings = settings.updated(overrides or {})
    for name in ("learner.load_from", "learner.save_to"):  # a node may start in another folder
        if file := settings.flat()[name]:
            settings = settings.updated({name: os.path.abspath(os.path.expanduser(file))})
    if settings.uavs:
        Graph.parse(settings.fleet.graph, settings.uavs)
    elif not settings.scan.enabled:
        raise InputError("with uavs 0 nothing sees the ground: set scan.enabled, or uavs from 1")
    check_lifting(settings)
    if settings.robot.min_speed > settings.robot.max_speed:
        raise InputError("robot.min_speed is above robot.max_speed")
    body = settings.robot.body
    if not body.is_disc and body.distance(read_corners(settings.robot.footprint)).min() < -1e-3:
        warn("robot.footprint is concave, so its convex hull is used")
    return settings


def node_parameters(params_file: str, kind: str, node: str) -> dict[str, Any]:
    """What a file gives of one node's own parameters, in its section or in one for all."""
    found = {}
    for section, name, value in _entries(Path(params_file)) if params_file else []:
        if name in OF_NODES[kind] and (section == node or not section.strip("*")):
            found[name] = Rule(tuple).check(name, value) if name in _LISTS else value
    return {name: value for name, value in found.items() if value not in ((), "", None)}


def _laid_over(settings: Settings, entries: list[tuple[str, str, Any]]) -> Settings:
    given: dict[str, Any] = {}
    for _, name, value in entries:
        if name not in _NOT_SETTINGS:
            settings = settings.updated({name: value})
            if given.setdefault(name, settings.flat()[name]) != settings.flat()[name]:
                raise InputError(f"{name} is given twice, with different values")
    return settings


def _entries(path: Path) -> list[tuple[str, str, Any]]:
    """The node, dotted name and value of all that is meant for the stack.

    A section is another package's if it holds an unknown name, and none that only we would use.
    """
    sections: dict[tuple[str, ...], list[tuple[str, Any]]] = {}
    for section, name, value in _flatten(read_yaml(path)):
        if not name.startswith(OF_ROS):  # the front end chooses the clock
            sections.setdefault(section, []).append((name, value))
    entries = []
    for section, pairs in sections.items():
        node, names = "/".join(section).rpartition("/")[2], {name for name, _ in pairs}
        ours = _SURELY_OURS.fullmatch(node) or names & _DISTINCTIVE
        if ours or names <= {*RULES, *_NOT_SETTINGS}:
            entries += [(node, name, value) for name, value in pairs]
    return entries


def _flatten(
    content: dict[Any, Any], section: tuple[str, ...] = (), path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], str, Any]]:
    """The section, which is what stands above `ros__parameters`, the dotted name, and the value."""
    for key, value in content.items():
        name = str(key).strip().lower()
        if name == "ros__parameters" and not section:
            if isinstance(value, dict):
                yield from _flatten(value, path or ("",))
        elif isinstance(value, dict) and value and len(path) < DEEPEST:
            yield from _flatten(value, section, (*path, name))
        else:
            yield section, ".".join((*path, name)), value
