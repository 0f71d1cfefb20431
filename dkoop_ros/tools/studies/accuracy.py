"""`dkoop evaluate forecast`: the learned model's errors, beside those of its rivals."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dkoop_ros.errors import InputError
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.fleet.learned import Learned
from dkoop_ros.prediction.baselines import BASELINES
from dkoop_ros.prediction.flow import Flow
from dkoop_ros.settings import Settings
from dkoop_ros.tools.reports.report import Report, draw_walls, figure, text_table, write_json
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.studies.ablation import ablate, check_ablation
from dkoop_ros.tools.studies.detection import describe, score_sensor
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.scoring import AFTER, BEFORE, futures_in, score, watch

SCRIPTED = 60.0  # s for which a scenario is watched
SECTORS, SPACING = 8, 1.2  # the flow is drawn for so many headings, and so many m apart
FEWEST = 8.0  # samples that it needs there, over all the nodes


def evaluate_forecast(scene: Scene, settings: Settings, folder: Path, ablated: bool) -> Path:
    seconds = scene.crowd.times.max() if isinstance(scene.crowd, Recording) else SCRIPTED
    truth = scene.recorded(seconds)  # at the frames, however the file is sampled
    if not futures_in(truth):
        raise InputError(f"{scene.name}: nobody has the {BEFORE + 1 + AFTER} samples to be scored")
    variants = {"koopman": settings.updated({"forecast.model": "koopman"})}
    rival = settings.updated({"learner.lifting": "motion", "learner.save_to": ""})
    variants |= {name: rival.updated({"forecast.model": name}) for name in BASELINES}
    if ablated:
        check_ablation(settings)
    detection = score_sensor(scene) if scene.sensor else None
    if isinstance(scene.crowd, Recording):  # where a scanner stands
        scene = replace(scene, start=np.median(truth.points, axis=0))
    scene = replace(scene, crowd=truth)
    start = load_model(settings)  # before one job can save what another must not know
    jobs = [(scene, variant, start) for variant in variants.values()]
    results, flows = zip(*run_all(_measure, jobs, "models"), strict=True)
    scores = dict(zip(variants, results, strict=True))
    ablation = ablate(scene, variants["koopman"]) if ablated else None
    about = {"tracks": scene.name, "detection": detection, "ablation": ablation}
    write_json(folder / "summary.json", {**scores, **about, "settings": settings.flat()})

    report = Report(folder, f"Forecast errors on {scene.name}")
    report.text(f"{results[0]['cases']} forecasts, through {settings.uavs} UAVs' grids.")
    if settings.scan.enabled:
        where = "({:.1f}, {:.1f})".format(*scene.start)
        report.text(f"A scanner stands at {where}. Those out of its sight are scored as well.")
    rows: list[list[Any]] = [["model", "ADE (m)", "FDE (m)", "coverage", "area (m²)"]]
    rows += [[name, s["ade"], s["fde"], s["coverage"], s["area"]] for name, s in scores.items()]
    print(text_table(rows))
    report.table(rows)
    if detection:
        print(describe(detection))
        report.text(describe(detection))
    report.plot(_plot_errors(scores, scene.period, settings), "errors and coverage")
    if ablation:
        rows = [["koopman", "ADE (m)"], *([name, ade] for name, ade in ablation.items())]
        print(text_table(rows))
        report.heading("What each part adds")
        report.table(rows)
    if flows[0]:
        report.heading("The learned flow")
        report.plot(_plot_flow(flows[0], truth, scene), "flow", keep=True)
        report.text(
            "An arrow is the mean velocity of those who passed with about that heading, as the "
            "predictor had it at the end. The more passed, the darker. In grey: the true tracks."
        )
    return report.save()


def _measure(job: tuple[Scene, Settings, dict[str, Learned]]) -> tuple[dict[str, Any], Flow | None]:
    scene, settings, start = job
    assert isinstance(scene.crowd, Recording)
    fleet = Fleet(settings, start)
    forecasts = watch(scene, settings, fleet, scene.crowd.times.max())
    scores = score(scene.crowd, forecasts)
    deque(forecasts, maxlen=0)  # the frames after the last case teach something too
    save_model(settings, learned_by(fleet.members))
    return scores, fleet.flow


def _plot_errors(scores: dict[str, dict[str, Any]], period: float, settings: Settings) -> Figure:
    page, (errors, coverage) = figure(1, 2)
    ahead = period * np.arange(1, AFTER + 1)
    for name, s in scores.items():
        errors.plot(ahead, s["error_by_step"], ".-", label=name)
        coverage.plot(ahead, s["coverage_by_step"], ".-")
    errors.set(xlabel="seconds ahead", ylabel="mean error (m)")
    errors.legend()
    coverage.axhline(settings.forecast.confidence, color="black", ls="--")
    coverage.set(xlabel="seconds ahead", ylabel="share inside the region")
    return page


def _plot_flow(flow: Flow, truth: Recording, scene: Scene) -> Figure:
    page, axes = figure(height=7)
    axes.plot(*truth.lines().T, color="0.85", lw=0.5, zorder=0)
    draw_walls(axes, scene.site)
    positions, velocities, samples = flow.streams(SECTORS, SPACING)
    (shown,) = (samples >= FEWEST).nonzero()
    if len(shown):
        shown = shown[samples[shown].argsort()]
        typical = float(np.median(np.linalg.norm(velocities[shown], axis=1)))
        style = {"scale_units": "xy", "angles": "xy", "width": 0.004, "cmap": "viridis_r"}
        scale = typical / (0.55 * SPACING)
        arrows = axes.quiver(
            *positions[shown].T, *velocities[shown].T, samples[shown], scale=scale, **style
        )
        axes.quiverkey(arrows, 0.08, 0.96, typical, f"{typical:.1f} m/s", labelpos="E")
        page.colorbar(arrows, label="samples")
    (x0, y0), (x1, y1) = scene.area[:2], scene.area[2:]
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", xlim=(x0, x1), ylim=(y0, y1))
    return page
