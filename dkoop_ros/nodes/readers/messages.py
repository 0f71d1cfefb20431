"""Reading ROS messages. It goes by field names alone, so rclpy's and a bag's both will do."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.fleet.share import Consensus, Share
from dkoop_ros.geometry.grid import Grid, check_size
from dkoop_ros.geometry.octagons import FACETS, Octagons
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.koopman.agent import Estimate
from dkoop_ros.perception.observation import Structures
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.prediction import flow
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import MAX_CELLS, MAX_COORDINATE, MAX_MAP_CELLS

VERSION = 1  # of the layouts in docs/topics.md
OCTAGON = 3 + FACETS  # columns: x, y, the angle, and the distance to each facet
LONGEST_PERIOD = 10.0  # s
ANGLE_SLOP = 0.3  # rad by which a scan's last beam may miss angle_max, as its count of beams varies
POLYTOPE = np.dtype(
    [
        *((name, "<f8") for name in ("x", "y", "angle", "t")),
        ("body", "<f4", FACETS),
        ("doubt", "<f4", FACETS),
        ("period", "<f4"),
        ("kind", "<u2"),
        ("version", "<u2"),
    ]
)


def read_stamp(stamp: Any, otherwise: float = 0.0) -> float:
    """In seconds; `otherwise` stands in for a zero stamp."""
    return float(stamp.sec + stamp.nanosec / 1e9) or otherwise


def read_frame_id(header: Any) -> str:
    return str(header.frame_id).lstrip("/")  # ROS 1 allowed a leading slash


def read_yaw(orientation: Any) -> float:
    """The quaternion need not be normalized, and an unset one means no rotation."""
    x, y, z, w = orientation.x, orientation.y, orientation.z, orientation.w
    if not math.isfinite(x + y + z + w):
        raise InputError("the pose's orientation is NaN")
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def read_map(message: Any, arrival: float = 0.0) -> Grid:
    return read_grid(message, arrival, MAX_MAP_CELLS)


def read_grid(message: Any, arrival: float, most_cells: int = MAX_CELLS) -> Grid:
    info, pose = message.info, message.info.origin
    check_size(info.height, info.width, most_cells)
    if len(message.data) != info.width * info.height:
        raise InputError(
            f"the grid's data has length {len(message.data)}, not {info.width} x {info.height}"
        )
    return Grid(
        read_stamp(message.header.stamp, arrival),
        read_frame_id(message.header),
        (pose.position.x, pose.position.y, read_yaw(pose.orientation)),
        float(f"{info.resolution:.7g}"),  # 0.2 as it was meant, not as a float32 holds it
        np.frombuffer(message.data, np.int8).reshape(info.height, info.width),
    )


def read_transform(message: Any, static: bool) -> tuple[str, str, float | None, Array]:
    """A TransformStamped, as `Frames.add` takes it."""
    p, q, header = message.transform.translation, message.transform.rotation, message.header
    pose = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
    stamp = None if static else read_stamp(header.stamp)
    return read_frame_id(header), str(message.child_frame_id).lstrip("/"), stamp, pose


def read_state(odometry: Any) -> State:
    pose, twist = odometry.pose.pose, odometry.twist.twist
    yaw = read_yaw(pose.orientation)
    return State(pose.position.x, pose.position.y, yaw, twist.linear.x, twist.angular.z)


def read_odometry(message: Any, arrival: float) -> Odometry:
    header, state = message.header, read_state(message)
    child, pose = str(message.child_frame_id).lstrip("/"), Transform(state.theta, state.position)
    return Odometry(read_stamp(header.stamp, arrival), read_frame_id(header), child, pose)


def read_scan(message: Any, arrival: float, topic: str = "") -> Scan:
    with np.errstate(invalid="ignore"):  # some drivers' NaNs are signalling ones
        ranges = np.array(message.ranges, dtype=float)
    scan = Scan(
        read_stamp(message.header.stamp, arrival),
        read_frame_id(message.header),
        message.angle_min,
        message.angle_increment,
        message.time_increment,
        message.range_min,
        message.range_max,
        ranges,
        topic,
    )
    last = scan.angles[-1]
    if not abs((last - message.angle_max + math.pi) % math.tau - math.pi) < ANGLE_SLOP:
        raise InputError(
            f"the scan's {len(ranges)} beams end at {last:.2f} rad, "
            f"and not at its angle_max of {message.angle_max:.2f}"
        )
    return scan


def read_points(poses: Any) -> Array:
    return np.reshape([(p.pose.position.x, p.pose.position.y) for p in poses], (-1, 2))


def read_consensus(message: Any) -> Consensus:
    head, tables = _read_tables(message, {"head": 6, "z": None, "view": OCTAGON})
    stamp, sender, count, norm, degree = head
    return Consensus(
        Estimate(int(sender), stamp, int(count), norm, degree, tables["z"]),
        _octagons(tables["view"]),
    )


def read_share(message: Any) -> Share:
    columns = {"head": 4, "seen": OCTAGON, "structures": OCTAGON + 2, "rows": None}
    (stamp, sender, period), tables = _read_tables(message, {**columns, "z": None})
    frame_id = _labelled_frame(message)
    seen, pieces = _octagons(tables["seen"]), tables["structures"]
    structures = Structures(_octagons(pieces), pieces[:, OCTAGON:])
    return Share(
        int(sender), stamp, period, frame_id, seen, structures, tables["rows"], tables["z"]
    )


def read_flow(message: Any) -> flow.Block:
    (stamp, sender), tables = _read_tables(message, {"head": 3, "nodes": flow.COLUMNS})
    return flow.Block(int(sender), stamp, _labelled_frame(message), tables["nodes"])


def read_probabilities(message: Any) -> tuple[float, Array]:
    """The stamp of their polytopes, and a table of the same rows and columns."""
    (stamp,), tables = _read_tables(message, {"head": 2, "probability": None})
    if not (np.abs(tables["probability"] - 0.5) < 0.5 + 1e-6).all():
        raise InputError("a probability is not from 0 to 1")
    return stamp, tables["probability"]


def read_forecast(cloud: Any) -> Forecast:
    layout = [(name, field[1]) for name, field in (POLYTOPE.fields or {}).items()]
    if [(f.name, f.offset) for f in cloud.fields] != layout or cloud.is_bigendian:
        raise InputError(f"the polytopes do not have the fields of version {VERSION}")
    size = cloud.height * cloud.width * POLYTOPE.itemsize
    if len(cloud.data) != size or cloud.height < 2 or cloud.width < 1:
        raise InputError(f"the polytopes have the wrong size: {len(cloud.data)} bytes")
    rows = np.frombuffer(cloud.data, POLYTOPE).reshape(cloud.height, cloud.width)
    if (rows["version"] != VERSION).any():
        raise InputError(f"the polytopes are of version {rows['version'].max()}, not {VERSION}")
    if not all((np.abs(rows[name]) < MAX_COORDINATE).all() for name, _ in layout):
        raise InputError("the polytopes hold NaN or huge values")
    step, period = float(rows["t"][1, 0]), float(rows["period"][0, 0])
    if (
        not (step > 0 and 0 < period <= LONGEST_PERIOD)
        or rows["kind"].max() > max(Kind)
        or rows["doubt"].min() < 0
    ):
        raise InputError("the polytopes have an impossible step, period, kind or doubt")
    timed = (
        np.stack([rows["x"], rows["y"]], -1),
        rows["body"].astype(float),
        rows["doubt"].astype(float),
    )
    polytopes = Polytopes(rows["kind"][0].astype(int), rows["angle"][0], *timed)
    stamp, frame_id = read_stamp(cloud.header.stamp), read_frame_id(cloud.header)
    return Forecast(stamp, frame_id, step, period, polytopes)


def _labelled_frame(message: Any) -> str:
    return str(message.layout.dim[0].label.partition(" ")[2])


def _octagons(table: Array) -> Octagons:
    return Octagons(table[:, :2], table[:, 2], table[:, 3:OCTAGON])


def _read_tables(
    message: Any, columns: Mapping[str, int | None]
) -> tuple[list[float], dict[str, Array]]:
    """The head after its version, and the other tables of a Float64MultiArray by name."""
    data, dims = np.frombuffer(message.data, float), message.layout.dim
    if len(data) and data[0] != VERSION:
        raise InputError(f"the message is of version {data[0]:g}, not {VERSION}")
    labels = [dim.label.partition(" ")[0] for dim in dims]
    if labels != list(columns) or sum(dim.size for dim in dims) != len(data):
        raise InputError(f"the message has the wrong size, or not the tables {', '.join(columns)}")
    if (
        not (np.abs(np.delete(data, slice(1, 2))) < MAX_COORDINATE).all()
        or not np.isfinite(data).all()
    ):
        raise InputError("the message holds NaN or huge values")
    tables, start = {}, 0
    for (name, width), dim in zip(columns.items(), dims, strict=True):
        if not dim.stride or dim.size % dim.stride or width not in (None, dim.stride):
            raise InputError(f"the table {name} has the wrong size")
        tables[name] = data[start : start + dim.size].reshape(-1, dim.stride)
        start += dim.size
    if len(tables["head"]) != 1:
        raise InputError("the table head has the wrong size")
    return tables.pop("head")[0, 1:].tolist(), tables
