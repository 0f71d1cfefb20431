"""The files that one episode leaves in its folder."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
from PIL import Image

from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.episodes import footage_of
from dkoop_ros.tools.files.tracks import TrackFile
from dkoop_ros.tools.reports.flow import add_flow
from dkoop_ros.tools.reports.pictures import Painter
from dkoop_ros.tools.reports.player import add_player
from dkoop_ros.tools.reports.report import Report, write_json
from dkoop_ros.tools.sim.episode import Episode

GUTTER = 8  # pixels between the film and the ground


def write_trajectory(path: Path, episode: Episode) -> None:
    rows = [(sample.time, *astuple(sample.state)) for sample in episode.samples]
    np.savetxt(path, rows, fmt="%.6f", delimiter=",", header="t,x,y,theta,v,omega", comments="")


def write_run(folder: Path, episode: Episode, settings: Settings) -> Path:
    """Returns the report's path."""
    scene, films = episode.scene, _films(episode)
    write_trajectory(folder / "trajectory.csv", episode)
    about = {"scene": scene.name, "seen_through": scene.sensor and scene.sensor.name}
    summary = {**asdict(episode.outcome()), **episode.smoothness(), **about}
    summary["delay_caused"] = scene.crowd.delay
    write_json(folder / "summary.json", {**summary, "settings": settings.flat()})
    _write_gif(folder / "trip.gif", episode, films)
    return write_page(folder / "report.html", episode, films)


def write_page(path: Path, episode: Episode, films: Sequence[Image.Image] | None = None) -> Path:
    scene = episode.scene
    report = Report(path.parent, f"An episode through {scene.name}")
    report.text(str(episode.outcome()))
    for fault in scene.misplaced(bool(episode.scan)):
        report.text(f"Warning: {fault}.")
    add_player(report, scene.area, episode.snapshots, films or _films(episode), episode, scene.site)
    if isinstance(scene.crowd, TrackFile):
        report.text(str(scene.crowd))
    if scene.sensor and episode.grids:
        beside = "beside its scan" if episode.scan else "alone"
        report.text(f"The stack saw {scene.sensor.name} {beside}. The tracks give the score.")
    add_flow(report, episode.flow, scene.area, scene.site)
    return report.save(path.name)


def _films(episode: Episode) -> list[Image.Image]:
    """The footage at each snapshot, if the stack saw that."""
    if not (footage := footage_of(episode.scene)):
        return []
    from dkoop_ros.tools.reports.overlay import FilmPainter

    painter = FilmPainter(footage, episode)
    return [painter.paint(snapshot) for snapshot in episode.snapshots]


def _write_gif(path: Path, episode: Episode, films: Sequence[Image.Image]) -> None:
    pictures = list(map(Painter(episode).paint, episode.snapshots))
    for k, (film, ground) in enumerate(zip(films, pictures, strict=False)):
        size = film.width + GUTTER + ground.width, max(film.height, ground.height)
        pictures[k] = Image.new("RGB", size, "white")
        pictures[k].paste(film)
        pictures[k].paste(ground, (film.width + GUTTER, 0))
    first, *later = (picture.quantize(256, 2) for picture in pictures)  # 2 is the fast octree
    each = episode.elapsed / max(len(later), 1)
    first.save(path, save_all=True, append_images=later, duration=1000 * each, loop=0)
