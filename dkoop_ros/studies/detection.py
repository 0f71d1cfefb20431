"""How well a detector's places match the tracks."""

import time
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from dkoop_ros.files.episodes import footage_of
from dkoop_ros.sim.crowds import Recording
from dkoop_ros.sim.scene import Scene

MATCH = 1.0  # m within which a detection counts as a person


def score_sensor(scene: Scene) -> dict[str, Any]:
    """Over every frame, and inside the tracks' area, as nobody beyond it is labelled.

    Frames in which the detector is not ready count as all missed.
    """
    assert isinstance(scene.crowd, Recording) and scene.sensor
    started = time.process_time()
    times = scene.frame_times(scene.crowd.times.max())
    seconds = time.process_time() - started
    people, detections, errors = 0, 0, list[float]()
    for stamp in times:
        truth, places = scene.crowd.at(stamp)[1], scene.sighting(stamp).places
        places = places[((places > scene.area[:2]) & (places < scene.area[2:])).all(axis=1)]
        apart = cdist(truth, places)
        matched = apart[linear_sum_assignment(np.where(apart < MATCH, apart, 1e3))]
        errors += matched[matched < MATCH].tolist()
        people, detections = people + len(truth), detections + len(places)
    return {
        "source": scene.sensor.name,
        "recall": len(errors) / max(people, 1),
        "precision": len(errors) / max(detections, 1),
        "median_error": float(np.median(errors)) if errors else None,
        "frames_per_second": len(times) / max(seconds, 1e-6) if footage_of(scene) else None,
    }


def describe(scores: dict[str, Any]) -> str:
    parts = [f"recall {scores['recall']:.3f}", f"precision {scores['precision']:.3f}"]
    if scores["median_error"] is not None:
        parts.append(f"median error {scores['median_error']:.3f} m")
    if scores["frames_per_second"]:
        parts.append(f"{scores['frames_per_second']:.0f} frames a second on one core")
    return f"Detections from {scores['source']}, within {MATCH:g} m: {', '.join(parts)}."
