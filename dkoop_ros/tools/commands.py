"""What each `dkoop` command does. Each checks all its input first, and returns its report."""

import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.nodes.layout import GRID, camera_for, fleet_for
from dkoop_ros.settings import FRAME_RATE, RULES, Rule, Settings
from dkoop_ros.tools.files.episodes import (
    FILES,
    NUMBERS,
    OPTIONS,
    CrowdFiles,
    RecordedCrowd,
    read_episodes,
)
from dkoop_ros.tools.files.maps import read_map
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.files.tracks import TrackFile
from dkoop_ros.tools.progress import status_line
from dkoop_ros.tools.reports.folders import run_folder, unused
from dkoop_ros.tools.sim import simulator
from dkoop_ros.tools.sim.episode import Episode
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene

FILMS = (".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".webm")


def simulate(arguments: Namespace) -> Path:
    settings = _settings(arguments)
    scene, fleet = _scene(_source(arguments), settings), Fleet(settings, load_model(settings))
    with run_folder(arguments.out) as folder:
        with status_line() as show:
            episode = simulator.simulate(
                scene, settings, fleet=fleet, on_tick=lambda episode: show(episode.progress())
            )
        episode.flow = fleet.predictor.arrows()
        report = _finish(folder, episode, settings)
    save_model(settings, learned_by(fleet.members))
    return report


def demo(arguments: Namespace) -> Path:
    from dkoop_ros.tools.runner import demo as nodes

    settings, source = _settings(arguments), _source(arguments)
    scene = _scene(source, settings)
    if arguments.video:
        settings = settings.updated(camera_for(scene.area, scene.resolution))
    with run_folder(arguments.out) as folder:
        bag = unused(folder, "bag") if arguments.record else None
        episode = nodes.demo(scene, source, settings, bag)
        if bag:
            print(f"Bag: {bag}")
        return _finish(folder, episode, settings)


def calibrate(arguments: Namespace) -> Path:
    from dkoop_ros.tools.calibration.calibrate import read_pairs, read_picture, save
    from dkoop_ros.tools.calibration.page import NO_PAIRS, write_page

    picture, points = read_picture(arguments.picture), arguments.points
    site = read_map(Path(arguments.map)) if arguments.map else None
    pairs, found = read_pairs(points, picture.size) if points else (NO_PAIRS, None)
    with run_folder(arguments.out) as folder:
        if found:
            save(folder, picture, site, pairs, found)
        else:
            print("Open the report in a browser, and click the same points in both of its panes.")
        return write_page(folder, arguments.picture.name, picture, site, pairs)


def episodes(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies.drawing import draw_episodes, write_episodes

    settings = _settings(arguments)
    count = Rule(int, low=1, high=10_000).check("--count", arguments.count)
    files = CrowdFiles.named(arguments.tracks, **_options(arguments))
    crowd = RecordedCrowd(files, settings.camera)
    print(crowd.recording, flush=True)
    draws = draw_episodes(crowd.recording, count, settings.world.seed, settings, crowd.site)
    with run_folder(arguments.out) as folder:
        return write_episodes(folder, files, crowd, draws)


def replay(arguments: Namespace) -> Path:
    from dkoop_ros.tools.runner import sources
    from dkoop_ros.tools.runner.replay import replay as play

    wanted = " ".join(arguments.topics).replace(",", " ").split()
    rate = arguments.rate and Rule(float, low=0.05, high=50).check("--rate", arguments.rate)

    def configured(topics: list[str]) -> Settings:
        uavs = arguments.uavs if topics else arguments.uavs or 0
        return _load(arguments, fleet_for(topics, uavs) | {"scan.enabled": bool(arguments.scan)})

    # With no frame id, it is in the forecast's frame.
    walls = replace(read_map(Path(arguments.map)).grid, frame_id="") if arguments.map else None
    if arguments.odom and not arguments.scan:
        raise InputError("--odom places the scans of --scan TOPIC, and is of no use without")
    if arguments.homography:
        if wanted or arguments.scan:
            raise InputError("--topics and --scan are for a bag, and --homography for a film")
        settings = configured([GRID.name])
        fps = arguments.fps and FRAME_RATE.check("--fps", arguments.fps)
        source = sources.from_film(arguments.bag, Path(arguments.homography), fps, settings, walls)
    elif arguments.fps or arguments.bag.suffix.lower() in FILMS:
        raise InputError(
            f"{arguments.bag}: a film needs --homography FILE, and only it takes --fps"
        )
    else:
        from dkoop_ros.tools.bags.bag import Bag

        bag = Bag(arguments.bag)
        if not arguments.scan:
            topics = bag.grid_topics(wanted)
        else:
            topics = bag.grids_beside_scan(wanted, arguments.uavs)
        settings = configured(topics)
        source = sources.from_bag(bag, topics, settings)
        if arguments.scan:
            source = sources.with_scans(source, bag, arguments.scan, arguments.odom)
        source = sources.with_map(source, bag)
    source.map = walls or source.map
    with run_folder(arguments.out) as folder:
        return play(source, settings, folder, rate)


def navigation(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies.navigation import evaluate_navigation
    from dkoop_ros.tools.studies.pairing import read_earlier
    from dkoop_ros.tools.studies.planners import planner_named

    planner_named(arguments.planner)  # a peer that is not installed is refused before any work
    model = arguments.forecast or (None if arguments.planner == "mpc" else "kalman")
    if model == "paper":
        arguments.profile, model = "paper", None
    settings = _settings(arguments, {"forecast.model": model} if model else {})
    scenes = _described(_listed(arguments, settings))
    earlier = read_earlier(arguments.against, scenes) if arguments.against else None
    planner, learn = arguments.planner, arguments.learn
    if (learn or settings.learner.load_from) and _of_several_sites(scenes):
        warn(f"{arguments.episodes} is of several sites, and a model's flow fits only one")
    with run_folder(arguments.out) as folder:
        return evaluate_navigation(scenes, settings, planner, folder, earlier, learn)


def barn(arguments: Namespace) -> Path:
    from dkoop_ros.tools.files.barn import JACKAL, read_worlds
    from dkoop_ros.tools.studies.barn import evaluate_barn, world_named

    seed = {"world.seed": arguments.seed} if arguments.seed else {}
    settings = load_settings("default", arguments.params, seed, JACKAL)
    every = Rule(int, low=1).check("--every", arguments.every)
    first = Rule(int, low=0).check("--first", arguments.first)
    worlds = read_worlds(arguments.worlds, every, first)
    world_named(arguments.physics)(worlds[0].scene, settings)  # it may refuse, before any work
    with run_folder(arguments.out) as folder:
        return evaluate_barn(worlds, settings, arguments.physics, folder)


def sensitivity(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies.sensitivity import evaluate_sensitivity

    settings, every = _settings(arguments), Rule(int, low=1).check("--every", arguments.every)
    given = {"miss_rate": arguments.miss_rates, "position_error": arguments.position_errors}
    levels = {
        name: [RULES[f"world.{name}"].check(name, level) for level in given[name]] for name in given
    }
    scenes = _described(_listed(arguments, settings)[::every])
    with run_folder(arguments.out) as folder:
        return evaluate_sensitivity(scenes, levels, settings, folder)


def forecast(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies.accuracy import evaluate_forecast

    settings, source = _settings(arguments), {"scenario": arguments.scenario}
    if arguments.tracks:
        source = {"tracks": str(arguments.tracks), "start": (0, 0), "goal": (0, 0)}
    source |= _options(arguments)
    (scene,) = _described([load_scene(**source, seed=settings.world.seed, camera=settings.camera)])
    with run_folder(arguments.out) as folder:
        return evaluate_forecast(scene, settings, folder, arguments.ablate)


def paper(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies.paper import reproduce

    seeds = Rule(int, low=1, high=1000).check("--seeds", arguments.seeds)
    with run_folder(arguments.out) as folder:
        return reproduce(folder, seeds)


def bench(arguments: Namespace) -> Path:
    from dkoop_ros.tools.studies import bench as study

    minutes = arguments.soak and Rule(float, low=0.1, high=1440).check("--soak", arguments.soak)
    with run_folder(arguments.out) as folder:
        return study.soak(folder, minutes) if minutes else study.bench(folder, arguments.quick)


def _settings(arguments: Namespace, more: dict[str, Any] | None = None) -> Settings:
    flags = {"scan.enabled": "scan", "uavs": "uavs", "world.noise": "noise", "world.seed": "seed"}
    given = {name: vars(arguments).get(flag) for name, flag in flags.items()}
    return _load(arguments, {k: v for k, v in given.items() if v is not None} | (more or {}))


def _load(arguments: Namespace, overrides: dict[str, Any]) -> Settings:
    settings = load_settings(arguments.profile, arguments.params, overrides)
    if settings.learner.save_to and "episodes" in arguments and not vars(arguments).get("learn"):
        raise InputError(
            "learner.save_to is for one run, and each episode is a run of its own. "
            "Only `evaluate navigation --learn` joins them"
        )
    load_model(settings)  # a file that does not fit is refused before any work
    return settings


def _source(arguments: Namespace) -> dict[str, Any]:
    """Where the scene is, in terms that hold in any working folder."""
    ends = {name: getattr(arguments, name) for name in ("at", "start", "goal")}
    if [value is not None for value in ends.values()] != 3 * [arguments.tracks is not None]:
        raise InputError("--tracks, --at, --start and --goal go together")
    if arguments.tracks:
        return {"tracks": os.path.abspath(arguments.tracks), **ends, **_options(arguments)}
    scenario = arguments.scenario or ""
    scenario = os.path.abspath(scenario) if os.path.isfile(scenario) else scenario
    return {"scenario": scenario, **_options(arguments)}


def _options(arguments: Namespace) -> dict[str, Any]:
    """The flags that go with a track file."""
    given = {name: value for name in OPTIONS if (value := getattr(arguments, name))}
    given |= {
        name: NUMBERS[name].check(f"--{name}", given[name]) for name in given.keys() & NUMBERS
    }
    return given | {name: os.path.abspath(given[name]) for name in given.keys() & FILES}


def _scene(source: dict[str, Any], settings: Settings) -> Scene:
    (scene,) = _described([load_scene(**source, seed=settings.world.seed, camera=settings.camera)])
    for fault in scene.misplaced(settings.scan.enabled):
        warn(fault)
    return scene


def _listed(arguments: Namespace, settings: Settings) -> list[Scene]:
    site = Path(arguments.map) if arguments.map else None
    return read_episodes(arguments.episodes, settings.camera, settings.scan.enabled, site)


def _of_several_sites(scenes: Sequence[Scene]) -> bool:
    """A site is known by its map, or else by its track file."""
    return len({s.site.grid.cells.tobytes() if s.site else s.name for s in scenes}) > 1


def _described(scenes: Sequence[Scene]) -> Sequence[Scene]:
    """Say what was read of each track file."""
    crowds = dict.fromkeys(scene.crowd for scene in scenes if isinstance(scene.crowd, TrackFile))
    for text in dict.fromkeys(map(str, crowds)):
        print(text, flush=True)
    return scenes


def _finish(folder: Path, episode: Episode, settings: Settings) -> Path:
    from dkoop_ros.tools.reports.runs import write_run

    print(episode.outcome(), flush=True)
    return write_run(folder, episode, settings)
