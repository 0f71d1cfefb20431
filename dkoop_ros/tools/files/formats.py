"""The formats in which tracks are published. Each is brought to one table of samples."""

import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.errors import InputError, warn
from dkoop_ros.files.text import MAX_TABLE_BYTES, read_text
from dkoop_ros.tools.files.tables import (
    FRAMES,
    METRES,
    PIXELS,
    SECONDS,
    Column,
    Table,
    parse_columns,
    parse_tables,
    split_titles,
)

PLAIN = ("frame", "id", "x", "y")
_TITLES = {
    "frame": "frame_id frame_number frameid frame_no frame_idx frame_index frames",
    "time": "t timestamp stamp",
    "seconds": "sec secs",
    "id": "ped ped_id pedestrian person person_id track_id pedestrian_id track trackid agent "
    "agent_id object_id",
    "x": "pos_x x_pos position_x px xcenter x_center",
    "y": "pos_y y_pos position_y py ycenter y_center",
    "x_est": "",  # CITR and DUT, whose own x and y, if any, are in pixels
    "y_est": "",
    "scene": "scene_id recordingid recording_id",
}
ALIASES = {title: name for name, more in _TITLES.items() for title in (name, *more.split())}
ETH_PERIOD = 0.4  # s between the samples of an obsmat, whatever its film's rate
SDD_FPS, IND_FPS, CITR_FPS, DUT_FPS = 30.0, 25.0, 29.97, 23.98
FRAME_STEPS = (5, 50)  # a whole-numbered `t` with such steps counts frames, not seconds or ms
SAME_CLOCK = 0.2  # s by which a column of times may differ from the frame numbers
LATEST = 1e19  # in a column of times, which may count nanoseconds since 1970


@dataclass(frozen=True)
class Samples:
    """n rows of a track file, in the file's own units."""

    format: str
    lines: Array  # (n,): where they stand in the file
    ticks: Array  # (n,): frame numbers, unless `in_seconds`
    ids: list[str]
    positions: Array  # (n, 2)
    unit: str = ""  # of the positions, if the file says
    fps: float | None = None  # if the file says
    likely_fps: float | None = None  # if its shape suggests one
    in_seconds: bool = False
    left_out: int = 0  # rows that place nobody

    def __add__(self, other: "Samples") -> "Samples":
        if (self.unit, self.in_seconds) != (other.unit, other.in_seconds):
            raise InputError(f"the units change at line {other.lines[0]}")
        return replace(
            self,
            lines=np.concatenate([self.lines, other.lines]),
            ticks=np.concatenate([self.ticks, other.ticks]),
            ids=self.ids + other.ids,
            positions=np.concatenate([self.positions, other.positions]),
            left_out=self.left_out + other.left_out,
        )

    @cached_property
    def people(self) -> Array:
        """A number from 0 for each row's person, (n,)."""
        return np.unique(self.ids, return_inverse=True)[1]

    @cached_property
    def gaps(self) -> Array:
        """The ticks between each two samples of a person."""
        order = np.lexsort((self.ticks, self.people))
        gaps = np.diff(self.ticks[order])[np.diff(self.people[order]) == 0]
        return gaps[gaps > 0]

    @property
    def step(self) -> float:
        """The usual gap; 0 if nobody has two samples."""
        return float(np.median(self.gaps)) if len(self.gaps) else 0.0


def read_samples(path: Path, columns: str, fps_given: bool) -> Samples:
    """`columns` names the file's columns in order, and overrules its header and its shape."""
    text = read_text(path, MAX_TABLE_BYTES)
    if re.match(r'\s*\{\s*"(scene|track)"', text):
        return _trajnet_ndjson(path, text)
    parts = []
    for table in parse_tables(path, text, PLAIN, ALIASES):
        width = Counter(map(len, table.rows)).most_common(1)[0][0]
        if columns:
            _retitle(table, columns)
        if table.columns or width <= len(PLAIN):
            parts.append(_named(table, fps_given))
        elif width in BY_WIDTH:
            parts.append(BY_WIDTH[width](table))
        else:
            raise _unknown(table, width)
    samples = sum(parts[1:], parts[0])
    if stated := re.search(r"^#\s*frame ?rate\W*([1-9][\d]*(\.\d+)?)", text, re.I | re.M):
        samples = replace(samples, fps=float(stated[1]))
    return samples


