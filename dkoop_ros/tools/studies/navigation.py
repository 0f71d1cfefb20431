"""`dkoop evaluate navigation`: how often the robot gets through untouched."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from dkoop_ros.control.controller import Command, Controller
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.episodes import footage_of
from dkoop_ros.tools.progress import counted
from dkoop_ros.tools.reports.flow import add_flow
from dkoop_ros.tools.reports.report import Link, Report, figure, plain, text_table, write_json
from dkoop_ros.tools.reports.runs import write_page, write_trajectory
from dkoop_ros.tools.sim.episode import Outcome
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import PERSON_RADIUS, Scene
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World
from dkoop_ros.tools.studies import pairing
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.passes import head_starts, resume
from dkoop_ros.tools.studies.planners import planner_named

METRICS = {
    "acceleration": "acceleration (m/s²)",
    "jerk": "jerk (m/s³)",
    "command_ms": "ms a command",
    "delay_caused": "people's delay (s)",
}


class TimedController(Controller):
    def __init__(self, settings: Settings, planner: str = "mpc") -> None:
        super().__init__(settings, planner=planner_named(planner))
        self.milliseconds: list[float] = []

    def command(self, now: float, period: float | None = None) -> Command:
        started = time.perf_counter()
        command = super().command(now, period)
        self.milliseconds.append(1e3 * (time.perf_counter() - started))
        return command


@dataclass(frozen=True)
class Result:
    scene: str
    at: float
    outcome: Outcome
    metrics: dict[str, float]  # by the keys of METRICS
    page: str | None  # of a failure, from the folder


class _Job(NamedTuple):
    scene: Scene
    settings: Settings
    planner: str
    folder: Path
    number: int


def evaluate_navigation(
    scenes: Sequence[Scene],
    settings: Settings,
    planner: str,
    folder: Path,
    earlier: Sequence[pairing.Record] | None = None,
    learn: bool = False,
) -> Path:
    """`earlier` holds the episodes of a run to compare with. To `learn`, they run in turn."""
    (folder / "episodes").mkdir(exist_ok=True)
    filmed = sorted(filter(footage_of, scenes), key=lambda scene: scene.at)
    for scene in counted(filmed, "detecting", len(filmed)):
        scene.sighting(scene.at + scene.time_limit)  # here, once, and not in every worker
    jobs = [_Job(scene, settings, planner, folder, n) for n, scene in enumerate(scenes)]
    results, flow = _in_turn(jobs) if learn else (_apart(jobs), NO_ARROWS)
    by_file = dict[str, list[Result]]()
    for result in results:
        by_file.setdefault(result.scene, []).append(result)
    files, total = {name: _scores(own) for name, own in by_file.items()}, _scores(results)
    episodes = [
        {"tracks": r.scene, "at": r.at, **asdict(r.outcome), **r.metrics, "page": r.page}
        | {"start": scene.start.tolist(), "goal": scene.goal.tolist()}
        for r, scene in zip(results, scenes, strict=True)
    ]
    against = pairing.compare(episodes, earlier) if earlier else None
    summary = {"planner": planner, "total": total, "files": files, "episodes": episodes}
    write_json(
        folder / "summary.json", {**summary, "against": against, "settings": settings.flat()}
    )
    rows = table({**files, "all": total} if len(files) > 1 else files)
    metrics = [list(METRICS.values()), [total[key] for key in METRICS]]
    print(text_table(rows), text_table(metrics), sep="\n")

    report = Report(folder, "Crossing recorded crowds")
    report.text(f"The planner is {planner}, and the forecast {settings.forecast.model}.")
    report.table(rows)
    report.text("Intervals are 95%: Wilson's for the share of successes, Student's for the means.")
    if against:
        print(pairing.describe(against))
        report.text(pairing.describe(against))
        report.text(f"Episodes gained: {against['gained']}. Lost: {against['lost']}.")
    report.table(metrics)
    report.text(
        "These are means over the episodes; the first two are of their root mean squares. "
        "The delay is the sum over all who made way, under world.yielding."
    )
    report.plot(_plot(by_file, settings.robot.body.rounding + PERSON_RADIUS), "distances and times")
    if learn:
        report.text(
            "The episodes ran in turn, each from the model that the last one left. That may have "
            "seen the same people, so test the model on another recording."
        )
        add_flow(report, flow, scenes[-1].area, scenes[-1].site)
    if failed := [(number, r) for number, r in enumerate(results) if r.page]:
        report.heading("Failed episodes")
        rows = [
            [Link(f"episode {n}", str(r.page)), r.scene, f"{r.at:g}", r.outcome] for n, r in failed
        ]
        report.table([["page", "tracks", "at (s)", "outcome"], *rows])
    return report.save()


def summarize(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Every episode is a success, a collision or a time-out. Times are of all that arrived."""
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
    rows: list[list[Any]] = [[*header, "minimum distance (m)"]]
    for name, s in summaries.items():
        score = [f"{s['successes']}/{s['trips']}", span(s["success_interval"], ".0%")]
        seconds = [s["mean_time"], span(s["mean_time_interval"], ".1f")]
        rows.append([name, *score, s["collisions"], s["timeouts"], *seconds, s["min_distance"]])
    return rows


