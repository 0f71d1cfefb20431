"""Settings from a profile, a user's file and single overrides, in that order."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError, unknown_name
from dkoop_ros.io.text import CONFIG, read_yaml
from dkoop_ros.koopman import Graph
from dkoop_ros.models import LIFTINGS
from dkoop_ros.settings import Settings

DEEPEST = 5


def load_settings(
    profile: str = "default",
    params_file: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    profiles = {path.stem: path for path in CONFIG.glob("*.yaml")}
    if profile not in profiles:
        raise unknown_name("profile", profile, profiles)
    settings = Settings()
    for path in [profiles[profile], *([Path(params_file)] if params_file else [])]:
        content = read_yaml(path)
        try:
            given: dict[str, Any] = {}
            for name, value in _flatten(content):
                settings = settings.updated({name: value})
                if given.setdefault(name, settings.flat()[name]) != settings.flat()[name]:
                    raise InputError(f"{name} is given twice, with different values")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    settings = settings.updated(overrides or {})
    for name in ("learner.load_from", "learner.save_to"):  # a node may start in another folder
        if file := settings.flat()[name]:
            settings = settings.updated({name: os.path.abspath(os.path.expanduser(file))})
    Graph.parse(settings.fleet.graph, settings.uavs)
    LIFTINGS[settings.learner.lifting].check(settings)
    return settings


def _flatten(
    content: dict[Any, Any], path: tuple[str, ...] = (), depth: int = 0
) -> Iterator[tuple[str, Any]]:
    """Dotted names and values. What stands above `ros__parameters` names nodes, and is dropped."""
    for key, value in content.items():
        name = str(key).strip().lower()
        if isinstance(value, dict) and value and depth < DEEPEST:
            yield from _flatten(
                value, () if name == "ros__parameters" else (*path, name), depth + 1
            )
        elif name not in ("use_sim_time", "ros__parameters"):  # the front end chooses the clock
            yield ".".join((*path, name)), value