def _retitle(table: Table, titles: str) -> None:
    given = parse_columns(split_titles(titles), ALIASES)
    names = [column.name for column in given]
    times = sum(map(names.count, ("frame", "time", "seconds")))
    if [names.count(name) for name in ("id", "x", "y")] != [1, 1, 1] or times != 1:
        raise InputError(
            "--columns must name the file's columns in order, with one each of frame (or seconds), "
            f"id, x and y, and _ for any other: not {titles!r}"
        )
    units = [column.unit for column in table.columns] + [""] * len(given)
    others = [Column("")] * (max(map(len, table.rows)) - len(given))
    table.columns = [Column(c.name, c.unit or units[i]) for i, c in enumerate(given)] + others


def _named(table: Table, fps_given: bool) -> Samples:
    """A table with a header, or else with the plain columns. TrajNet hides places as `?`."""
    headed, count = bool(table.columns), len(table.rows)
    clock = next((name for name in ("frame", "seconds", "time") if name in table), "frame")
    estimated = "x_est" in table and ("vx_est" in table or "x" not in table)
    x, y = ("x_est", "y_est") if estimated else ("x", "y")
    table.require((clock, "id", x, y))
    table.keep(np.array(table.texts(x)) != "?")
    if len(set(table.texts("scene"))) > 1:
        warn(f"{table.path}: its scenes are laid over each other; give each a file of its own")
    if not table.rows:
        raise InputError(f"{table.path}: every position in it is hidden")
    form = " ".join(column.name for column in table.columns if column.name in (clock, "id", x, y))
    samples = _samples(table, form, _pair(table, x, y), clock, text_ids=headed)
    units = {table.unit(x), table.unit(y)} - {""}
    if len(units) > 1 or not units <= {*METRES, PIXELS}:
        raise InputError(f"{table.path}, line {table.line}: x and y need one unit of length")
    samples = replace(samples, unit="".join(units), left_out=count - len(table.rows))
    if clock != "frame":
        return _timed(table, samples, clock, fps_given)
    if fps := _stated_fps(table, samples):
        return replace(samples, fps=fps)
    return replace(samples, likely_fps=_citr_or_dut_fps(table, samples))


def _timed(table: Table, samples: Samples, clock: str, fps_given: bool) -> Samples:
    """Samples whose ticks are times, or else frame numbers under the name of a time."""
    if (seconds := _seconds(table, clock)) is not None:
        return replace(samples, ticks=seconds, in_seconds=True)
    if fps_given or table.unit(clock) == FRAMES or FRAME_STEPS[0] <= samples.step <= FRAME_STEPS[1]:
        return samples
    raise InputError(
        f"{table.path}: its times are whole numbers, {samples.step:g} apart, with no unit: say "
        "how many make a second, as --fps 1 for seconds or --fps 1000 for milliseconds"
    )


def _seconds(table: Table, name: str) -> Array | None:
    """A column of times, if it is plain that they are times and not frame numbers."""
    values, unit = table.numbers(name, LATEST), table.unit(name)
    if unit in SECONDS or (not unit and (name == "seconds" or (values % 1).any())):
        return values * SECONDS.get(unit, 1.0)
    return None


def _stated_fps(table: Table, samples: Samples) -> float | None:
    """The frame rate that a table's other columns give away, if any."""
    for name in filter(table.holds_numbers, ("seconds", "time")):
        seconds = _seconds(table, name)
        if seconds is not None and np.ptp(seconds) and np.ptp(samples.ticks):
            fps = np.ptp(samples.ticks) / np.ptp(seconds)
            if np.ptp(seconds - samples.ticks / fps) < SAME_CLOCK:
                return float(f"{fps:.6g}")
    if "tracklifetime" in table:
        return IND_FPS
    return None


