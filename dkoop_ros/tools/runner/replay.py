"""`dkoop replay`: forecasts from a bag or a film, scored against the later frames."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import length
from dkoop_ros.errors import InputError, warn
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.perception.grid.decoder import Decoder
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows
from dkoop_ros.prediction.polytopes import A_STEP_ON, MOVABLE, Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.progress import counted
from dkoop_ros.tools.reports.flow import add_flow
from dkoop_ros.tools.reports.player import add_player
from dkoop_ros.tools.reports.report import Report, figure, text_table, write_json
from dkoop_ros.tools.runner import offline
from dkoop_ros.tools.runner.scorer import CLAIMS, Scorer
from dkoop_ros.tools.runner.sources import Source
from dkoop_ros.tools.sim.episode import Snapshot
from dkoop_ros.tools.sim.site import Site

MOST_SNAPSHOTS, MOST_SHOWN_CELLS = 150, 300_000_000  # in the report's player
SCAN_CELL = 0.2  # m: the cells in which a scan is scored


def replay(source: Source, settings: Settings, folder: Path, rate: float | None = None) -> Path:
    """With a rate, the grids play to real nodes; without, their core objects run here, at once."""
    if rate:
        from dkoop_ros.tools.runner.online import play

        events = play(source, settings, rate)
    else:
        events = offline.forecast(source, settings)
    results = Results(source, settings)
    with (folder / "forecasts.csv").open("w") as table:
        table.write("stamp,ahead,obstacle,x,y\n")

        def frames() -> Iterator[PlacedScan | tuple[int, Grid]]:
            for event in events:
                if isinstance(event, Forecast):
                    results.expect(event)
                    table.write(_lines(event))
                elif isinstance(event, Arrows):
                    results.flow = event
                else:
                    yield event

        for frame in counted(frames(), "frames", source.count):
            if isinstance(frame, PlacedScan):
                results.see_scan(frame)
            else:
                results.see(*frame)
    for warning in source.warnings:
        warn(warning)
    if not results.forecasts:
        raise InputError(
            f"{source.path}: none of its {'scans' if source.scan_topic else 'grids'} could be used"
        )
    return _report(source, results, settings, folder)


class Results:
    """Follows the grids and the forecasts: it has them scored, and keeps the first to show."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.scorer, self.snapshots = Scorer(settings), list[Snapshot]()
        self.forecasts = self.scored = 0
        self.flow = NO_ARROWS
        self._decoders = [Decoder(settings.fleet.grid_values) for _ in source.topics]
        self._tree, self._frame_id, self._grids = source.tree, "", dict[int, Grid]()
        self._scan: PlacedScan | None = None
        self._scanned, self._step = -np.inf, settings.forecast.step  # of the last scored scan

    def see(self, index: int, grid: Grid) -> None:
        with contextlib.suppress(InputError):  # its UAV has said why
            self._grids[index] = self._decoders[index](self._tree.place(grid, self._frame_id))
            self.scorer.see(self._grids[index])

    def see_scan(self, scan: PlacedScan) -> None:
        """Where there are no grids to score by, one scan for each step of time stands in."""
        with contextlib.suppress(InputError):  # the predictor has said why
            self._scan = scan.moved(self._tree.transform(self._frame_id, scan.frame_id, scan.stamp))
            if not self._decoders and not 0 <= scan.stamp - self._scanned < A_STEP_ON * self._step:
                self._scanned = scan.stamp
                self.scorer.see(_as_grid(self._scan))

    def site(self, grid: Grid | None) -> Site | None:
        """A map in the frame of the forecasts, as it lay at the first."""
        with contextlib.suppress(InputError):  # nor has the predictor used it
            if grid and self.snapshots:
                return Site(
                    self._tree.place(replace(grid, stamp=self.snapshots[0].time), self._frame_id)
                )
        return None

    def expect(self, forecast: Forecast) -> None:
        self.forecasts, self._frame_id = self.forecasts + 1, forecast.frame_id
        if not self.scorer.expect(forecast):
            return
        self.scored += 1
        grids = [grid for _, grid in sorted(self._grids.items()) if grid.frame_id == self._frame_id]
        cells, shown = sum(grid.cells.size for grid in grids), self.snapshots
        if shown and (len(shown) + 1 < self.scored or forecast.stamp < shown[-1].time):
            return  # the player shows one unbroken stretch
        if len(shown) < MOST_SNAPSHOTS and len(shown) * cells < MOST_SHOWN_CELLS:
            shown.append(Snapshot(forecast.stamp, grids, forecast, scan=self._scan))


