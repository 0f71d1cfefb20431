"""What can still be read of a bag that was cut short, and so has no index."""

import bz2
import contextlib
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["Record", "salvage", "zstd"]

Record = tuple[str, str, int, bytes]  # topic, type, time in nanoseconds, serialized message

_MCAP, _ROS1, _SQLITE = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n", b"SQLite format 3\0"
_LARGEST = 2**30  # bytes in one record or chunk
_DECOMPRESSORS: dict[bytes, Any] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}
_DAMAGE = (struct.error, LookupError, ValueError, OSError, EOFError, RuntimeError)


def salvage(path: Path) -> Iterator[Record]:
    """The whole messages of one file, up to the first sign of damage."""
    with contextlib.suppress(*_DAMAGE, sqlite3.Error, zstd.ZstdError), path.open("rb") as file:
        magic = file.read(len(_SQLITE))
        if magic.startswith(_MCAP):
            file.seek(len(_MCAP))
            yield from _mcap(file, {}, {})
        elif magic.startswith(_ROS1):
            file.seek(len(_ROS1))
            yield from _ros1(file, {})
        elif magic == _SQLITE:
            yield from _sqlite(path)


def _mcap(
    file: IO[bytes], types: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Iterator[Record]:
    while head := file.read(9):
        opcode, size = struct.unpack("<BQ", head)
        data = file.read(min(size, _LARGEST))
        body = io.BytesIO(data)
        if opcode == 6:  # a chunk: even part of one holds whole records
            body.seek(28)
            compression, _ = _sized(body), body.read(8)
            yield from _mcap(_inflate(compression, body.read()), types, channels)
        elif len(data) < size:
            return
        elif opcode == 3:  # a schema
            (schema,) = struct.unpack("<H", body.read(2))
            types[schema] = _sized(body).decode()
        elif opcode == 4:  # a channel
            channel, schema = struct.unpack("<HH", body.read(4))
            channels[channel] = _sized(body).decode(), types.get(schema, "")
        elif opcode == 5:  # a message
            channel, _, time, _ = struct.unpack("<HIQQ", body.read(22))
            yield (*channels[channel], time, body.read())


def _ros1(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while header := _fields(_sized(file)):
        (size,) = struct.unpack("<I", file.read(4))
        if header[b"op"] == b"\x05":  # a chunk; the size of the one being written is still 0
            yield from _ros1(
                _inflate(header[b"compression"], file.read(size or _LARGEST)), connections
            )
            continue
        data = file.read(size)
        if len(data) < size:
            return
        if header[b"op"] == b"\x07":
            kind = _fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = header[b"topic"].decode(), kind
        elif header[b"op"] == b"\x02":
            sec, nanosec = struct.unpack("<II", header[b"time"])
            yield (*connections[header[b"conn"]], sec * 10**9 + nanosec, data)


def _sqlite(path: Path) -> Iterator[Record]:
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # overlook that pages are missing
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        for topic, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield (*topics[topic], time, data)


def _sized(file: IO[bytes]) -> bytes:
    return file.read(int.from_bytes(file.read(4), "little"))


def _fields(data: bytes) -> dict[bytes, bytes]:
    file = io.BytesIO(data)
    return dict(field.partition(b"=")[::2] for field in iter(lambda: _sized(file), b""))


def _inflate(compression: bytes, data: bytes) -> IO[bytes]:
    if compression not in (b"", b"none"):
        data = _DECOMPRESSORS[compression]().decompress(data, max_length=_LARGEST)
    return io.BytesIO(data)
