"""How well a detector's places match the tracks."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from dkoop_ros.arrays import Array
from dkoop_ros.tools.files.episodes import footage_of
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.scene import Scene

MATCH = 1.0  # m within which a detection counts as a person


def score_sensor(scene: Scene) -> dict[str, Any]:
    """Over every frame, and inside the tracks' area, as nobody beyond it is labelled.

    In a film, only people whose feet are in the picture count, and only detections there.
    Frames in which the detector is not ready count as all missed.
    """
    assert isinstance(scene.crowd, Recording) and scene.sensor
    started = time.process_time()
    times = scene.frame_times(scene.crowd.times.max())
    seconds = time.process_time() - started
    people, detections, errors = 0, 0, list[float]()
    in_view = _in_view(scene)
    for stamp in times:
        truth, positions = scene.crowd.at(stamp)[1], scene.sighting(stamp).positions
        positions = positions[
            ((positions > scene.area[:2]) & (positions < scene.area[2:])).all(axis=1)
        ]
        truth, positions = truth[in_view(stamp, truth)], positions[in_view(stamp, positions)]
        errors += match(truth, positions)
        people, detections = people + len(truth), detections + len(positions)
    return {
        "source": scene.sensor.name,
        "recall": len(errors) / max(people, 1),
        "precision": len(errors) / max(detections, 1),
        "median_error": float(np.median(errors)) if errors else None,
        "frames_per_second": len(times) / max(seconds, 1e-6) if footage_of(scene) else None,
    }


def match(truth: Array, positions: Array) -> list[float]:
    """The errors of the places that are someone's, one to one."""
    apart = cdist(truth, positions)
    matched = apart[linear_sum_assignment(np.where(apart < MATCH, apart, 1e3))]
    return list(matched[matched < MATCH].tolist())


def _in_view(scene: Scene) -> Callable[[float, Array], Array]:
    """Which of (n, 2) places the sensor looks at, at a time."""
    if not (footage := footage_of(scene)):
        return lambda _, positions: np.full(len(positions), True)
    from dkoop_ros.tools.files.films import Flight  # needs OpenCV

    flight = Flight(footage)
    return lambda stamp, positions: flight.view(flight.film.number(stamp)).sees(positions)


def describe(scores: dict[str, Any]) -> str:
    parts = [f"recall {scores['recall']:.3f}", f"precision {scores['precision']:.3f}"]
    if scores["median_error"] is not None:
        parts.append(f"median error {scores['median_error']:.3f} m")
    if scores["frames_per_second"]:
        parts.append(f"{scores['frames_per_second']:.1f} frames a second on one core")
    return f"Detections from {scores['source']}, within {MATCH:g} m: {', '.join(parts)}."
