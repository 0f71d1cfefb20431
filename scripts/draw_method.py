#!/usr/bin/env python3
"""Draw the method's four steps, at one moment of the demo:  draw_method.py docs/method.png"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from dkoop_ros.prediction.flow import Arrows
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.reports.pictures import Ground, paths
from dkoop_ros.tools.sim.episode import Snapshot
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.simulator import simulate

SECONDS = 5.0  # into the episode
STEPS = (0, 2, 4, 6)  # of the forecast, whose polytopes are drawn
ORANGE, BLUE, TEAL, PURPLE = "#e25818", "#1862e2", "#00788a", "#7a3fb0"
TITLES = (
    "1. Each UAV finds people in its occupancy grid",
    "2. They learn how people move: the flow, and Z by consensus",
    "3. The predictor turns each forecast into polytopes",
    "4. The MPC plans round someone whom the scan cannot see",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture

    settings = Settings().updated({"scan.enabled": True})
    scene, fleet = replace(load_scene("corners"), time_limit=SECONDS), Fleet(settings)
    now = simulate(scene, settings, fleet=fleet).snapshots[-1]

    page = Figure(figsize=(11, 7.6), layout="constrained")
    panels = page.subplots(2, 2).ravel()
    ground = np.asarray(Ground(scene.area, scene.site).picture(now.grids).convert("RGB"))
    for axes, title in zip(panels, TITLES, strict=True):
        axes.imshow(ground, extent=scene.area[[0, 2, 1, 3]])
        axes.set_title(title, loc="left", fontsize=11)
        axes.set(xticks=[], yticks=[])
        axes.autoscale(False)
    draw_views(panels[0], now)
    draw_flow(panels[1], fleet.predictor.arrows())
    draw_forecast(panels[2], now, STEPS)
    draw_forecast(panels[3], now, ())
    draw_robot(panels[3], now, settings.robot.radius)
    page.savefig(picture, dpi=90)


def draw_views(axes: Axes, now: Snapshot) -> None:
    for index, grid in enumerate(now.grids):
        view = grid.outline()
        axes.add_patch(Polygon(view.vertices[0], fill=False, color=PURPLE))
        x, y = view.centre[0, 0], view.bounds[1][0, 1] - 0.15
        axes.text(x, y, f"UAV {index}", color=PURPLE, ha="center", va="top", weight="bold")


def draw_flow(axes: Axes, arrows: Arrows) -> None:
    axes.quiver(*arrows.position.T, *arrows.velocity.T, color=PURPLE, scale=45, width=0.003)


def draw_forecast(axes: Axes, now: Snapshot, steps: tuple[int, ...]) -> None:
    people = now.forecast.polytopes.only(*MOVABLE)
    for path in paths(people):
        axes.plot(*path.T, color=ORANGE)
    for step in steps:
        for corners in people.octagons(step).vertices:
            axes.add_patch(Polygon(corners, fill=False, color=ORANGE, alpha=1 / (1 + step / 2)))


def draw_robot(axes: Axes, now: Snapshot, radius: float) -> None:
    axes.add_patch(Polygon(now.scan.outline, color=TEAL, alpha=0.15, linewidth=0))
    axes.plot(*now.scan.returns.T, ".", color=TEAL, markersize=2)
    axes.plot(*now.plan.T, color=BLUE, linewidth=2.5)
    axes.add_patch(Circle(now.robot.position, radius, color=BLUE))


if __name__ == "__main__":
    main()
