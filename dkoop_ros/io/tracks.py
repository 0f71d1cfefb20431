"""Files of tracks and of detections, under the crowd protocol."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.io.tables import read_table
from dkoop_ros.settings import Rule
from dkoop_ros.sim.scene import Recording, Scene
from dkoop_ros.sim.sensors import Detections

FPS = 25.0  # frame numbers a second
PERIOD = 0.4  # seconds between the grids of the protocol
BORDER = 1.0  # m of ground that the UAVs see around the file's extent
MAX_HOURS = 24
_ALIASES = {
    **dict.fromkeys(("frame_id", "frame_number", "frameid"), "frame"),
    **dict.fromkeys(("ped", "ped_id", "pedestrian", "person", "person_id", "track_id"), "id"),
    "pos_x": "x",
    "pos_y": "y",
}


def read_tracks(path: Path, fps: float = FPS) -> Recording:
    rows = read_table(path, ("frame", "id", "x", "y"), aliases=_ALIASES)
    samples: dict[tuple[float, float], list[float]] = {}
    for number, (frame, person, *point) in rows:
        if samples.setdefault((frame, person), point) != point:
            raise InputError(f"{path}, line {number}: id {person:g} is in frame {frame:g} twice")
    frames, ids = np.array(list(samples)).T
    if np.ptp(frames) / fps > 3600 * MAX_HOURS:
        raise InputError(f"{path}: its frames span more than the limit of {MAX_HOURS} hours")
    times, points = (frames - frames.min()) / fps, np.array(list(samples.values()))
    order = np.lexsort((times, ids))
    gaps = np.diff(times[order])[np.diff(ids[order]) == 0]
    period = max(float(np.median(gaps)), PERIOD) if len(gaps) else PERIOD
    return Recording(times, ids, points, period, float(frames.min()) / fps)


def read_detections(path: Path, recording: Recording, fps: float) -> Detections:
    """Rows of frame, x and y, in the frame numbers of the recording's file."""
    rows = np.array([row for _, row in read_table(path, ("frame", "x", "y"), aliases=_ALIASES)])
    times, places = rows[:, 0] / fps - recording.offset, rows[:, 1:]
    area = _area(recording)
    near = ((places > area[:2]) & (places < area[2:])).all(axis=1)
    if not (near & (times > -PERIOD) & (times < recording.times.max() + PERIOD)).any():
        warn(f"{path}: no detection lies in the tracks' area and time; is it frame x y, in metres?")
    return Detections(path.name, times, places, PERIOD)


def crowd_scene(
    name: str, recording: Recording, at: float, start: Sequence[float], goal: Sequence[float]
) -> Scene:
    Rule(float, low=0, high=round(float(recording.times.max()), 2)).check(f"{name}: at", at)
    ends = [np.array(Rule(tuple).check(*pair)) for pair in (("start", start), ("goal", goal))]
    return Scene(name, _area(recording), recording, ends[0], ends[1], at=at)


def _area(recording: Recording) -> Array:
    return np.r_[recording.points.min(axis=0) - BORDER, recording.points.max(axis=0) + BORDER]
