"""The files that one trip leaves in its folder."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL.Image import Image

from dkoop_ros.io.episodes import footage_of
from dkoop_ros.io.pictures import FILM_LEGEND, LEGEND, Moment, Painter
from dkoop_ros.io.report import Report, figure, write_json
from dkoop_ros.settings import Settings
from dkoop_ros.sim.scene import SAFE_DISTANCE
from dkoop_ros.sim.trip import Trip


def write_trajectory(path: Path, trip: Trip) -> None:
    np.savetxt(
        path, trip.rows, fmt="%.6f", delimiter=",", header="t,x,y,theta,v,omega", comments=""
    )


def write_run(folder: Path, trip: Trip, settings: Settings) -> Path:
    """Returns the report's path."""
    outcome = trip.outcome()
    write_trajectory(folder / "trajectory.csv", trip)
    summary = {**asdict(outcome), "scene": trip.scene.name, "settings": settings.flat()}
    sensor = trip.scene.sensor
    write_json(folder / "summary.json", {**summary, "seen_through": sensor and sensor.name})
    pictures = film(trip)
    each = trip.elapsed / max(len(pictures) - 1, 1)
    first, *later = (p if p.mode == "P" else p.quantize(256, 2) for p in pictures)
    first.save(
        folder / "trip.gif", save_all=True, append_images=later, duration=1000 * each, loop=0
    )
    report = Report(folder, f"A trip through {trip.scene.name}")
    report.text(str(outcome))
    if sensor:
        report.text(f"The stack saw {sensor.name} alone. The tracks give the score.")
    report.film(pictures, each)
    report.text(f"{LEGEND} {FILM_LEGEND}" if footage_of(trip.scene) else LEGEND)
    report.plot(plot_distances(trip), "distances")
    report.plot(plot_inputs(trip), "inputs")
    return report.save()


def film(trip: Trip, every: int = 1) -> list[Image]:
    """The ground from above; beside the footage, if the stack saw that."""
    painter, rows, goal = Painter(trip.scene.area), np.array(trip.rows), trip.scene.goal
    moments = [
        Moment(s.time, s.grids, s.forecast, s.state, s.plan, rows[rows[:, 0] <= s.time, 1:3], goal)
        for s in trip.snapshots[::every]
    ]
    pictures = [painter.paint(moment) for moment in moments]
    if footage := footage_of(trip.scene):
        from dkoop_ros.io.overlay import FilmPainter

        pictures = list(map(FilmPainter(footage).paint, moments, pictures))
    return pictures


def plot_distances(trip: Trip) -> Figure:
    page, axes = figure()
    times = [row[0] for row in trip.rows[: len(trip.distances)]]
    for name in dict.fromkeys(name for row in trip.distances for name in row):
        axes.plot(times, [row.get(name, np.nan) for row in trip.distances], lw=1)
    axes.axhline(SAFE_DISTANCE, color="black", ls="--", label=f"collision: {SAFE_DISTANCE} m")
    axes.set(xlabel="t (s)", ylabel="m", ylim=(0, 8), title="Distance to each obstacle")
    axes.legend(loc="upper right")
    return page


def plot_inputs(trip: Trip) -> Figure:
    t, _, _, theta, v, omega = np.transpose(trip.rows)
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
