"""Reading bags of any kind, through `rosbags`."""

import contextlib
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dkoop_ros.errors import InputError, unknown_name
from dkoop_ros.tools.bags.salvage import Record, salvage, zstd

GRID = "nav_msgs/msg/OccupancyGrid"
SCAN, ODOMETRY = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry"
FEWEST_GRIDS = 6  # on a topic beside a scan; fewer are a map, and no UAV's view
UPDATE, TRANSFORMS = "map_msgs/msg/OccupancyGridUpdate", "tf2_msgs/msg/TFMessage"
_UPDATE_FIELDS = (
    "std_msgs/Header header\nint32 x\nint32 y\nuint32 width\nuint32 height\nint8[] data"
)
_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")
_ZSTD = b"\x28\xb5\x2f\xfd"  # how compressed data begins


class Bag:
    """An MCAP, sqlite3 or ROS 1 bag, as a folder or a file.

    Messages are decoded by the standard definitions, so the bag need not hold any.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path}: no such bag")
        path = path.parent if path.name == "metadata.yaml" else path
        self.path, self.warnings = path, list[str]()
        self._files = [path]
        if path.is_dir():
            self._files = sorted(
                (p for p in path.iterdir() if p.suffix in _SUFFIXES), key=_naturally
            )
        self._unpacked: dict[Path, Path] = {}
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._parts = [path] if (path / "metadata.yaml").exists() else self._files
        self.ros1 = any(file.suffix == ".bag" for file in self._files)
        self._types = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        definitions = {
            UPDATE: _UPDATE_FIELDS,
            TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
        }
        for kind in definitions.keys() - self._types.types.keys():
            self._types.register(get_types_from_msg(definitions[kind], kind))
        self.topics: dict[str, tuple[str, int]] = {}  # type and count by name
        try:
            for part in self._parts:
                with self._reader(part) as reader:
                    for connection in reader.connections:
                        self._count(connection.topic, connection.msgtype, connection.msgcount)
        except Exception as error:  # damage shows up as whatever the parser trips over
            self._damaged(error)
            self.topics = {}
            for topic, kind, _, _ in self._salvaged():
                self._count(topic, kind, 1)
            if not self.topics:
                raise InputError(
                    f"{path}: not a bag, or nothing in it is readable: {error}"
                ) from None
        if not self.topics:
            raise InputError(f"{path}: holds no bag with a topic")

    @property
    def playable(self) -> Path:
        """What to give `ros2 bag play`, which opens a compressed file only through its folder."""
        return self.path.parent if self.path.suffix == ".zstd" else self.path

    @property
    def transform_topics(self) -> list[str]:
        """/tf and /tf_static, under any namespace."""
        return [name for name, (kind, _) in self.topics.items() if kind == TRANSFORMS]

    def update_topics(self, grids: Sequence[str]) -> list[str]:
        """Those that update these grid topics."""
        names = (f"{grid}_updates" for grid in grids)
        return [name for name in names if self.topics.get(name, ("", 0))[0] == UPDATE]

    def grid_topics(self, wanted: Sequence[str] = ()) -> list[str]:
        """The wanted topics, checked; or else every grid but the forecast and the map."""
        grids = self._of_kind(GRID)
        if not wanted:
            grids = [name for name in grids if not name.endswith("forecast/density")]
            grids = [name for name in grids if name != self.map_topic()] or grids
        if not grids:
            hint = "".join(
                f". For its scans, add --scan {name}" for name in self._of_kind(SCAN)[:1]
            )
            raise InputError(f"{self.path} has no grids ({GRID}). It has: {self._contents}{hint}")
        return [_among("grid topic", name, grids) for name in dict.fromkeys(wanted)] or grids

    def map_topic(self, grids: Sequence[str] = ()) -> str | None:
        """The static map: the only one named so, if it is no stream and none of these grids."""
        named = [name for name in self._of_kind(GRID) if name.rpartition("/")[2] == "map"]
        found = [
            name for name in named if name not in grids and self.topics[name][1] < FEWEST_GRIDS
        ]
        return found[0] if len(found) == 1 else None

    def grids_beside_scan(self, wanted: Sequence[str], uavs: object) -> list[str]:
        """The same, but a bag with a scan needs no grids, and its map is none."""
        if wanted:
            return self.grid_topics(wanted)
        if str(uavs) == "0":
            return []
        streams = [
            name
            for name in self._of_kind(GRID)
            if not name.endswith("forecast/density")
            and sum(self.topics[each][1] for each in (name, *self.update_topics([name])))
            >= FEWEST_GRIDS
        ]
        if uavs and not streams:
            raise InputError(f"{self.path} has no grids for {uavs} UAVs. It has: {self._contents}")
        return streams

    def scan_topics(self, wanted: str) -> list[str]:
        """One, or several between commas."""
        if not (scans := self._of_kind(SCAN)):
            raise InputError(f"{self.path} has no scans ({SCAN}). It has: {self._contents}")
        names = wanted.replace(",", " ").split() or [wanted]
        return [*dict.fromkeys(_among("scan topic", name, scans) for name in names)]

    def odometry_topic(self, wanted: str | None) -> str | None:
        """The wanted one, checked; or else the only one, or the one named odom."""
        found = self._of_kind(ODOMETRY)
        if wanted:
            return _among("odometry topic", wanted, found)
        usual = [name for name in found if name.rpartition("/")[2] == "odom"]
        if len(found) > 1 and len(usual) != 1:
            raise InputError(f"{self.path} has odometry on {', '.join(found)}: choose by --odom")
        return next(iter(usual or found), None)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, time of recording and message, for all that can be read."""
        decode = self._types.deserialize_ros1 if self.ros1 else self._types.deserialize_cdr
        for topic, kind, time, data in self._records(topics):
            try:
                packed = not self.ros1 and bytes(data[:4]) == _ZSTD  # as rosbag2 may do to each
                message = decode(zstd.decompress(data) if packed else data, kind)
            except Exception:
                self.warn(f"{topic}: passed over messages that cannot be decoded")
            else:
                yield topic, time / 1e9, message

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def _contents(self) -> str:
        return ", ".join(f"{name} ({kind}, {n})" for name, (kind, n) in sorted(self.topics.items()))

    def _of_kind(self, wanted: str) -> list[str]:
        names = (name for name, (kind, count) in self.topics.items() if kind == wanted and count)
        return sorted(names, key=_naturally)

    def _records(self, topics: Collection[str]) -> Iterator[Record]:
        last = -1
        try:
            for part in self._parts:
                with self._reader(part) as reader:
                    wanted = [c for c in reader.connections if c.topic in topics]
                    for connection, last, data in reader.messages(wanted) if wanted else ():
                        yield connection.topic, connection.msgtype, last, data
            if self._parts:
                return
        except Exception as error:
            self._damaged(error)
        yield from (r for r in self._salvaged() if r[0] in topics and r[2] > last)

    def _reader(self, part: Path) -> Any:
        return rosbag1.Reader(part) if self.ros1 else rosbag2.Reader(self._plain(part))

    def _plain(self, file: Path) -> Path:
        """A compressed file is unpacked, as far as it goes, for as long as this object lives."""
        if file.suffix != ".zstd" or file.is_dir():
            return file
        if file not in self._unpacked:
            self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="dkoop_")
            self._unpacked[file] = Path(self._scratch.name, file.stem)
            with (
                zstd.open(file) as packed,
                self._unpacked[file].open("wb") as plain,
                contextlib.suppress(EOFError, zstd.ZstdError),
            ):
                while chunk := packed.read1(2**20):
                    plain.write(chunk)
        return self._unpacked[file]

    def _salvaged(self) -> Iterator[Record]:
        return (record for file in self._files for record in salvage(self._plain(file)))

    def _damaged(self, error: Exception) -> None:
        self._parts = []
        self.warn(f"{self.path} is truncated or damaged ({error}); using what is readable")

    def _count(self, topic: str, kind: str, count: int) -> None:
        self.topics[topic] = kind, count + self.topics.get(topic, (kind, 0))[1]


def _among(what: str, name: str, known: Sequence[str]) -> str:
    """The topic that is meant, with or without its leading slash."""
    if name not in known and (name := "/" + name.lstrip("/")) not in known:
        raise unknown_name(what, name, known)
    return name


def _naturally(name: object) -> list[Any]:
    """uav_2 before uav_10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]
