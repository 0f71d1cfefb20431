"""Writing ROS messages. readers/messages.py reads them back."""

import array
import math
from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Twist
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import State
from dkoop_ros.fleet.share import Consensus, Share
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.nodes.readers.messages import POLYTOPE, VERSION
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.prediction.flow import Block
from dkoop_ros.prediction.polytopes import EMPTY, Forecast

_FIELD_TYPES = {"<f8": PointField.FLOAT64, "<f4": PointField.FLOAT32, "<u2": PointField.UINT16}
_FIELDS = [
    PointField(
        name=name, offset=at, datatype=_FIELD_TYPES[kind.base.str], count=math.prod(kind.shape)
    )
    for name, (kind, at, *_) in (POLYTOPE.fields or {}).items()
]


def time(seconds: float) -> Time:
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def header(stamp: float, frame_id: str) -> Header:
    return Header(stamp=time(stamp), frame_id=frame_id)


def pose(x: float, y: float, yaw: float = 0.0) -> Pose:
    orientation = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=float(x), y=float(y)), orientation=orientation)


def twist(v: float, omega: float) -> Twist:
    message = Twist()
    message.linear.x, message.angular.z = float(v), float(omega)
    return message


def odometry(state: State, stamp: float, frame_id: str, child: str = BASE_FRAME) -> Odometry:
    message = Odometry(header=header(stamp, frame_id), child_frame_id=child)
    message.pose.pose = pose(state.x, state.y, state.theta)
    message.twist.twist = twist(state.v, state.omega)
    return message


def scan(source: Scan) -> LaserScan:
    message = LaserScan(header=header(source.stamp, source.frame_id))
    for name in ("angle_min", "angle_increment", "time_increment", "range_min", "range_max"):
        setattr(message, name, float(getattr(source, name)))
    message.angle_max = float(source.angles[-1])
    message.ranges = array.array("f", source.ranges.astype(np.float32).tobytes())
    return message


def transform(head: Header, child: str, position: Array, yaw: float) -> TransformStamped:
    message = TransformStamped(header=head, child_frame_id=child)
    message.transform.translation.x, message.transform.translation.y = position.tolist()
    message.transform.rotation = pose(0, 0, yaw).orientation
    return message


def path(head: Header, points: Array, headings: Array) -> Path:
    poses = [pose(x, y, yaw) for (x, y), yaw in zip(points, headings, strict=True)]
    return Path(header=head, poses=[PoseStamped(header=head, pose=p) for p in poses])


def grid(source: Grid) -> OccupancyGrid:
    message = OccupancyGrid(header=header(source.stamp, source.frame_id))
    message.info.height, message.info.width = source.cells.shape
    message.info.resolution, message.info.origin = float(source.resolution), pose(*source.origin)
    message.data = array.array("b", source.cells.astype(np.int8).tobytes())
    return message


def consensus(source: Consensus) -> Float64MultiArray:
    e = source.estimate
    head = np.array([[VERSION, e.stamp, e.sender, e.round, e.norm, e.degree]])
    return _tables({"head": head, "z": e.z, "view": _table(source.view)})


def share(s: Share) -> Float64MultiArray:
    head = {f"head {s.frame_id}": np.array([[VERSION, s.stamp, s.sender, s.period]])}
    structures = np.hstack([_table(s.structures.shapes), s.structures.velocity])
    return _tables(
        {**head, "seen": _table(s.seen), "structures": structures, "rows": s.rows, "z": s.z}
    )


def flow(block: Block) -> Float64MultiArray:
    head = np.array([[VERSION, block.stamp, block.sender]])
    return _tables({f"head {block.frame_id}": head, "nodes": block.table})


def probabilities(forecast: Forecast) -> Float64MultiArray:
    head = np.array([[VERSION, forecast.stamp]])
    return _tables({"head": head, "probability": forecast.polytopes.probability})


def polytopes(forecast: Forecast) -> PointCloud2:
    """An organized cloud: a row for each step, a column for each obstacle."""
    source, (steps, count) = forecast.polytopes, forecast.polytopes.centre.shape[:2]
    rows = np.zeros((steps, max(count, 1)), POLYTOPE)  # an empty column still carries the version
    rows["version"], rows["period"], rows["body"] = VERSION, forecast.period, EMPTY
    rows["t"] = forecast.step * np.arange(steps)[:, None]
    if count:
        rows["x"], rows["y"] = source.centre[..., 0], source.centre[..., 1]
        rows["kind"], rows["angle"] = source.kind, source.angle
        rows["body"], rows["doubt"] = source.footprint, source.uncertainty
    cloud = PointCloud2(header=header(forecast.stamp, forecast.frame_id), fields=_FIELDS)
    cloud.height, cloud.width = rows.shape
    cloud.point_step, cloud.row_step, cloud.is_dense = rows.itemsize, rows[0].nbytes, True
    cloud.data = array.array("B", rows.tobytes())
    return cloud


def _table(shapes: Octagons) -> Array:
    return np.column_stack([shapes.centre, shapes.angle, shapes.reach])


def _tables(tables: Mapping[str, Array]) -> Float64MultiArray:
    message = Float64MultiArray()
    message.layout.dim = [
        MultiArrayDimension(label=name, size=table.size, stride=table.shape[1])
        for name, table in tables.items()
    ]
    message.data = array.array("d", b"".join(t.astype(float).tobytes() for t in tables.values()))
    return message
