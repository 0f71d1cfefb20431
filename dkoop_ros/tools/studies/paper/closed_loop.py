"""The robot among the paper's 12 obstacles, under both profiles and the Kalman rival."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from dkoop_ros.files.profiles import load_settings
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.tools.reports.pictures import LEGEND, Painter
from dkoop_ros.tools.reports.report import Report, figure
from dkoop_ros.tools.sim.episode import Episode
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.studies import navigation
from dkoop_ros.tools.studies.paper.scene import paper_scene
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.scoring import watch

PROFILES = ("paper", "default")
RUNS = {name: (name, "koopman") for name in PROFILES} | {"kalman": ("default", "kalman")}
WARM_UP = {"world.warm_up": 4.4}  # long enough to fill the window
OVERLAY_TIME, OVERLAY_STEPS = 15.2, (1, 7, 14)


def drive(report: Report, seeds: int) -> dict[str, Any]:
    jobs = [(profile, model, seed) for profile, model in RUNS.values() for seed in range(seeds)]
    episodes = list(run_all(_episode, jobs, "closed loop"))
    by_run = {name: episodes[i * seeds : (i + 1) * seeds] for i, name in enumerate(RUNS)}
    summaries = {
        name: navigation.summarize([t.outcome() for t in own]) for name, own in by_run.items()
    }
    report.heading(f"Closed loop, over {seeds} seeds")
    report.table(navigation.table(summaries))
    for profile in PROFILES:
        first = by_run[profile][0]
        report.heading(f"The {profile} profile, seed 0")
        report.text(str(first.outcome()))
        report.plot(_trajectory(first), f"trajectory_{profile}", keep=True)
        report.plot(_snapshots(first), f"snapshots_{profile}", keep=True)
        report.text(LEGEND)
        report.plot(_distances(first), f"distances_{profile}", keep=True)
        report.plot(_inputs(first), f"inputs_{profile}", keep=True)
        report.plot(_overlays(profile), f"overlays_{profile}", keep=True)
        report.text(
            "Blue: forecast density. Orange: its polytopes. Crosses: where the obstacles went."
        )
    return {"closed_loop": summaries}


def _episode(job: tuple[str, str, int]) -> Episode:
    profile, model, seed = job
    settings = load_settings(profile, None, {**WARM_UP, "forecast.model": model})
    episode = simulate(paper_scene(seed), settings, score_only=seed > 0)
    return replace(episode, snapshots=[]) if seed else episode


def _trajectory(episode: Episode) -> Figure:
    page, axes = figure(height=5.5)
    times, scene = [sample.time for sample in episode.samples], episode.scene
    positions = np.array([sample.state.position for sample in episode.samples])
    for path in np.swapaxes([scene.crowd.at(time)[1] for time in times], 0, 1):
        axes.plot(*path.T, color="0.75", lw=1)
        axes.plot(*path[-1], "o", color="0.5")
    page.colorbar(axes.scatter(*positions.T, c=times, s=10, zorder=3), label="t (s)")
    axes.plot(*scene.goal, "g*", ms=16)
    axes.set(
        aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The robot; in grey, the obstacles"
    )
    return page


def _snapshots(episode: Episode) -> Figure:
    page, panels = figure(1, 3, height=3.5)
    painter, every = Painter(episode), len(episode.snapshots) // 4
    for axes, snapshot in zip(panels, episode.snapshots[every::every], strict=False):
        axes.imshow(painter.paint(snapshot))
        axes.axis("off")
    return page


def _distances(episode: Episode) -> Figure:
    page, axes = figure()
    times = [sample.time for sample in episode.samples]
    for name in episode.samples[0].distances:
        axes.plot(times, [sample.distances.get(name, np.nan) for sample in episode.samples], lw=1)
    axes.axhline(episode.safe_distance, color="black", ls="--", label="collision")
    axes.set(xlabel="t (s)", ylabel="m", ylim=(0, 8), title="Distance to each obstacle")
    axes.legend(loc="upper right")
    return page


def _inputs(episode: Episode) -> Figure:
    t, theta, v, omega = np.transpose(
        [(s.time, s.state.theta, *s.state.twist) for s in episode.samples]
    )
    acceleration = np.diff(v * np.exp(1j * theta)) / np.diff(t)
    page, (speed, inputs, turn) = figure(3, height=5, sharex=True)
    speed.plot(t, v)
    speed.set(ylabel="v (m/s)", title="Inputs")
    inputs.plot(t[1:], acceleration.real, label="$a_x$")
    inputs.plot(t[1:], acceleration.imag, label="$a_y$")
    inputs.set(ylabel="m/s²")
    inputs.legend(loc="upper right", ncol=2)
    turn.plot(t, omega)
    turn.set(xlabel="t (s)", ylabel="ω (rad/s)")
    return page


def _overlays(profile: str) -> Figure:
    scene, settings = paper_scene(), load_settings(profile)
    fleet = Fleet(settings)
    *_, forecast = watch(scene, settings, fleet, OVERLAY_TIME)
    page, panels = figure(1, 3, height=3.7, sharey=True)
    for axes, h in zip(panels, OVERLAY_STEPS, strict=True):
        grid = fleet.predictor.density(forecast, [h])
        assert grid
        ((x0, y0),), ((x1, y1),) = grid.outline().bounds
        axes.imshow(
            grid.cells, cmap="Blues", vmin=0, vmax=100, origin="lower", extent=(x0, x1, y0, y1)
        )
        for outline in forecast.polytopes.octagons(h, *MOVABLE).vertices:
            axes.add_patch(Polygon(outline, fill=False, color="tab:orange"))
        axes.plot(*scene.crowd.at(forecast.stamp + h * forecast.step)[1].T, "kx")
        axes.set(title=f"t = {forecast.stamp:g} s, h = {h}", xlim=(x0, x1), ylim=(y0, y1))
    return page
