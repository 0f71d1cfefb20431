"""`dkoop evaluate barn`: a Jackal through the cluttered worlds of the BARN challenge."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dkoop_ros.arrays import Array
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.barn import GOAL, START, BarnWorld
from dkoop_ros.tools.reports.report import Link, Report, figure, text_table, write_json
from dkoop_ros.tools.reports.runs import write_page, write_trajectory
from dkoop_ros.tools.sim.episode import Episode, Outcome
from dkoop_ros.tools.sim.scene import PERSON_RADIUS
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World
from dkoop_ros.tools.studies.navigation import TimedController, summarize
from dkoop_ros.tools.studies.parallel import run_all

SHOWN = 5  # worlds with the lowest scores, whose tracks are drawn


@dataclass(frozen=True)
class Result:
    world: BarnWorld
    outcome: Outcome
    score: float
    milliseconds: list[float]  # of each command
    track: Array  # (n, 2)
    page: str | None  # of a failure, from the folder


def world_named(physics: str) -> type[World]:
    if physics == "mujoco":
        from dkoop_ros.tools.sim.physics import PhysicsWorld

        return PhysicsWorld
    return World


def evaluate_barn(
    worlds: Sequence[BarnWorld], settings: Settings, physics: str, folder: Path
) -> Path:
    (folder / "episodes").mkdir(exist_ok=True)
    results = list(run_all(_drive, [(w, settings, physics, folder) for w in worlds], "worlds"))
    total = summarize([result.outcome for result in results])
    total["score"] = float(np.mean([result.score for result in results]))
    milliseconds = np.concatenate([result.milliseconds for result in results])
    total |= {f"command_ms_p{p}": float(np.percentile(milliseconds, p)) for p in (50, 99)}
    episodes = [
        {"world": r.world.number, **asdict(r.outcome), "score": r.score, "page": r.page}
        for r in results
    ]
    summary = {"physics": physics, "total": total, "episodes": episodes}
    write_json(folder / "summary.json", {**summary, "settings": settings.flat()})
    gap = total["min_distance"] - PERSON_RADIUS - settings.robot.body.rounding
    columns: dict[str, Any] = {
        "successes": f"{total['successes']}/{total['trips']}",
        "collisions": total["collisions"],
        "time-outs": total["timeouts"],
        "score": total["score"],
        "mean time (s)": total["mean_time"],
        "least gap (m)": gap,
        "ms a command, p99": total["command_ms_p99"],
    }
    print(text_table(rows := [list(columns), list(columns.values())]))

    report = Report(folder, "Through the worlds of BARN")
    report.text(f"The physics is {physics}. A failure scores 0, and a success at most 0.5.")
    report.table(rows)
    if failed := [result for result in results if result.page]:
        report.heading("Failed worlds")
        rows = [[Link(f"world {r.world.number}", str(r.page)), r.outcome] for r in failed]
        report.table([["page", "outcome"], *rows])
    report.heading("The lowest scores")
    report.plot(_plot(sorted(results, key=lambda r: r.score)[:SHOWN]), "tracks", keep=True)
    return report.save()


def _drive(job: tuple[BarnWorld, Settings, str, Path]) -> Result:
    barn, settings, physics, folder = job
    world, controller = world_named(physics)(barn.scene, settings), TimedController(settings)
    episode = simulate(barn.scene, settings, True, None, controller, _end_at_a_touch, world)
    write_trajectory(folder / "episodes" / f"{barn.number:03}.csv", episode)
    outcome, page, score = episode.outcome(), None, 0.0
    if outcome.success:
        score = barn.score(outcome.time_to_goal or 0.0)
    else:
        (folder / "failures").mkdir(exist_ok=True)
        write_page(folder / (page := f"failures/{barn.number:03}.html"), episode)
    track = np.array([sample.state.position for sample in episode.samples])
    return Result(barn, outcome, score, controller.milliseconds, track, page)


def _end_at_a_touch(episode: Episode) -> None:
    """As the challenge does."""
    if (
        episode.samples
        and min(episode.samples[-1].distances.values(), default=1e3) < episode.safe_distance
    ):
        episode.scene = replace(episode.scene, time_limit=episode.elapsed)


def _plot(results: Sequence[Result]) -> Figure:
    page, panels = figure(1, len(results), height=4.6, squeeze=False, sharey=True)
    for axes, result in zip(panels[0], results, strict=True):
        axes.plot(*result.world.posts[:, :2].T, "o", color="0.3", markersize=3)
        axes.plot(*result.track.T, color="C2" if result.outcome.success else "C3")
        title = f"world {result.world.number}: {result.score:.2f}"
        axes.set(aspect="equal", xlabel="x (m)", title=title, ylim=(START[1] - 1, GOAL[1] - 1))
    panels[0, 0].set(ylabel="y (m)")
    return page
