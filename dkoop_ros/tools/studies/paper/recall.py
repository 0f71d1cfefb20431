"""What the paper does not show: how many of the occupied cells a forecast finds."""

from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.koopman import learn
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.settings import Settings
from dkoop_ros.tools.reports.report import Report, figure
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.paper.scene import HORIZON, RING, WINDOW, paper_scene, snapshots
from dkoop_ros.tools.studies.scoring import watch

SPEEDS = {"slow": 0.15, "walking": 1.2}  # m/s
METHODS = ("pixels", "still", "motion")
FRAMES, SEEDS = 50, 3


def found_cells(report: Report) -> dict[str, Any]:
    page, panels = figure(1, 2, sharey=True)
    results: dict[str, Any] = {}
    for axes, (name, speed) in zip(panels, SPEEDS.items(), strict=True):
        found, claimed, occupied = np.sum([_count(speed, seed) for seed in range(SEEDS)], axis=0)
        results[name] = dict(zip(METHODS, (found / occupied).tolist(), strict=True))
        areas = claimed.sum(axis=1) / occupied.sum(axis=1)
        results[name]["area_claimed"] = dict(zip(METHODS, areas.tolist(), strict=True))
        for method in METHODS:
            axes.plot(range(1, HORIZON + 1), results[name][method], ".-", label=method)
        axes.set(title=f"{name}: {speed} m/s", xlabel="step h", ylim=(-0.02, 1.02))
    panels[0].set_ylabel("share of occupied cells found")
    panels[0].legend()
    report.heading("Occupied cells that are found")
    report.plot(page, "cells_found", keep=True)
    report.text(
        "A pixel forecast is a combination of the last N frames, so it cannot put an obstacle "
        "where none has just been. The motion lifting is credited with each blob's footprint alone."
    )
    return {"cells_found": results}


def _count(speed: float, seed: int) -> Array:
    """Cells found, claimed and occupied, by method and step."""
    scene, settings = paper_scene(seed, speed), Settings()
    frames = snapshots(FRAMES + HORIZON + 1, scene)
    whole = np.vstack(frames)
    centres = np.vstack([g.centres().reshape(-1, 2) for g in Cameras(scene, settings).views(0, 0)])
    counts = np.zeros((3, len(METHODS), HORIZON))
    for now, forecast in enumerate(watch(scene, settings, Fleet(settings), FRAMES * scene.period)):
        if now < WINDOW or now % 4:
            continue
        operator = learn([part[:, now - WINDOW : now + 1] for part in frames], RING, rounds=1000)
        blobs = forecast.polytopes.only(*MOVABLE)
        apart = np.linalg.norm(centres[:, None, None] - blobs.centre[1:], axis=-1)
        claims = np.array(
            [
                operator.forecast(whole[:, now], HORIZON) > 0.5,
                np.tile(whole[:, now, None] > 0.5, HORIZON),
                (apart <= blobs.footprint[1:, :, 0]).any(axis=-1),
            ]
        )
        truth = np.broadcast_to(whole[:, now + 1 : now + 1 + HORIZON] > 0.5, claims.shape)
        counts += np.sum([claims & truth, claims, truth], axis=2)
    return counts