def wilson(successes: int, trials: int, z: float = 1.959964) -> list[float]:
    half = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4)
    return [float((successes + z**2 / 2 + side * half) / (trials + z**2)) for side in (-1, 1)]


def _student(values: list[float]) -> list[float] | None:
    if len(values) < 2:
        return None
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return [float(np.mean(values) - half), float(np.mean(values) + half)]


def _scores(results: Sequence[Result]) -> dict[str, Any]:
    metrics = {key: float(np.mean([result.metrics[key] for result in results])) for key in METRICS}
    return summarize([result.outcome for result in results]) | metrics


def _plot(by_file: dict[str, list[Result]], safe_distance: float) -> Figure:
    page, (nearest, times) = figure(1, 2, height=3.8)
    for name, results in by_file.items():
        outcomes = [result.outcome for result in results]
        distances = sorted(o.min_distance for o in outcomes if o.min_distance is not None)
        nearest.plot(distances, ".-", label=plain(name))
        times.plot(sorted(o.time_to_goal for o in outcomes if o.time_to_goal is not None), ".-")
    nearest.axhline(safe_distance, color="black", ls="--")
    nearest.set(
        xlabel="episodes, sorted", ylabel="minimum distance (m)", ylim=(0, 4 * safe_distance)
    )
    nearest.legend()
    times.set(xlabel="episodes, sorted", ylabel="time to the goal (s)")
    return page


def _apart(jobs: Sequence[_Job]) -> list[Result]:
    starts = head_starts([job.scene for job in jobs], jobs[0].settings)
    return list(run_all(_resume, list(zip(jobs, starts, strict=True)), "episodes"))


def _resume(pair: tuple[_Job, bytes | None]) -> Result:
    job, head_start = pair
    return _drive(job, *resume(job.scene, job.settings, head_start))


def _in_turn(jobs: Sequence[_Job]) -> tuple[list[Result], Arrows]:
    """With the flow at the end. The model is saved after each, so Ctrl-C loses only one."""
    settings, results = jobs[0].settings, []
    model = load_model(settings)
    for job in counted(jobs, "episodes", len(jobs)):
        fleet = Fleet(settings, model)
        results.append(_drive(job, World(job.scene, settings), fleet))
        save_model(settings, model := model | learned_by(fleet.members))
    return results, fleet.predictor.arrows()


def _drive(job: _Job, world: World, fleet: Fleet) -> Result:
    scene, settings, planner, folder, number = job
    controller = TimedController(settings, planner)
    episode = simulate(scene, settings, True, fleet, controller, world=world)
    write_trajectory(folder / "episodes" / f"{number:03}.csv", episode)
    outcome, page = episode.outcome(), None
    if not outcome.success:
        (folder / "failures").mkdir(exist_ok=True)
        write_page(folder / (page := f"failures/{number:03}.html"), episode)
    metrics = episode.smoothness() | {"command_ms": float(np.mean(controller.milliseconds))}
    metrics["delay_caused"] = world.scene.crowd.delay
    return Result(scene.name, scene.at, outcome, metrics, page)
