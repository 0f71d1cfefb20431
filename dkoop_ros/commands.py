"""What each `dkoop` command does. Each checks all its input first, and returns its report."""

import itertools
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.io.episodes import SENSING, read_episodes
from dkoop_ros.io.models import learned_by, load_model, save_model
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.io.scenarios import load_scene
from dkoop_ros.nodes.layout import GRID, camera_for, fleet_for
from dkoop_ros.settings import FRAME_RATE, RULES, Rule, Settings
from dkoop_ros.sim import episode
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.trip import Trip

FILMS = (".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".webm")


def simulate(arguments: Namespace) -> Path:
    settings = _settings(arguments)
    scene = load_scene(**_source(arguments), seed=settings.world.seed, camera=settings.camera)
    folder, fleet = _folder(arguments), Fleet(settings, load_model(settings))
    report = _finish(folder, episode.simulate(scene, settings, fleet=fleet), settings)
    save_model(settings, learned_by(fleet.members))
    return report


def demo(arguments: Namespace) -> Path:
    from dkoop_ros.nodes import demo as nodes

    settings, source = _settings(arguments), _source(arguments)
    scene = load_scene(**source, seed=settings.world.seed, camera=settings.camera)
    if arguments.video:
        settings = settings.updated(camera_for(scene.area, scene.resolution))
    folder = _folder(arguments)
    names = itertools.chain(["bag"], (f"bag_{n}" for n in itertools.count(2)))
    bag = next(folder / name for name in names if not os.path.lexists(folder / name))
    trip = nodes.demo(scene, source, settings, bag if arguments.record else None)
    if arguments.record:
        print(f"Bag: {bag}")
    return _finish(folder, trip, settings)


def replay(arguments: Namespace) -> Path:
    from dkoop_ros.studies import replay as study
    from dkoop_ros.studies import sources

    wanted = " ".join(arguments.topics).replace(",", " ").split()
    rate = arguments.rate and Rule(float, low=0.05, high=50).check("--rate", arguments.rate)

    def configured(topics: list[str]) -> Settings:
        return _load(arguments, fleet_for(topics, arguments.uavs))

    if arguments.homography:
        if wanted:
            raise InputError("--topics is for a bag, and --homography for a film")
        settings = configured([GRID.name])
        fps = arguments.fps and FRAME_RATE.check("--fps", arguments.fps)
        source = sources.from_film(arguments.bag, Path(arguments.homography), fps, settings)
    elif arguments.fps or arguments.bag.suffix.lower() in FILMS:
        raise InputError(
            f"{arguments.bag}: a film needs --homography FILE, and only it takes --fps"
        )
    else:
        from dkoop_ros.io.bags import Bag

        bag = Bag(arguments.bag)
        topics = bag.grid_topics(wanted)
        settings = configured(topics)
        source = sources.from_bag(bag, topics, settings)
    return study.replay(source, settings, _folder(arguments), rate)


def navigation(arguments: Namespace) -> Path:
    from dkoop_ros.studies.navigation import evaluate_navigation

    model = {}
    if arguments.forecast == "paper":
        arguments.profile = "paper"
    elif arguments.forecast:
        model = {"forecast.model": arguments.forecast}
    settings = _settings(arguments, model)
    scenes = read_episodes(arguments.episodes, settings.camera)
    return evaluate_navigation(scenes, settings, _folder(arguments))


def sensitivity(arguments: Namespace) -> Path:
    from dkoop_ros.studies.sensitivity import evaluate_sensitivity

    settings, every = _settings(arguments), Rule(int, low=1).check("--every", arguments.every)
    given = {"miss_rate": arguments.miss_rates, "position_error": arguments.position_errors}
    levels = {
        name: [RULES[f"world.{name}"].check(name, level) for level in given[name]] for name in given
    }
    scenes = read_episodes(arguments.episodes, settings.camera)[::every]
    return evaluate_sensitivity(scenes, levels, settings, _folder(arguments))


def forecast(arguments: Namespace) -> Path:
    from dkoop_ros.studies.accuracy import evaluate_forecast

    settings, source = _settings(arguments), {"scenario": arguments.scenario}
    if arguments.tracks:
        source = {"tracks": str(arguments.tracks), "start": (0, 0), "goal": (0, 0)}
    source |= _sensing(arguments)
    scene = load_scene(**source, seed=settings.world.seed, camera=settings.camera)
    return evaluate_forecast(scene, settings, _folder(arguments), arguments.ablate)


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
    return _load(arguments, {**given, **(more or {})})


def _load(arguments: Namespace, overrides: dict[str, Any]) -> Settings:
    settings = load_settings(arguments.profile, arguments.params, overrides)
    if settings.learner.save_to and "episodes" in arguments:
        raise InputError("learner.save_to is for one run, and each episode is a run of its own")
    load_model(settings)  # a file that does not fit is refused before any work
    return settings


def _source(arguments: Namespace) -> dict[str, Any]:
    """Where the scene is, in terms that hold in any working folder."""
    trip = {name: getattr(arguments, name) for name in ("at", "start", "goal")}
    if [value is not None for value in trip.values()] != 3 * [arguments.tracks is not None]:
        raise InputError("--tracks, --at, --start and --goal go together")
    if arguments.tracks:
        return {"tracks": os.path.abspath(arguments.tracks), **trip, **_sensing(arguments)}
    scenario = arguments.scenario or ""
    scenario = os.path.abspath(scenario) if os.path.isfile(scenario) else scenario
    return {"scenario": scenario, **_sensing(arguments)}


def _sensing(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name in SENSING if (value := getattr(arguments, name))}
    return {
        name: FRAME_RATE.check("--fps", value) if name == "fps" else os.path.abspath(value)
        for name, value in given.items()
    }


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
