"""A goal from poses, or from the bytes of a nav_msgs/Path.

rclpy makes six Python objects for each pose, which for a long route takes many control periods.
"""

import struct
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.nodes.readers import messages

_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # by the encapsulation: plain CDR
_POSE = 7 * 8  # bytes


class Poses(NamedTuple):
    """Under the header of their path, or of the first of them if that names no frame."""

    stamp: float
    frame_id: str
    points: Array  # (n, 2)
    orientation: Any  # of the last


def read_poses(poses: Any, header: Any) -> Poses:
    if poses and not header.frame_id:
        header = poses[0].header
    head = messages.read_stamp(header.stamp), messages.read_frame_id(header)
    return Poses(*head, messages.read_points(poses), poses[-1].pose.orientation if poses else None)


def read_path(serialized: bytes) -> Poses:
    if not (order := _BYTE_ORDERS.get(serialized[:2])):
        raise InputError("the path is not in plain CDR")
    data, whole = serialized[4:], struct.Struct(order + "I").unpack_from
    try:
        stamp, frame_id, at = _header(data, 0, order)
        at = -(-at // 4) * 4  # each number is aligned to its size
        (count,), at, starts = whole(data, at), at + 4, []
        if count and not frame_id:
            stamp, frame_id, _ = _header(data, at, order)
        for _ in range(count):
            starts.append(start := (at + 12 + whole(data, at + 8)[0] + 7) // 8)
            at = 8 * start + _POSE
        numbers = np.frombuffer(data, order + "f8", at // 8)
    except (struct.error, ValueError):
        raise InputError("the path is cut short, or damaged") from None
    last = dict(zip("xyzw", numbers[-4:].tolist(), strict=False))
    points = numbers[np.array(starts, dtype=int)[:, None] + [0, 1]].astype(float)
    return Poses(stamp, frame_id, points, SimpleNamespace(**last) if count else None)


def _header(data: bytes, at: int, order: str) -> tuple[float, str, int]:
    """Its stamp and frame id, and where it ends."""
    sec, nanosec, size = struct.unpack_from(order + "iII", data, at)
    frame_id = data[at + 12 : at + 12 + size].rstrip(b"\0").decode().lstrip("/")
    return sec + nanosec / 1e9, frame_id, at + 12 + size
