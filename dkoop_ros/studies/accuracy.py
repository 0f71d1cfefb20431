"""`dkoop evaluate forecast`: forecast errors under the crowd protocol."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.io.report import Report, figure, text_table, write_json
from dkoop_ros.settings import Settings
from dkoop_ros.sim.cameras import Cameras
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import Recording, Scene
from dkoop_ros.studies.detection import describe, score_sensor
from dkoop_ros.studies.parallel import run_all

BEFORE, AFTER, SETTLING = 7, 12, 4.0  # samples, samples, seconds
MODELS = ("koopman", "constant_velocity", "still")


def evaluate_forecast(scene: Scene, settings: Settings, folder: Path) -> Path:
    assert isinstance(scene.crowd, Recording)
    truth = scene.recorded(scene.crowd.times.max())  # at the frames, however the file is sampled
    if not _futures(truth):
        raise InputError(f"{scene.name}: nobody has the {BEFORE + 1 + AFTER} samples to be scored")
    detection = score_sensor(scene) if scene.sensor else None
    baseline = settings.updated({"learner.lifting": "motion"})
    variants = [settings, *(baseline.updated({"forecast.model": model}) for model in MODELS[1:])]
    jobs = [(replace(scene, crowd=truth), variant) for variant in variants]
    results = list(run_all(_measure, jobs, "models"))
    scores = dict(zip(MODELS, results, strict=True))
    about = {"tracks": scene.name, "detection": detection, "settings": settings.flat()}
    write_json(folder / "summary.json", {**scores, **about})
    rows = [["model", "ADE (m)", "FDE (m)", "coverage"]]
    rows += [[name, s["ade"], s["fde"], s["coverage"]] for name, s in scores.items()]
    print(text_table(rows))
    if detection:
        print(describe(detection))

    report = Report(folder, f"Forecast errors on {scene.name}")
    report.text(f"{results[0]['cases']} forecasts, through {settings.uavs} UAVs' grids.")
    report.table(rows)
    if detection:
        report.text(describe(detection))
    page, (errors, coverage) = figure(1, 2)
    ahead = scene.period * np.arange(1, AFTER + 1)
    for name, s in scores.items():
        errors.plot(ahead, s["error_by_step"], ".-", label=name)
        coverage.plot(ahead, s["coverage_by_step"], ".-")
    errors.set(xlabel="seconds ahead", ylabel="mean error (m)")
    errors.legend()
    coverage.axhline(settings.forecast.confidence, color="black", ls="--")
    coverage.set(xlabel="seconds ahead", ylabel="share inside the region")
    report.plot(page, "errors and coverage")
    return report.save()


def watch(scene: Scene, settings: Settings, fleet: Fleet, seconds: float) -> Iterator[Forecast]:
    """The forecasts for a scene's first seconds, stamped on its own clock."""
    cameras = Cameras(scene, settings)
    for time in scene.frame_times(seconds):
        if forecast := fleet.step(cameras.views(time, time)):
            yield forecast


def score(recording: Recording, forecasts: Iterable[Forecast]) -> dict[str, Any]:
    """Each case in the forecasts' span is scored by the newest at its time. Nobody is left out."""
    futures, errors, covered = _futures(recording), [], []
    stream = iter(forecasts)
    newest, coming = None, next(stream, None)
    for frame, cases in sorted(futures.items()):
        time = frame * recording.period
        while coming and coming.stamp < time + 1e-6:
            newest, coming = coming, next(stream, None)
        if not newest or (not coming and time > newest.stamp + recording.period - 1e-6):
            continue
        error, inside = _compare(newest, time, np.array(cases), recording)
        errors.append(error)
        covered.append(inside)
    error, inside = np.concatenate(errors), np.concatenate(covered)
    return {
        "ade": float(error.mean()),
        "fde": float(error[:, -1].mean()),
        "coverage": float(inside.mean()),
        "cases": len(error),
        "error_by_step": error.mean(axis=0).tolist(),
        "coverage_by_step": inside.mean(axis=0).tolist(),
    }


def _compare(
    forecast: Forecast, time: float, truth: Array, recording: Recording
) -> tuple[Array, Array]:
    """Errors, and whether the truth is in the error ellipse, each (people, AFTER)."""
    obstacles = forecast.at(time + recording.period * np.arange(AFTER + 1))
    obstacles = obstacles.only(Kind.MOVING, Kind.STANDING)
    obstacles = obstacles[obstacles.body[0, :, 0] > 0]
    if not len(obstacles.kind):  # blind guesses are the crowd's centre
        error = np.linalg.norm(truth[:, 1:] - recording.points.mean(axis=0), axis=-1)
        return error, np.zeros(error.shape, dtype=bool)
    nearest = obstacles[np.linalg.norm(truth[:, :1] - obstacles.centre[0], axis=-1).argmin(axis=1)]
    miss = (truth.swapaxes(0, 1) - nearest.centre) @ [1, 1j] * np.exp(-1j * nearest.angle)
    # Three facets of an ellipse's octagon give its whole matrix: see `ellipse_offsets`.
    squares = np.where(nearest.doubt > 0, nearest.doubt, np.maximum(nearest.body, 1e-9)) ** 2
    xx, yy, x, y = squares[..., 0], squares[..., 2], miss.real, miss.imag
    xy = squares[..., 1] - (xx + yy) / 2
    inside = yy * x**2 - 2 * xy * x * y + xx * y**2 <= xx * yy - xy**2
    return np.abs(miss)[1:].T, inside[1:].T


def _futures(recording: Recording) -> dict[int, list[Array]]:
    """For each frame, the present and next positions of everyone who is scored there."""
    futures: dict[int, list[Array]] = {}
    for i in range(BEFORE, len(recording.times) - AFTER):
        if (
            recording.continues[i - BEFORE : i + AFTER].all()
            and recording.times[i] > SETTLING - 1e-6
        ):
            frame = round(recording.times[i] / recording.period)
            futures.setdefault(frame, []).append(recording.points[i : i + AFTER + 1])
    return futures


def _measure(job: tuple[Scene, Settings]) -> dict[str, Any]:
    scene, settings = job
    assert isinstance(scene.crowd, Recording)
    return score(scene.crowd, watch(scene, settings, Fleet(settings), scene.crowd.times.max()))
