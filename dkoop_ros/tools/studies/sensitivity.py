"""`dkoop evaluate sensitivity`: how good a detector must be."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dkoop_ros.settings import Settings
from dkoop_ros.tools.reports.report import Report, figure, text_table, write_json
from dkoop_ros.tools.sim.episode import Outcome
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.studies.navigation import summarize, table
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.passes import head_starts, resume

LABELS = {"miss_rate": "share of people missed", "position_error": "position error (m)"}


def evaluate_sensitivity(
    scenes: Sequence[Scene], levels: Mapping[str, Sequence[float]], settings: Settings, folder: Path
) -> Path:
    """Drive all episodes at each level of each world setting, with the others as they are."""
    variants = {
        (name, level): settings.updated({f"world.{name}": level})
        for name in levels
        for level in levels[name]
    }
    distinct = list(dict.fromkeys(variants.values()))
    jobs = [
        (*pair, v) for v in distinct for pair in zip(scenes, head_starts(scenes, v), strict=True)
    ]
    outcomes = iter(run_all(_drive, jobs, "episodes"))
    scores = {variant: summarize([next(outcomes) for _ in scenes]) for variant in distinct}
    curves = {
        name: [{"level": level, **scores[variants[name, level]]} for level in sorted(levels[name])]
        for name in levels
    }
    write_json(folder / "summary.json", {**curves, "settings": settings.flat()})
    rows = table({f"{name} {level:g}": scores[v] for (name, level), v in variants.items()})
    print(text_table(rows))

    page = _plot(curves)
    page.savefig(folder / "sensitivity.png", dpi=90)
    report = Report(folder, "Successes against a detector's errors")
    report.plot(page, "successes against the miss rate and the position error")
    report.text("Bars are Wilson's 95% intervals. The error is the deviation of x, and of y.")
    report.table(rows)
    return report.save()


def _plot(curves: Mapping[str, list[dict[str, Any]]]) -> Figure:
    page, panels = figure(1, len(curves), height=3.4)
    for panel, (name, points) in zip(panels, curves.items(), strict=True):
        percent = np.array([100 * point["successes"] / point["trips"] for point in points])
        bars = np.abs(100 * np.array([point["success_interval"] for point in points]).T - percent)
        panel.errorbar([point["level"] for point in points], percent, bars, fmt="o-", capsize=3)
        panel.set(xlabel=LABELS[name], ylabel="successes (%)", ylim=(0, 102))
    return page


def _drive(job: tuple[Scene, bytes | None, Settings]) -> Outcome:
    scene, head_start, settings = job
    world, fleet = resume(scene, settings, head_start)
    return simulate(scene, settings, score_only=True, fleet=fleet, world=world).outcome()
