"""Pedestrian track files and lists of trips, under the crowd protocol."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.io.tables import read_table
from dkoop_ros.settings import Rule
from dkoop_ros.sim.scene import Recording, Scene

FRAME = 0.04  # seconds in one frame number
PERIOD = 0.4  # seconds between samples
BORDER = 1.0  # m of ground that the UAVs see around the file's extent
MAX_HOURS = 24
_ALIASES = {
    **dict.fromkeys(("frame_id", "frame_number", "frameid"), "frame"),
    **dict.fromkeys(("ped", "ped_id", "pedestrian", "person", "person_id", "track_id"), "id"),
    "pos_x": "x",
    "pos_y": "y",
}


def read_tracks(path: Path) -> Recording:
    rows = read_table(path, ("frame", "id", "x", "y"), aliases=_ALIASES)
    samples: dict[tuple[float, float], list[float]] = {}
    for number, (frame, person, *point) in rows:
        if samples.setdefault((frame, person), point) != point:
            raise InputError(f"{path}, line {number}: id {person:g} is in frame {frame:g} twice")
    frames, ids = np.array(list(samples)).T
    if np.ptp(frames) * FRAME > 3600 * MAX_HOURS:
        raise InputError(f"{path}: its frames span more than the limit of {MAX_HOURS} hours")
    return Recording((frames - frames.min()) * FRAME, ids, np.array(list(samples.values())), PERIOD)


def crowd_scene(
    name: str, recording: Recording, at: float, start: Sequence[float], goal: Sequence[float]
) -> Scene:
    Rule(float, low=0, high=round(float(recording.times.max()), 2)).check(f"{name}: at", at)
    area = np.r_[recording.points.min(axis=0) - BORDER, recording.points.max(axis=0) + BORDER]
    ends = [np.array(Rule(tuple).check(*pair)) for pair in (("start", start), ("goal", goal))]
    return Scene(name, area, recording, ends[0], ends[1], at=at)


def read_episodes(path: Path) -> list[Scene]:
    """The trips of a list, whose track files are named relative to it."""
    columns = ("tracks", "at", "start_x", "start_y", "goal_x", "goal_y")
    recordings: dict[str, Recording] = {}
    scenes = []
    for number, (name, at, *ends) in read_table(path, columns, text_columns=1):
        try:
            if name not in recordings:
                recordings[name] = read_tracks(path.parent / name.replace("\\", "/"))
            scenes.append(crowd_scene(name, recordings[name], at, ends[:2], ends[2:]))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return scenes