def _lines(forecast: Forecast) -> str:
    obstacles = forecast.polytopes.only(*MOVABLE)
    steps, numbers = obstacles.present.nonzero()
    rows = np.column_stack([steps * forecast.step, numbers, obstacles.centre[steps, numbers]])
    return len(rows) * f"{forecast.stamp:.3f},%.2f,%d,%.4f,%.4f\n" % tuple(rows.ravel().tolist())


def _report(source: Source, results: Results, settings: Settings, folder: Path) -> Path:
    topics = [*source.topics, *filter(None, [source.scan_topic])]
    scores, shown = results.scorer.scores(), results.snapshots
    summary = {"topics": list(topics), "forecasts": results.forecasts, "scores": scores}
    summary |= {"warnings": source.warnings, "settings": settings.flat()}
    write_json(folder / "summary.json", summary)
    rows = [["seconds ahead", *CLAIMS.values()]]
    rows += [
        [s["seconds"], *(f"{s[k]:.2f} / {s['precision'][k]:.2f}" for k in CLAIMS)] for s in scores
    ]
    print(f"Recall / precision against the occupied cells of later frames:\n{text_table(rows)}")

    report = Report(folder, f"Replay of {source.path.name}")
    fleet = f" by {settings.uavs} UAVs," if settings.uavs else ""
    report.text(f"{results.forecasts} forecasts{fleet} from {', '.join(topics)}.")
    for warning in source.warnings:
        report.text(f"Warning: {warning}")
    if len(shown) < results.scored:
        report.text(
            "The player shows only part of the recording: its first "
            f"{shown[-1].time - shown[0].time:.0f} s. The scores and forecasts.csv cover all of it."
        )
    corners = [grid.outline().vertices[0] for snapshot in shown for grid in snapshot.grids]
    corners += [np.vstack([s.scan.origin, s.scan.returns]) for s in shown if s.scan]
    if corners:
        points = np.concatenate(corners)
        films = list(map(source.overlay, shown)) if source.overlay else []
        area = np.r_[points.min(axis=0), points.max(axis=0)]
        add_player(report, area, shown, films, site=results.site(source.map))
        add_flow(report, results.flow, area, results.site(source.map))
    report.heading("The forecasts, against the occupied cells of later frames")
    report.text(
        "Recall is the share of those cells that were forecast; newcomers to the view count as "
        "missed. Precision is the share of the forecast area that was occupied. A footprint is an "
        "obstacle's own extent, and its polytope adds the uncertainty. The rivals move the same "
        "footprints by their last displacement, or not at all."
    )
    page, (recall, precision) = figure(1, 2, sharey=True)
    for key, name in CLAIMS.items():
        ahead = [s["seconds"] for s in scores]
        recall.plot(ahead, [s[key] for s in scores], ".-", label=name)
        precision.plot(ahead, [s["precision"][key] for s in scores], ".-", label=name)
    recall.set(xlabel="seconds ahead", title="recall", ylim=(0, 1.02))
    precision.set(xlabel="seconds ahead", title="precision")
    precision.legend()
    report.plot(page, "recall and precision")
    report.table(rows)
    return report.save()


def _as_grid(scan: PlacedScan) -> Grid:
    """Out to its furthest return. Shadows are unknown."""
    half = math.ceil(length(scan.returns - scan.origin).max(initial=0) / SCAN_CELL) + 2
    x, y = SCAN_CELL * (np.floor(scan.origin / SCAN_CELL) - half)
    cells = np.full((2 * half, 2 * half), UNKNOWN, dtype=np.int8)
    grid = Grid(scan.stamp, scan.frame_id, (x, y, 0.0), SCAN_CELL, cells)
    cells.ravel()[scan.sees(grid.centres().reshape(-1, 2))] = 0
    column, row = ((scan.returns - (x, y)) / SCAN_CELL).astype(int).T
    cells[row, column] = 100
    return grid
