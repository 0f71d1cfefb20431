"""Files of tracks and of detections, in seconds and metres. No misreading is silent."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.text import MAX_TABLE_BYTES, read_text
from dkoop_ros.settings import Rule
from dkoop_ros.tools.files.formats import ALIASES, Samples, read_samples
from dkoop_ros.tools.files.tables import METRES, PIXELS, parse_tables
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.sensors import Detections

FPS = 25.0  # frame numbers a second, where nothing says otherwise
PERIOD = 0.4  # s between the grids of the protocol
BORDER = 1.0  # m of ground that the UAVs see around the file's extent
MAX_HOURS = 24
# Speeds in m/s that a quarter of the samples exceed: too slow for anyone who is going somewhere,
# too fast for pedestrians, for a crowd with cyclists, and for traffic in a town.
CREEPING, RUNNING, RIDING, DRIVING = 0.15, 2.5, 7.0, 20.0
WIDEST = 150.0  # m: a view that seems wider than this is more likely in another unit
MOST_BREAKS = 0.2  # share of the gaps between samples across which people may vanish, unremarked


class TrackFile(Recording):
    """A recording, with how it was read. Time 0 is `offset` seconds after its frame number 0."""

    def __init__(self, path: Path, samples: Samples, fps: float | None, scale: float) -> None:
        """`fps` is the rate that was given, if any."""
        self.path, self.scale, self.format = path, scale, samples.format
        self.fps = fps or samples.fps or samples.likely_fps or FPS
        self.fps_is_a_guess = not (fps or samples.fps or samples.in_seconds)
        self.left_out, rate = samples.left_out, 1.0 if samples.in_seconds else self.fps
        self.offset = float(samples.ticks.min()) / rate
        times = (samples.ticks - samples.ticks.min()) / rate
        if samples.in_seconds:
            times = times.round(6)  # stamps since 1970 are no finer
        self._names = list(dict.fromkeys(samples.ids))
        numbers = {name: number for number, name in enumerate(self._names)}
        ids = np.array([numbers[name] for name in samples.ids])
        _, once = np.unique(np.column_stack([ids, times]), axis=0, return_index=True)
        period = max(round(samples.step / rate, 6), PERIOD)
        super().__init__(times[once], ids[once], scale * samples.positions[once], period)

    def name(self, person: float) -> str:
        return self._names[int(person)]

    @property
    def area(self) -> Array:
        """The ground that the UAVs see: x and y of its low corner, then of its high one."""
        return np.r_[self.points.min(axis=0) - BORDER, self.points.max(axis=0) + BORDER]

    @cached_property
    def speeds(self) -> Array:
        """In m/s, each over about PERIOD if the samples are closer, so that jitter adds little."""
        gaps = np.diff(self.times)[np.diff(self.ids) == 0]
        apart = max(round(PERIOD / np.median(gaps)), 1) if len(gaps) else 1
        if not (self.ids[apart:] == self.ids[:-apart]).any():
            apart = 1
        (first,) = (self.ids[apart:] == self.ids[:-apart]).nonzero()
        travel = length(self.points[first + apart] - self.points[first])
        return travel / (self.times[first + apart] - self.times[first])

    def __str__(self) -> str:
        (width, depth), speeds = np.ptp(self.points, axis=0), self.speeds
        how = [self.format, f"{self.fps:g} frames a second"]
        if self.scale != 1:
            how.append(f"{self.scale:g} m a unit")
        if self.left_out:
            how.append(f"{self.left_out} rows left out")
        guess = " The frame rate is a guess: --fps sets it." if self.fps_is_a_guess else ""
        return (
            f"Read {self.path.name}: {len(self._names)} people, {self.times.max():.1f} s, "
            f"{width:.1f} x {depth:.1f} m, median speed "
            f"{np.median(speeds) if len(speeds) else 0:.2f} m/s ({'; '.join(how)}).{guess}"
        )


def read_tracks(
    path: Path, fps: float | None = None, scale: float | None = None, columns: str = ""
) -> TrackFile:
    """What is given overrules what the file says, and that overrules the protocol's defaults."""
    samples = read_samples(path, columns, fps_given=bool(fps))
    if samples.unit == PIXELS and not scale:
        raise InputError(f"{path}: its positions are in pixels: give --scale, in metres a pixel")
    _check_unique(path, samples)
    tracks = TrackFile(path, samples, fps, scale or METRES.get(samples.unit, 1.0))
    fps_known = bool(samples.likely_fps) or not tracks.fps_is_a_guess
    _check_speeds(tracks, samples, fps_known, scale_known=bool(scale or samples.unit))
    if tracks.times.max() > 3600 * MAX_HOURS:
        raise InputError(f"{path}: its frames span more than the limit of {MAX_HOURS} hours")
    gaps = np.count_nonzero(np.diff(tracks.ids) == 0)
    if len(tracks.ids) > 20 and tracks.continues.sum() <= (1 - MOST_BREAKS) * gaps:
        warn(f"{path}: people vanish between many of their samples, which are sparse or uneven")
    return tracks


