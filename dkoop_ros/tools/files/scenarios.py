"""Scenario files. Their format is in docs/files.md."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, unknown_name
from dkoop_ros.files.text import CONFIG, read_yaml
from dkoop_ros.settings import RULES, CameraSettings, Rule
from dkoop_ros.tools.files.episodes import CrowdFiles, RecordedCrowd
from dkoop_ros.tools.files.maps import read_map
from dkoop_ros.tools.sim.crowds import Patrol, Scripted, wanderers
from dkoop_ros.tools.sim.detector import DetectorErrors
from dkoop_ros.tools.sim.scene import Box, Scene
from dkoop_ros.tools.sim.site import Site

BUILT_IN = "plaza"
_NUMBERS = {
    "resolution": Rule(float, low=0.02, high=2),
    "period": Rule(float, low=0.05, high=1),
    "sigma": Rule(float, low=0.05, high=2),
    "time_limit": Rule(float, low=1, high=3600),
    "heading": Rule(float, low=-7, high=7),
}
_SPEED, _SIZE = Rule(float, low=0, high=20), Rule(float, low=0.01, high=1000)


def load_scene(
    scenario: str = "",
    tracks: str = "",
    at: float = 0.0,
    start: Sequence[float] = (),
    goal: Sequence[float] = (),
    seed: int = 0,
    camera: CameraSettings | None = None,
    **options: Any,
) -> Scene:
    """An episode through a track file, a scenario file, or a scenario of the package by its name.

    `options` go with tracks: any of episodes.OPTIONS. A `map` also replaces a scenario's own.
    """
    if tracks:
        if len(start) != 2 or len(goal) != 2:
            raise InputError("a track file needs a start and a goal, each as x and y")
        crowd = RecordedCrowd(CrowdFiles.named(tracks, **options), camera or CameraSettings())
        return crowd.episode(Path(tracks).name, at, start, goal)
    site = options.pop("map", None)
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"{given[0]} needs a track file, which gives the area and the score")
    shipped = {path.stem: path for path in (CONFIG / "scenarios").glob("*.yaml")}
    path = shipped.get(scenario or BUILT_IN, Path(scenario))
    if not (path.exists() or path.suffix or len(path.parts) > 1):
        raise unknown_name("scenario", scenario, shipped)
    content = read_yaml(path)
    given_site = read_map(Path(site)) if site else None
    try:
        return _scene(path, content, seed, given_site)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _scene(file: Path, content: Any, seed: int, site: Site | None) -> Scene:
    optional = ["area", "map", "people", "wanderers", "walls", "vehicles", "detector", *_NUMBERS]
    optional += ["route", "escort"]
    content = _block("the scenario", content, ["start", "goal"], optional)
    if not site and "map" in content:
        name = Rule(str).check("map", content["map"]).replace("\\", "/")
        shipped = {path.stem: path for path in (CONFIG / "maps").glob("*.yaml")}
        site = read_map(shipped.get(name, file.parent / name))
    if not site and "area" not in content:
        raise InputError("the scenario has no 'area', and no 'map' to give one")
    area = site.area if site and "area" not in content else _area("area", content["area"])
    walkers = list(_items(content, "people", ["path"], ["speed", "lead"]))
    patrols = [_patrol(*item) for item in walkers]
    hidden = tuple(number for number, item in enumerate(walkers) if _hidden(*item))
    crowd = _block("wanderers", content.get("wanderers", {"count": 0}), ["count"], ["speed"])
    count = Rule(int, low=0, high=10_000).check("wanderers.count", crowd["count"])
    orbits = wanderers(area, count, _SPEED.check("wanderers.speed", crowd.get("speed", 1)), seed)

    boxes = []
    for place, wall in _items(content, "walls", ["path"], ["width"]):
        path = _patrol(place, wall).path
        width = _SIZE.check(f"{place}.width", wall.get("width", 0.2))
        for a, b in zip(path[:-1], path[1:], strict=True) if len(path) > 1 else [(path[0],) * 2]:
            middle = Patrol((a + b)[None] / 2)
            boxes.append(
                Box(middle, math.dist(a, b) + width, width, _bearing(b - a), _hidden(place, wall))
            )
    for place, car in _items(content, "vehicles", ["path", "length", "width"], ["speed", "lead"]):
        patrol = _patrol(place, car)
        length, width = (_SIZE.check(f"{place}.{key}", car[key]) for key in ("length", "width"))
        angle = _bearing(patrol.path[-1] - patrol.path[0])
        boxes.append(Box(patrol, length, width, angle, _hidden(place, car)))

    numbers = {k: rule.check(k, content[k]) for k, rule in _NUMBERS.items() if k in content}
    start, goal = (_numbers(key, content[key], 2) for key in ("start", "goal"))
    given = _block("detector", content.get("detector", {}), [], list(vars(DetectorErrors())))
    errors = DetectorErrors(
        **{key: RULES[f"world.{key}"].check(f"detector.{key}", given[key]) for key in given}
    )
    people = Scripted(tuple(patrols), orbits)
    parts: dict[str, Any] = {
        "boxes": tuple(boxes),
        "errors": errors,
        "hidden": hidden,
        "site": site,
        "route": _points("route", content["route"]) if "route" in content else None,
        "escort": _area("escort", content["escort"]) if "escort" in content else None,
    }
    return Scene(file.stem, area, people, start, goal, **parts, **numbers)


def _block(place: str, block: Any, needed: list[str], optional: list[str]) -> dict[str, Any]:
    if not isinstance(block, dict):
        raise InputError(f"{place} must be a block with {', '.join(needed or optional)}")
    block = {str(key).strip().lower(): value for key, value in block.items()}
    for key in block:
        if key not in needed + optional:
            raise unknown_name(f"key in {place}:", key, needed + optional)
    for key in needed:
        if key not in block:
            raise InputError(f"{place} has no {key!r}")
    return block


def _items(
    content: Mapping[str, Any], key: str, needed: list[str], optional: list[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    items = content.get(key) or []
    if not isinstance(items, list):
        raise InputError(f"{key} must be a list")
    for i, item in enumerate(items):
        yield f"{key}[{i}]", _block(f"{key}[{i}]", item, needed, [*optional, "hidden"])


def _hidden(place: str, item: Mapping[str, Any]) -> bool:
    return bool(Rule(bool).check(f"{place}.hidden", item.get("hidden", False)))


def _area(place: str, value: Any) -> Array:
    area = _numbers(place, value, 4)
    if (area[2:] <= area[:2]).any():
        form = "[x_min, y_min, x_max, y_max], with each max above its min"
        raise InputError(f"{place} must be {form}")
    return area


def _points(place: str, value: Any) -> Array:
    if not isinstance(value, list) or not value:
        raise InputError(f"{place} must be a list of points, as [[0, 0], [5, 0]]")
    return np.array([_numbers(f"a point of {place}", point, 2) for point in value])


def _patrol(place: str, item: Mapping[str, Any]) -> Patrol:
    path = _points(f"{place}.path", item["path"])
    speed = _SPEED.check(f"{place}.speed", item.get("speed", 1))
    return Patrol(path, speed, Rule(float).check(f"{place}.lead", item.get("lead", 0)))


def _numbers(place: str, value: Any, count: int) -> Array:
    numbers = Rule(tuple).check(place, value)
    if len(numbers) != count:
        raise InputError(f"{place} must hold {count} numbers, not {len(numbers)}")
    return np.array(numbers)


def _bearing(vector: Array) -> float:
    return math.atan2(vector[1], vector[0])
