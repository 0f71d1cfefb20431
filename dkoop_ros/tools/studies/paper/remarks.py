"""The paper's remarks, measured: sliding windows, overlapping views, virtual agents."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from dkoop_ros.files.profiles import load_settings
from dkoop_ros.koopman import Graph, learn, learn_centralized
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.process import cores
from dkoop_ros.tools.reports.report import Report, figure
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.paper.learning import converge, discrepancy
from dkoop_ros.tools.studies.paper.scene import WINDOW, paper_scene, snapshots
from dkoop_ros.tools.studies.scoring import watch

SLIDES = 6


def warm_start(report: Report) -> dict[str, Any]:
    frames = snapshots(WINDOW + 1 + SLIDES)
    windows = [[part[:, k : k + WINDOW + 1] for part in frames] for k in range(SLIDES + 1)]
    page, panels = figure(1, 2)
    results = {}
    for axes, rule in zip(panels, ("gradient", "jacobi"), strict=True):
        z, cold, warm = converge(discrepancy(windows[0], rule))[1], [], []
        for window in windows[1:]:
            cold.append(converge(discrepancy(window, rule))[0])
            rounds, z = converge(discrepancy(window, rule, start=z))
            warm.append(rounds)
        saved = 1 - np.nanmean(np.array(warm, dtype=float) / np.array(cold, dtype=float))
        results[rule] = {"cold": cold, "warm": warm, "saved": float(saved)}
        axes.plot(cold, ".-", label="from zero")
        axes.plot(warm, ".-", label="from the last estimate")
        axes.set(title=f"{rule}: {saved:.0%} saved", xlabel="slides of the window", ylim=(0, None))
    panels[0].set_ylabel("rounds to O(t) < 1e-3")
    panels[0].legend()
    report.heading("Sliding windows")
    report.plot(page, "warm_start", keep=True)
    return {"warm_start": results}


def overlap(report: Report) -> dict[str, Any]:
    unequal = {"world.widths": [1, 3, 2], "world.overlap": 1.2}
    layouts: dict[str, dict[str, Any]] = {
        "one UAV": {"uavs": 1},
        "one owner": {**unequal, "fleet.overlap": "owner"},
        "fused": {**unequal, "fleet.overlap": "fuse"},
    }
    results = []
    for profile in ("paper", "default"):
        for name, layout in layouts.items():
            settings = load_settings(profile, overrides={**layout, "forecast.horizon": 1})
            fleet = Fleet(settings)
            found = [
                forecast.polytopes.only(*MOVABLE).present[0].sum()
                for forecast in watch(paper_scene(), settings, fleet, 12.0)
            ]
            rows = sum(len(share.rows) for share in fleet.predictor.live)
            results.append(
                {
                    "profile": profile,
                    "views": name,
                    "rows": rows,
                    "obstacles": float(np.mean(found)),
                }
            )
    report.heading("Overlapping views of unequal size")
    header = ["profile", "views", "rows shared in the last frame", "mean obstacles found"]
    report.table([header, *([*row.values()] for row in results)])
    report.text("Obstacles that touch count as one, so even a single UAV finds fewer than 12.")
    return {"overlap": results}


def virtual_agents(report: Report) -> dict[str, Any]:
    image = np.vstack(snapshots(scene=replace(paper_scene(), resolution=0.02)))
    agents, seconds = max(cores(), 2), []
    for workers in 3 * (1, agents):
        started = time.perf_counter()
        learned = learn(image, Graph.parse("ring", agents), rounds=50, workers=workers)
        seconds.append(time.perf_counter() - started)
    best = learn_centralized(image) @ image[:, :-1]
    result = {
        "cells": len(image),
        "agents": agents,
        "relative_discrepancy": float(
            np.linalg.norm(learned @ image[:, :-1] - best) / np.linalg.norm(best)
        ),
        "speedup_from_threads": min(seconds[::2]) / min(seconds[1::2]),
    }
    report.heading("One large image, split among virtual agents")
    report.table([list(result), list(result.values())])
    return {"virtual_agents": result}
