"""What each `dkoop` command does. Each checks all its input first, and returns its report."""

import itertools
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.io.scenarios import load_scene
from dkoop_ros.io.tracks import crowd_scene, read_episodes, read_tracks
from dkoop_ros.nodes.layout import fleet_for
from dkoop_ros.settings import Rule, Settings
from dkoop_ros.sim import episode
from dkoop_ros.sim.trip import Trip


def simulate(arguments: Namespace) -> Path:
    settings = _settings(arguments)
    scene = load_scene(**_source(arguments), seed=settings.world.seed)
    folder = _folder(arguments)
    return _finish(folder, episode.simulate(scene, settings), settings)


def demo(arguments: Namespace) -> Path:
    from dkoop_ros.nodes import demo as nodes

    settings, source = _settings(arguments), _source(arguments)
    scene, folder = load_scene(**source, seed=settings.world.seed), _folder(arguments)
    names = itertools.chain(["bag"], (f"bag_{n}" for n in itertools.count(2)))
    bag = next(folder / name for name in names if not os.path.lexists(folder / name))
    trip = nodes.demo(scene, source, settings, bag if arguments.record else None)
    if arguments.record:
        print(f"Bag: {bag}")
    return _finish(folder, trip, settings)


def replay(arguments: Namespace) -> Path:
    from dkoop_ros.io.bags import Bag
    from dkoop_ros.studies import replay as study

    bag = Bag(arguments.bag)
    topics = bag.grid_topics(" ".join(arguments.topics).replace(",", " ").split())
    settings = load_settings(arguments.profile, arguments.params, fleet_for(topics, arguments.uavs))
    rate = arguments.rate and Rule(float, low=0.05, high=50).check("--rate", arguments.rate)
    return study.replay(bag, topics, settings, _folder(arguments), rate)


def navigation(arguments: Namespace) -> Path:
    from dkoop_ros.studies.navigation import evaluate_navigation

    model = {}
    if arguments.forecast == "paper":
        arguments.profile = "paper"
    elif arguments.forecast:
        model = {"forecast.model": arguments.forecast}
    settings = _settings(arguments, model)
    return evaluate_navigation(read_episodes(arguments.episodes), settings, _folder(arguments))


def forecast(arguments: Namespace) -> Path:
    from dkoop_ros.studies.accuracy import evaluate_forecast

    settings, path = _settings(arguments), arguments.tracks
    scene = crowd_scene(path.name, read_tracks(path), 0, (0, 0), (0, 0))
    return evaluate_forecast(scene, settings, _folder(arguments))


def paper(arguments: Namespace) -> Path:
    from dkoop_ros.studies.paper import reproduce

    seeds = Rule(int, low=1, high=1000).check("--seeds", arguments.seeds)
    return reproduce(_folder(arguments), seeds)


def bench(arguments: Namespace) -> Path:
    from dkoop_ros.studies import bench as study

    if arguments.soak:
        minutes = Rule(float, low=0.1, high=1440).check("--soak", arguments.soak)
        return study.soak(_folder(arguments), minutes)
    return study.bench(_folder(arguments), arguments.quick)


def _settings(arguments: Namespace, more: dict[str, Any] | None = None) -> Settings:
    flags = {"uavs": arguments.uavs, "world.noise": arguments.noise, "world.seed": arguments.seed}
    given = {name: value for name, value in flags.items() if value is not None}
    return load_settings(arguments.profile, arguments.params, {**given, **(more or {})})


def _source(arguments: Namespace) -> dict[str, Any]:
    """Where the scene is, in terms that hold in any working folder."""
    trip = {name: getattr(arguments, name) for name in ("at", "start", "goal")}
    if [value is not None for value in trip.values()] != 3 * [arguments.tracks is not None]:
        raise InputError("--tracks, --at, --start and --goal go together")
    if arguments.tracks:
        return {"tracks": os.path.abspath(arguments.tracks), **trip}
    scenario = arguments.scenario or ""
    return {"scenario": os.path.abspath(scenario) if os.path.isfile(scenario) else scenario}


def _folder(arguments: Namespace) -> Path:
    """The output folder, made if need be. Nothing in it is ever removed."""
    folder: Path = arguments.out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the folder {folder}")
    return folder


def _finish(folder: Path, trip: Trip, settings: Settings) -> Path:
    from dkoop_ros.io.runs import write_run

    print(trip.outcome(), flush=True)
    return write_run(folder, trip, settings)