def _check_unique(path: Path, samples: Samples) -> None:
    """A row may be repeated, but nobody is in two places."""
    people = samples.people
    order = np.lexsort((samples.lines, samples.ticks, people))
    again = (np.diff(people[order]) == 0) & (np.diff(samples.ticks[order]) == 0)
    for row in np.sort(order[1:][again & np.diff(samples.positions[order], axis=0).any(axis=1)]):
        fault = f"id {samples.ids[row]} is in frame {samples.ticks[row]:.15g} twice"
        raise InputError(f"{path}, line {samples.lines[row]}: {fault}")


def _check_speeds(tracks: TrackFile, samples: Samples, fps_known: bool, scale_known: bool) -> None:
    """People who move too fast show a wrong order of columns, unit or frame rate."""
    if not len(speeds := tracks.speeds):
        return
    speed, extent = float(np.percentile(speeds, 75)), float(np.ptp(tracks.points, axis=0).max())
    found = f"{tracks.path}: read so, people move at {speed:.3g} m/s over {extent:.3g} m"
    doubtful_rate = not fps_known and samples.step < FPS * PERIOD  # the protocol's own step is not
    if speed > RUNNING and (swapped := _swapped_speed(tracks, samples)) < min(speed / 2, RIDING):
        raise InputError(
            f"{found}, and at {swapped:.3g} m/s with frame and id swapped: name the columns in "
            "their order, as in --columns id,frame,x,y"
        )
    if speed > DRIVING and not scale_known and (extent > WIDEST or not doubtful_rate):
        raise InputError(f"{found}. Is it in pixels or mm? Give --scale, in metres a unit")
    rate = f"Give --fps, if it does not have {FPS:g} frame numbers a second"
    if speed > RIDING and doubtful_rate:
        raise InputError(
            f"{found}. {rate}: samples {PERIOD} s apart need --fps {samples.step / PERIOD:g}"
        )
    if speed > RUNNING and doubtful_rate:
        warn(f"{found}. {rate}")
    elif speed > RIDING or 0 < speed < CREEPING:
        warn(f"{found}: check --fps, --scale and --columns")


def _swapped_speed(tracks: TrackFile, samples: Samples) -> float:
    """As in _check_speeds, if the ids were the frame numbers; unless those would be less even."""
    try:
        frames = np.array(samples.ids, dtype=float)
    except ValueError:
        return np.inf
    other = Samples("", samples.lines, frames, list(map(str, samples.ticks)), samples.positions)
    speeds = TrackFile(tracks.path, other, tracks.fps, tracks.scale).speeds
    if not len(speeds) or np.mean(other.gaps == other.step) < np.mean(samples.gaps == samples.step):
        return np.inf
    return float(np.percentile(speeds, 75))


def read_detections(path: Path, tracks: TrackFile) -> Detections:
    """Rows of frame, x and y, in metres and in the frame numbers of the tracks."""
    columns = ("frame", "x", "y")
    tables = parse_tables(path, read_text(path, MAX_TABLE_BYTES), columns, ALIASES)
    for table in tables:
        table.require(columns)
    times = np.concatenate([t.numbers("frame") for t in tables]) / tracks.fps - tracks.offset
    positions = np.concatenate([table.quantities("x", "y") for table in tables])
    near = ((positions > tracks.area[:2]) & (positions < tracks.area[2:])).all(axis=1)
    if not (near & (times > -PERIOD) & (times < tracks.times.max() + PERIOD)).any():
        warn(f"{path}: no detection lies in the tracks' area and time; is it frame x y, in metres?")
    return Detections(path.name, times, positions, PERIOD)


def crowd_scene(
    name: str, tracks: TrackFile, at: float, start: Sequence[float], goal: Sequence[float]
) -> Scene:
    Rule(float, low=0, high=round(float(tracks.times.max()), 2)).check(f"{name}: at", at)
    ends = [np.array(Rule(tuple).check(*pair)) for pair in (("start", start), ("goal", goal))]
    return Scene(name, tracks.area, tracks, ends[0], ends[1], at=at)
