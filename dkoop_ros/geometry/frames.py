"""The tree of coordinate frames, as /tf and /tf_static tell it to a node or to a replay.

A *ground frame* is level and fixed to the ground, as `map` and `odom` are in REP 105. Whatever is
seen in a moving frame is first put into its nearest ground frame. The transform between two ground
frames changes only by a localizer's corrections, so no change of it is anyone's motion.
"""

import math
import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.transform import IDENTITY, Transform
from dkoop_ros.settings import MAX_COORDINATE, Settings

BASE_FRAME = "base_link"  # the robot's own, as in REP 105
MEMORY = 10.0  # s for which a transform is kept, as in tf2
LEVEL = 0.95  # cosine of the most by which a grid's or a goal's frame may tilt
_GROUND = re.compile(r"(^|/|_)(odom|map|world|earth|utm)(_[^/]*)?$")


def drifts(frame: str) -> bool:
    """Whether its name says that it is an odometry's, which also starts anew with its driver."""
    return "odom" in frame.rpartition("/")[2].lower()


class MissingTransformError(InputError):
    """No chain of transforms joins two frames."""


class StaleTransformError(InputError):
    """One does, but not at the time in question."""


@dataclass
class _Link:
    """A child's poses in its parent: x, y, z, and a unit quaternion. Static ones have no stamps."""

    parent: str
    stamps: list[float] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)

    def gap(self, stamp: float) -> float:
        """Seconds by which a time lies outside its stamps."""
        return max(stamp - self.stamps[-1], self.stamps[0] - stamp, 0) if self.stamps else 0.0

    def matrix(self, stamp: float) -> Array:
        after = bisect_left(self.stamps, stamp)
        if not 0 < after < len(self.stamps):
            return _matrix(self.poses[-1 if after else 0])
        (t0, t1), (early, late) = (
            self.stamps[after - 1 : after + 1],
            self.poses[after - 1 : after + 1],
        )
        if early[3:] @ late[3:] < 0:  # q and −q are one rotation
            late = np.r_[late[:3], -late[3:]]
        return _matrix(early + (stamp - t0) / (t1 - t0) * (late - early))


