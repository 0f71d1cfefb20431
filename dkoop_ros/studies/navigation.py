"""`dkoop evaluate navigation`: how often the robot gets through untouched."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from tqdm import tqdm

from dkoop_ros.io.episodes import footage_of
from dkoop_ros.io.models import load_model
from dkoop_ros.io.report import Report, figure, plain, text_table, write_json
from dkoop_ros.io.runs import write_trajectory
from dkoop_ros.settings import Settings
from dkoop_ros.sim.episode import simulate
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import SAFE_DISTANCE, Scene
from dkoop_ros.sim.trip import Outcome
from dkoop_ros.studies.parallel import run_all


def evaluate_navigation(scenes: Sequence[Scene], settings: Settings, folder: Path) -> Path:
    (folder / "episodes").mkdir(exist_ok=True)
    filmed = sorted(filter(footage_of, scenes), key=lambda scene: scene.at)
    for scene in tqdm(filmed, "detecting", mininterval=1, disable=not filmed):
        scene.sighting(scene.at + scene.time_limit)  # here, once, and not in every worker
    jobs = [(s, settings, folder / "episodes" / f"{i:03}.csv") for i, s in enumerate(scenes)]
    trips = list(zip(scenes, list(run_all(_drive, jobs, "trips")), strict=True))
    by_file: dict[str, list[Outcome]] = {}
    for scene, outcome in trips:
        by_file.setdefault(scene.name, []).append(outcome)
    files = {name: summarize(outcomes) for name, outcomes in by_file.items()}
    episodes = [{"tracks": s.name, "at": s.at, **asdict(outcome)} for s, outcome in trips]
    summary = {"files": files, "episodes": episodes, "settings": settings.flat()}
    write_json(folder / "summary.json", summary)
    print(text_table(table(files)))

    report = Report(folder, "Crossing recorded crowds")
    report.table(table(files))
    report.text("Intervals are 95%: Wilson's for the share of successes, Student's for the means.")
    page, (nearest, times) = figure(1, 2, height=3.8)
    for name, outcomes in by_file.items():
        distances = sorted(o.min_distance for o in outcomes if o.min_distance is not None)
        nearest.plot(distances, ".-", label=plain(name))
        times.plot(sorted(o.time_to_goal for o in outcomes if o.time_to_goal is not None), ".-")
    nearest.axhline(SAFE_DISTANCE, color="black", ls="--")
    nearest.set(xlabel="trips, sorted", ylabel="least distance (m)", ylim=(0, 2))
    nearest.legend()
    times.set(xlabel="trips, sorted", ylabel="time to the goal (s)")
    report.plot(page, "distances and times")
    failed = [[i, s.name, f"{s.at:g}", str(o)] for i, (s, o) in enumerate(trips) if not o.success]
    if failed:
        report.heading("Failed trips")
        report.table([["episode", "tracks", "at (s)", "outcome"], *failed])
    return report.save()


def summarize(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Every trip is a success, a collision or a time-out. Times are of all that arrived."""
    successes = sum(o.success for o in outcomes)
    times = [o.time_to_goal for o in outcomes if o.time_to_goal is not None]
    distances = [o.min_distance for o in outcomes if o.min_distance is not None]
    return {
        "trips": len(outcomes),
        "successes": successes,
        "success_interval": wilson(successes, len(outcomes)),
        "collisions": sum(o.collided for o in outcomes),
        "timeouts": sum(not o.reached and not o.collided for o in outcomes),
        "mean_time": float(np.mean(times)) if times else None,
        "mean_time_interval": _student(times),
        "min_distance": min(distances, default=None),
        "mean_min_distance": float(np.mean(distances)) if distances else None,
        "mean_min_distance_interval": _student(distances),
    }


def table(summaries: dict[str, dict[str, Any]]) -> list[list[Any]]:
    def span(interval: list[float] | None, style: str) -> str | None:
        return " to ".join(format(end, style) for end in interval) if interval else None

    header = ["", "successes", "interval", "collisions", "time-outs", "mean time (s)", "interval"]
    rows: list[list[Any]] = [[*header, "least distance (m)"]]
    for name, s in summaries.items():
        score = [f"{s['successes']}/{s['trips']}", span(s["success_interval"], ".0%")]
        time = [s["mean_time"], span(s["mean_time_interval"], ".1f")]
        rows.append([name, *score, s["collisions"], s["timeouts"], *time, s["min_distance"]])
    return rows


def wilson(successes: int, trials: int, z: float = 1.959964) -> list[float]:
    half = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4)
    return [float((successes + z**2 / 2 + side * half) / (trials + z**2)) for side in (-1, 1)]


def _student(values: list[float]) -> list[float] | None:
    if len(values) < 2:
        return None
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return [float(np.mean(values) - half), float(np.mean(values) + half)]


def _drive(job: tuple[Scene, Settings, Path]) -> Outcome:
    scene, settings, path = job
    trip = simulate(scene, settings, score_only=True, fleet=Fleet(settings, load_model(settings)))
    write_trajectory(path, trip)
    return trip.outcome()
