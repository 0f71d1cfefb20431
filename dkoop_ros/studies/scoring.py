"""Forecast errors under the crowd protocol."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import Forecast, Kind
from dkoop_ros.settings import Settings
from dkoop_ros.sim.cameras import Cameras
from dkoop_ros.sim.fleet import Fleet
from dkoop_ros.sim.scene import Recording, Scene

BEFORE, AFTER, SETTLING = 7, 12, 4.0  # samples, samples, seconds


def watch(scene: Scene, settings: Settings, fleet: Fleet, seconds: float) -> Iterator[Forecast]:
    """The forecasts for a scene's first seconds, stamped on its own clock."""
    cameras = Cameras(scene, settings)
    for time in scene.frame_times(seconds):
        if forecast := fleet.step(cameras.views(time, time)):
            yield forecast


def score(recording: Recording, forecasts: Iterable[Forecast]) -> dict[str, Any]:
    """Each case in the forecasts' span is scored by the newest at its time. Nobody is left out."""
    futures, errors, covered = futures_in(recording), [], []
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


def futures_in(recording: Recording) -> dict[int, list[Array]]:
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
