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
from dkoop_ros.prediction.flow import Arrows
from dkoop_ros.settings import Settings
from dkoop_ros.tools.reports.flow import add_flow
from dkoop_ros.tools.reports.report import Report, figure, text_table, write_json
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.studies.ablation import ablate, check_ablation
from dkoop_ros.tools.studies.detection import describe, score_sensor
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.scoring import AFTER, BEFORE, futures_in, score, watch

SCRIPTED = 60.0  # s for which a scenario is watched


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
    add_flow(report, flows[0], scene.area, scene.site, truth.lines())
    return report.save()


def _measure(job: tuple[Scene, Settings, dict[str, Learned]]) -> tuple[dict[str, Any], Arrows]:
    scene, settings, start = job
    assert isinstance(scene.crowd, Recording)
    fleet = Fleet(settings, start)
    forecasts = watch(scene, settings, fleet, scene.crowd.times.max())
    scores = score(scene.crowd, forecasts)
    deque(forecasts, maxlen=0)  # the frames after the last case teach something too
    save_model(settings, learned_by(fleet.members))
    return scores, fleet.predictor.arrows()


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