def _citr_or_dut_fps(table: Table, samples: Samples) -> float | None:
    """The two share their headers, and are told apart by the velocities in them."""
    if all(name in table for name in ("x_est", "vx_est", "vy_est")):  # pedestrians
        velocity = _pair(table, "vx_est", "vy_est")
    elif all(name in table for name in ("x_est", "vel_est", "psi_est")):  # vehicles
        velocity = as_xy(table.numbers("vel_est") * np.exp(1j * table.numbers("psi_est")))
    else:
        return None
    order = np.lexsort((samples.ticks, samples.people))
    next_frame = (np.diff(samples.people[order]) == 0) & (np.diff(samples.ticks[order]) == 1)
    travel = np.diff(samples.positions[order], axis=0)[next_frame]
    velocity = velocity[order][1:][next_frame]
    if (along := (travel * velocity).sum()) <= 0:
        return None
    return min(CITR_FPS, DUT_FPS, key=lambda fps: abs(fps - (velocity**2).sum() / along))


def _obsmat(table: Table) -> Samples:
    table.require(("frame", "id", "x", "z", "y", "vx", "vz", "vy"))
    if table.numbers("z").any():
        raise _unknown(table, len(table.columns))
    samples = _samples(table, "ETH obsmat", _pair(table, "x", "y"))
    return replace(samples, unit="m", likely_fps=samples.step / ETH_PERIOD or None)


def _boxes(table: Table) -> Samples:
    """Stanford Drone's rows end in a label, and MOT's in a number."""
    return _stanford(table) if table.rows[0][-1].isalpha() else _mot(table)


def _stanford(table: Table) -> Samples:
    corners, count = ("left", "top", "right", "bottom"), len(table.rows)
    table.require(("id", *corners, "frame", "lost", "occluded", "generated", "label"))
    table.keep((table.numbers("lost") == 0) & (table.numbers("occluded") == 0))
    if not table.rows:
        raise InputError(f"{table.path}: every row in it is lost or occluded")
    centres = (_pair(table, *corners[:2]) + _pair(table, *corners[2:])) / 2
    samples = _samples(table, "Stanford Drone", centres)
    return replace(samples, unit=PIXELS, fps=SDD_FPS, left_out=count - len(table.rows))


def _mot(table: Table) -> Samples:
    count = len(table.rows)
    table.require(("frame", "id", "left", "top", "width", "height", "confidence", "x", "y", "z"))
    table.keep((_pair(table, "x", "y") != -1).any(axis=1))
    if not table.rows:
        raise InputError(f"{table.path}: a MOT file needs world columns, and these are all -1")
    return replace(_samples(table, "MOT", _pair(table, "x", "y")), left_out=count - len(table.rows))


BY_WIDTH: dict[int, Callable[[Table], Samples]] = {8: _obsmat, 10: _boxes}  # for no header


def _trajnet_ndjson(path: Path, text: str) -> Samples:
    """A scene's `fps` counts samples a second, not frame numbers. Predictions are nobody."""
    table, rate, left_out = Table(path), 0.0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            entry = json.loads(line) if line.strip() else {}
            rate = float(entry.get("scene", {}).get("fps") or rate)
            if (track := entry.get("track")) and track.get("prediction_number") is not None:
                left_out += 1
            elif track:
                table.rows.append([str(track[key]) for key in "fpxy"])
                table.lines.append(number)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path}, line {number}: not a TrajNet++ scene or track") from None
    if not table.rows:
        raise InputError(f"{path}: no rows with a track")
    table.require(PLAIN)
    samples = _samples(table, "TrajNet++", _pair(table, "x", "y"))
    stated, likely = samples.step * rate or None, samples.step / ETH_PERIOD or None
    return replace(samples, unit="m", fps=stated, likely_fps=likely, left_out=left_out)


def _samples(
    table: Table, form: str, positions: Array, clock: str = "frame", text_ids: bool = False
) -> Samples:
    ticks, ids = table.numbers(clock, LATEST), table.texts("id")
    if not text_ids or "" in ids or table.holds_numbers("id"):
        ids = [f"{number:.15g}" for number in table.numbers("id", LATEST)]
    return Samples(form, np.array(table.lines), ticks, ids, positions)


def _pair(table: Table, x: str, y: str) -> Array:
    return np.column_stack([table.numbers(x), table.numbers(y)])


def _unknown(table: Table, width: int) -> InputError:
    return InputError(
        f"{table.path}, line {table.lines[0]}: expected {', '.join(PLAIN)}, found {width} values "
        "in no known format: name the columns, as in --columns frame,id,_,x,y"
    )
