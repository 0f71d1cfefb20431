"""Forecast errors under the crowd protocol."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.unicycle import State
from dkoop_ros.fusion.tracking.kalman import mahalanobis
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim import laser
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene

BEFORE, AFTER, SETTLING = 7, 12, 4.0  # samples, samples, seconds
SAME_START = 0.3  # m between two branches of one person, before they have parted


def watch(scene: Scene, settings: Settings, fleet: Fleet, seconds: float) -> Iterator[Forecast]:
    """The forecasts for a scene's first seconds, stamped on its own clock.

    With a scan, the robot stands at the scene's start.
    """
    cameras, scanner = Cameras(scene, settings), laser.Laser(scene, settings.world)
    if scene.site:
        fleet.predictor.set_map(replace(scene.site.grid, frame_id=cameras.frame_id))
    robot = State(scene.start[0], scene.start[1], scene.heading or 0.0)
    scans = np.arange(0, seconds + 1e-6, laser.PERIOD).tolist() if settings.scan.enabled else []
    events = [(time, False) for time in scene.frame_times(seconds)] + [(t, True) for t in scans]
    for time, scanned in sorted(events, key=lambda event: (round(event[0], 6), event[1])):
        if scanned:
            pose = Odometry(
                time, cameras.frame_id, BASE_FRAME, Transform(robot.theta, robot.position)
            )
            forecast = fleet.update_scan(pose, scanner.scan(time, time, robot))
        else:
            forecast = fleet.step(cameras.views(time, time))
        if forecast:
            yield forecast


def score(recording: Recording, forecasts: Iterable[Forecast]) -> dict[str, Any]:
    """Each case in the forecasts' span is scored by the newest at its time. Nobody is left out."""
    futures, compared = futures_in(recording), []
    stream = iter(forecasts)
    newest, coming = None, next(stream, None)
    for frame, cases in sorted(futures.items()):
        time = frame * recording.period
        while coming and coming.stamp < time + 1e-6:
            newest, coming = coming, next(stream, None)
        if not newest or (not coming and time > newest.stamp + recording.period - 1e-6):
            continue
        compared.append(_compare(newest, time, np.array(cases), recording))
    error, inside, area = map(np.concatenate, zip(*compared, strict=True))
    return {
        "ade": float(error.mean()),
        "fde": float(error[:, -1].mean()),
        "coverage": float(inside.mean()),
        "area": float(area.mean()),
        "cases": len(error),
        "error_by_step": error.mean(axis=0).tolist(),
        "coverage_by_step": inside.mean(axis=0).tolist(),
    }


def _compare(
    forecast: Forecast, time: float, truth: Array, recording: Recording
) -> tuple[Array, Array, Array]:
    """Errors, whether the truth is in the error ellipses, and their m²: each (people, AFTER).

    The error is that of the likeliest branch. The ellipses are those of all of someone's branches.
    """
    obstacles = forecast.only(*MOVABLE).at(time + recording.period * np.arange(AFTER + 1))
    if not obstacles.present[0].any():  # with nothing to go by, everyone is at the crowd's centre
        error = length(truth[:, 1:] - recording.points.mean(axis=0))
        return error, np.zeros(error.shape, dtype=bool), np.zeros(error.shape)
    apart = length(truth[:, :1] - obstacles.centre[0])
    nearest = np.where(obstacles.present[0], apart, np.inf).argmin(axis=1)
    error = length(truth.swapaxes(0, 1) - obstacles.centre[:, nearest])

    start = obstacles.centre[0]
    own = ~obstacles.present[0] & (length(start[nearest, None] - start) < SAME_START)
    own[np.arange(len(truth)), nearest] = True
    person, column = own.nonzero()
    branches = obstacles[column]
    miss = as_complex(truth[person].swapaxes(0, 1) - branches.centre) * np.exp(-1j * branches.angle)
    # Three facets of an ellipse's octagon give its whole matrix: see `ellipse_offsets`.
    offsets = np.where(
        branches.uncertainty > 0, branches.uncertainty, branches.footprint.clip(1e-9)
    )
    xx, diagonal, yy, *_ = np.moveaxis(offsets**2, -1, 0)
    xy = diagonal - (xx + yy) / 2
    ellipse = np.stack([xx, xy, xy, yy], axis=-1).reshape(*xx.shape, 2, 2)
    squared, determinant = mahalanobis(as_xy(miss), ellipse)
    inside, area = (
        np.add.reduceat(each * branches.present, person.searchsorted(np.arange(len(truth))), axis=1)
        for each in (squared <= 1, np.pi * np.sqrt(determinant.clip(0)))
    )
    return error[1:].T, inside[1:].T > 0, area[1:].T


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
