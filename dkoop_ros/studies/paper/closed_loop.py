"""The robot among the paper's 12 obstacles, under both profiles and the Kalman rival."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from dkoop_ros.forecast.polytopes import Kind
from dkoop_ros.io import runs
from dkoop_ros.io.pictures import LEGEND
from dkoop_ros.io.profiles import load_settings
from dkoop_ros.io.report import Report, figure
from dkoop_ros.perception import octagons
from dkoop_ros.sim.episode import simulate
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.trip import Trip
from dkoop_ros.studies import navigation
from dkoop_ros.studies.paper.scene import paper_scene
from dkoop_ros.studies.parallel import run_all
from dkoop_ros.studies.scoring import watch

PROFILES = ("paper", "default")
RUNS = {name: (name, "koopman") for name in PROFILES} | {"kalman": ("default", "kalman")}
WARM_UP = {"world.warm_up": 4.4}  # long enough to fill the window
OVERLAY_TIME, OVERLAY_STEPS = 15.2, (1, 7, 14)


def drive(report: Report, seeds: int) -> dict[str, Any]:
    jobs = [(profile, model, seed) for profile, model in RUNS.values() for seed in range(seeds)]
    trips = list(run_all(_trip, jobs, "closed loop"))
    by_run = {name: trips[i * seeds : (i + 1) * seeds] for i, name in enumerate(RUNS)}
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
        report.plot(runs.plot_distances(first), f"distances_{profile}", keep=True)
        report.plot(runs.plot_inputs(first), f"inputs_{profile}", keep=True)
        report.plot(_overlays(profile), f"overlays_{profile}", keep=True)
        report.text(
            "Blue: forecast density. Orange: its polytopes. Crosses: where the obstacles went."
        )
    return {"closed_loop": summaries}


def _trip(job: tuple[str, str, int]) -> Trip:
    profile, model, seed = job
    settings = load_settings(profile, None, {**WARM_UP, "forecast.model": model})
    return simulate(paper_scene(seed), settings, score_only=seed > 0)


def _trajectory(trip: Trip) -> Figure:
    page, axes = figure(height=5.5)
    rows, scene = np.array(trip.rows), trip.scene
    for path in np.swapaxes([scene.crowd.at(time)[1] for time in rows[:, 0]], 0, 1):
        axes.plot(*path.T, color="0.75", lw=1)
        axes.plot(*path[-1], "o", color="0.5")
    page.colorbar(axes.scatter(rows[:, 1], rows[:, 2], c=rows[:, 0], s=10, zorder=3), label="t (s)")
    axes.plot(*scene.goal, "g*", ms=16)
    axes.set(
        aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The robot; in grey, the obstacles"
    )
    return page


def _snapshots(trip: Trip) -> Figure:
    page, panels = figure(1, 3, height=3.5)
    for axes, picture in zip(panels, runs.film(trip, len(trip.snapshots) // 4)[1:], strict=False):
        axes.imshow(picture.convert("RGB"))
        axes.axis("off")
    return page


def _overlays(profile: str) -> Figure:
    scene, settings = paper_scene(), load_settings(profile)
    fleet = Fleet(settings)
    *_, forecast = watch(scene, settings, fleet, OVERLAY_TIME)
    page, panels = figure(1, 3, height=3.7, sharey=True)
    for axes, h in zip(panels, OVERLAY_STEPS, strict=True):
        grid = fleet.predictor.lifting.density(forecast, [h])
        assert grid
        corners = octagons.vertices(grid.outline())
        (x0, y0), (x1, y1) = corners.min(axis=0), corners.max(axis=0)
        axes.imshow(
            grid.cells, cmap="Blues", vmin=0, vmax=100, origin="lower", extent=(x0, x1, y0, y1)
        )
        for outline in octagons.vertices(
            forecast.polytopes.octagons(h, Kind.MOVING, Kind.STANDING)
        ):
            axes.add_patch(Polygon(outline, fill=False, color="tab:orange"))
        axes.plot(*scene.crowd.at(forecast.stamp + h * forecast.step)[1].T, "kx")
        axes.set(title=f"t = {forecast.stamp:g} s, h = {h}", xlim=(x0, x1), ylim=(y0, y1))
    return page