class Frames:
    def __init__(self, settings: Settings, memory: float = MEMORY) -> None:
        self._chosen, self._tolerance = settings.frame_id, settings.transform_tolerance
        self._memory = memory
        self._static: dict[str, _Link] = {}  # by child
        self._moving: dict[str, _Link] = {}

    def reset(self) -> None:
        """Forget all but the static transforms, which are not sent again."""
        self._moving.clear()

    def add(self, parent: str, child: str, stamp: float | None, pose: Array) -> None:
        """The child's x, y, z and quaternion x, y, z, w in its parent. No stamp makes it static."""
        if not parent or not child or parent == child:
            raise InputError(f"a transform from {child!r} to {parent!r} needs two frames")
        numbers = pose.tolist()  # /tf brings a thousand a second, and plain floats are quicker
        finite = all(abs(number) < MAX_COORDINATE for number in numbers)
        if not finite or abs(math.hypot(*numbers[3:]) ** 2 - 1) > 0.05:
            raise InputError(f"the transform from {child!r} to {parent!r} is NaN or no rotation")
        if stamp is None:
            self._static[child] = _Link(parent, [], [pose])
            return
        link = self._moving.get(child)
        if not link or link.parent != parent:
            link = self._moving[child] = _Link(parent)
        stamps, poses = link.stamps, link.poses
        same = slice(bisect_left(stamps, stamp), bisect_right(stamps, stamp))
        stamps[same], poses[same] = [stamp], [pose]
        first = bisect_left(stamps, stamp - self._memory)
        last = bisect_left(stamps, stamp + self._memory)
        del stamps[last:], poses[last:], stamps[:first], poses[:first]

    def ground(self, frame: str, stamp: float) -> str:
        """The frame itself if it is a ground frame, or else the nearest one above it."""
        for name, link in self._chain(frame, stamp):
            if not link or name == self._chosen or _GROUND.search(name):
                break
            if link.stamps or link.matrix(stamp)[2, 2] < LEVEL:
                frame = link.parent
        return frame

    def fixed(self, ground: str, stamp: float) -> str:
        """The ground frame itself, or else the nearest above it, that does not drift; or "".

        Only a moving transform can be a localizer's. A static one hands the drift on.
        """
        corrected = ground == self._chosen or bool(_GROUND.search(ground))
        for name, link in self._chain(ground, stamp):
            if corrected and not drifts(name):
                return name
            corrected = bool(link and link.stamps)
        return ""

    def joins(self, target: str, source: str, stamp: float) -> bool:
        """Whether any chain of transforms leads from one frame to the other."""
        above = dict(self._chain(target, stamp))
        return not source or any(name in above for name, _ in self._chain(source, stamp))

    def newest(self, target: str, source: str, stamp: float) -> float | None:
        """Until when the chain between them is known; None unless it moves, and holds by then."""
        if not target or not source or not self.joins(target, source, stamp):
            return None
        up, down = self._path(target, source, stamp)
        moving = [link for link in up + down if link.stamps]
        if not moving or max(link.gap(stamp) for link in moving) > self._tolerance:
            return None
        return min(link.stamps[-1] for link in moving)

    def awaits(self, frame: str, stamp: float) -> bool:
        """Whether the transform to its ground frame at this time may be still on its way."""
        links = self._path(self.ground(frame, stamp), frame, stamp)[1]
        return any(link.stamps and link.stamps[-1] < stamp for link in links)

    def matrix(self, target: str, source: str, stamp: float) -> Array:
        """The 4 x 4 matrix that takes points from `source` to `target`. No name fits any frame."""
        if not target or not source or target == source:
            return np.eye(4)
        sides = self._path(target, source, stamp)
        gap = max(link.gap(stamp) for links in sides for link in links)
        if gap > self._tolerance:
            raise StaleTransformError(
                f"the transform from {source!r} to {target!r} is stale by {gap:.1f} s"
            )
        to_common = [np.eye(4), np.eye(4)]
        for side, links in enumerate(sides):
            for link in links:
                to_common[side] = link.matrix(stamp) @ to_common[side]
        return np.linalg.solve(*to_common)

    def transform(self, target: str, source: str, stamp: float) -> Transform:
        """The same between level frames, seen from above."""
        if target == source:
            return IDENTITY
        matrix = self.matrix(target, source, stamp)
        if matrix[2, 2] < LEVEL:
            raise MissingTransformError(f"the frame {source!r} is not level in {target!r}")
        return Transform(math.atan2(matrix[1, 0], matrix[0, 0]), matrix[:2, 3])

    def place(self, grid: Grid, target: str = "") -> Grid:
        """The grid in `target`, or in its ground frame. Its own frame may be upside down."""
        target = target or self.ground(grid.frame_id, grid.stamp)
        if target == grid.frame_id:
            return grid
        matrix = self.matrix(target, grid.frame_id, grid.stamp)
        if abs(matrix[2, 2]) < LEVEL:
            raise MissingTransformError(f"the frame {grid.frame_id!r} is not level in {target!r}")
        cells, row = (grid.cells, 0) if matrix[2, 2] > 0 else (grid.cells[::-1], len(grid.cells))
        corner, next_to_it = grid.to_world(np.array([[0, row], [1, row]])) @ matrix[:2, :2].T
        (x, y), (dx, dy) = corner + matrix[:2, 3], next_to_it - corner
        return replace(grid, frame_id=target, origin=(x, y, math.atan2(dy, dx)), cells=cells)

    def _chain(self, frame: str, stamp: float) -> list[tuple[str, _Link | None]]:
        """The frame and all above it, each with the link to its parent."""
        chain: dict[str, _Link | None] = {}
        while frame not in chain:  # a wrong message may have closed a loop
            link, static = self._moving.get(frame), self._static.get(frame)
            if not link or link.gap(stamp) > (self._tolerance if static else MEMORY):
                link = static
            chain[frame] = link
            frame = link.parent if link else frame
        return list(chain.items())

    def _path(self, target: str, source: str, stamp: float) -> list[list[_Link]]:
        """The links from each of the two up to their nearest common frame."""
        chains = [dict(self._chain(frame, stamp)) for frame in (target, source)]
        common = next((name for name in chains[1] if name in chains[0]), None)
        if common is None:
            raise MissingTransformError(f"no transform leads from {source!r} to {target!r}")
        below = (list(chain.values())[: list(chain).index(common)] for chain in chains)
        return [[link for link in links if link] for links in below]


def _matrix(pose: Array) -> Array:
    """Written out, as scipy's Rotation takes ten times as long for one quaternion."""
    x, y, z, i, j, k, w = pose.tolist()
    s = 2 / (i * i + j * j + k * k + w * w)
    return np.array(
        [
            [1 - s * (j * j + k * k), s * (i * j - k * w), s * (i * k + j * w), x],
            [s * (i * j + k * w), 1 - s * (i * i + k * k), s * (j * k - i * w), y],
            [s * (i * k - j * w), s * (j * k + i * w), 1 - s * (i * i + j * j), z],
            [0, 0, 0, 1],
        ]
    )
