"""`dkoop replay`: forecasts from a bag's grids or a film, scored against the later frames."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image
from tqdm import tqdm

from dkoop_ros.errors import InputError, warn
from dkoop_ros.fleet.predictor import GATHER
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.io.models import learned_by, load_model, save_model
from dkoop_ros.io.pictures import FILM_LEGEND, Moment, Painter
from dkoop_ros.io.report import Report, figure, text_table, write_json
from dkoop_ros.perception import octagons
from dkoop_ros.perception.decoder import Decoder
from dkoop_ros.perception.grid import Grid
from dkoop_ros.settings import Settings
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.studies.sources import Frame, Source

MOST_PICTURES, MOST_CELLS = 150, 400
SCORES = ("in_forecast", "in_forecast_body", "if_still")


def replay(source: Source, settings: Settings, folder: Path, rate: float | None = None) -> Path:
    """With a rate, the grids play to real nodes; without, their core objects run here, at once."""
    if rate:
        from dkoop_ros.nodes.player import play

        events = play(source.frames, source.tree, settings, rate)
    else:
        events = _in_process(source, settings)
    judge = Judge(settings, source)
    with (
        (folder / "forecasts.csv").open("w") as table,
        tqdm(total=source.count, desc="grids", mininterval=1) as bar,
    ):
        table.write("stamp,ahead,obstacle,x,y\n")
        for event in events:
            if isinstance(event, Forecast):
                judge.expect(event)
                table.writelines(_lines(event))
            else:
                judge.see(*event)
                bar.update()
    for warning in source.warnings:
        warn(warning)
    if not judge.forecasts:
        raise InputError(f"{source.path}: none of its grids could be used")
    return _report(source, judge, settings, folder)


class Judge:
    """For each step ahead: how many of a later frame's occupied cells did the forecast cover?"""

    def __init__(self, settings: Settings, source: Source) -> None:
        self._step, self._horizon = settings.forecast.step, settings.forecast.horizon
        self._decoders = [Decoder(settings.fleet.grid_values) for _ in source.topics]
        self._overlay, self._tree = source.overlay, source.tree
        self._recent: deque[Forecast] = deque(maxlen=self._horizon + 1)
        self._grids: dict[int, Grid] = {}
        self._painter: Painter | None = None
        self._counts = np.zeros((self._horizon + 1, 1 + len(SCORES)))
        self.forecasts, self.pictures = 0, list[Image]()

    def expect(self, forecast: Forecast) -> None:
        self.forecasts += 1
        if self._recent and forecast.stamp < self._recent[-1].stamp:
            self._recent.clear()
        if self._recent and forecast.stamp - self._recent[-1].stamp < 0.9 * self._step:
            return
        self._recent.append(forecast)
        grids = [g for _, g in sorted(self._grids.items()) if g.frame_id == forecast.frame_id]
        if grids and len(self.pictures) < MOST_PICTURES:
            if len(self.pictures) < 5:  # by then every view has shown itself
                corners = np.concatenate([octagons.vertices(grid.outline()) for grid in grids])
                self._painter = Painter(np.r_[corners.min(axis=0), corners.max(axis=0)])
            assert self._painter
            moment = Moment(forecast.stamp, grids, forecast)
            picture = self._painter.paint(moment)
            self.pictures.append(self._overlay(moment, picture) if self._overlay else picture)

    def see(self, index: int, grid: Grid) -> None:
        try:
            if self._recent:
                grid = self._tree.place(grid, self._recent[-1].frame_id)
            self._grids[index] = grid = self._decoders[index](grid)
        except InputError:  # its UAV has said why
            return
        cells = np.argwhere(grid.cells > 50)[:, ::-1] + 0.5
        points = grid.to_world(cells[:: 1 + len(cells) // MOST_CELLS])
        for forecast in self._recent:
            h = round((grid.stamp - forecast.stamp) / self._step)
            if 1 <= h <= self._horizon:
                both = forecast.at(np.array([grid.stamp, forecast.stamp]))
                both = both.only(Kind.MOVING, Kind.STANDING, Kind.WALL)
                bodies = [
                    np.column_stack([both.centre[k], both.angle, both.body[k]]) for k in (0, 1)
                ]
                hits = [
                    octagons.inside(shapes, points).sum() for shapes in (both.octagons(0), *bodies)
                ]
                self._counts[h] += [len(points), *hits]

    def scores(self) -> list[dict[str, Any]]:
        return [
            {
                "seconds": round(h * self._step, 3),
                **dict(zip(SCORES, (row[1:] / row[0]).tolist(), strict=True)),
            }
            for h, row in enumerate(self._counts)
            if row[0]
        ]


def _in_process(source: Source, settings: Settings) -> Iterator[Frame | Forecast]:
    """A batch ends as it would in the predictor's node: all have reported, or time is up."""
    fleet, batch, opened = Fleet(settings, load_model(settings), source.tree), set[int](), 0.0

    def settle() -> Iterator[Forecast]:
        if forecast := fleet.settle():
            yield forecast
        while fleet.refusals:
            sender, error = fleet.refusals.popleft()
            source.refuse(0 if settings.fleet.split else sender, error)

    for index, grid in source.frames:
        if index in batch or (batch and abs(grid.stamp - opened) > GATHER):
            yield from settle()
            batch = set()
        opened = opened if batch else grid.stamp
        batch.add(index)
        for uav in fleet.uavs if settings.fleet.split else [fleet.uavs[index]]:
            try:
                uav.observe(grid)
            except InputError as error:
                source.refuse(index, error)
        yield index, grid
    yield from settle()
    save_model(settings, learned_by(fleet.members))


def _lines(forecast: Forecast) -> Iterator[str]:
    obstacles = forecast.polytopes.only(Kind.MOVING, Kind.STANDING)
    for h, number in np.argwhere(obstacles.body[..., 0] > 0):
        x, y = obstacles.centre[h, number]
        yield f"{forecast.stamp:.3f},{h * forecast.step:.2f},{number},{x:.4f},{y:.4f}\n"


def _report(source: Source, judge: Judge, settings: Settings, folder: Path) -> Path:
    topics = source.topics
    scores = judge.scores()
    summary = {"topics": list(topics), "forecasts": judge.forecasts, "scores": scores}
    write_json(
        folder / "summary.json",
        {**summary, "warnings": source.warnings, "settings": settings.flat()},
    )
    names = ["inside the polytopes", "inside the bodies alone", "if all stood still"]
    rows = [["seconds ahead", *names], *(list(score.values()) for score in scores)]
    print(f"Share of the later frames' occupied cells:\n{text_table(rows)}")

    report = Report(folder, f"Replay of {source.path.name}")
    report.text(f"{judge.forecasts} forecasts by {settings.uavs} UAVs, from {', '.join(topics)}.")
    for warning in source.warnings:
        report.text(f"Warning: {warning}")
    report.film(judge.pictures, settings.forecast.step)
    if source.overlay:
        report.text(FILM_LEGEND)
    report.heading("Occupied cells of later frames that were forecast")
    report.text("A body is an obstacle's own extent. Newcomers to the view count as missed.")
    page, axes = figure()
    for key, name in zip(SCORES, names, strict=True):
        axes.plot([s["seconds"] for s in scores], [s[key] for s in scores], ".-", label=name)
    axes.set(xlabel="seconds ahead", ylabel="share of occupied cells", ylim=(0, 1.02))
    axes.legend()
    report.plot(page, "scores")
    report.table(rows)
    return report.save()
