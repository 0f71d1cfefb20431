"""The UAVs in Gazebo: cameras that hover over their strips of the area, and look straight down."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.grid import tiles
from dkoop_ros.settings import Settings
from dkoop_ros.tools.gazebo import sdf
from dkoop_ros.tools.gazebo.sdf import tag
from dkoop_ros.tools.sim.scene import Scene

RATE = 5.0  # pictures a second
PIXEL, MOST_PIXELS = 0.04, 960  # m of ground in one; and along a picture's side
RIM = 1.0  # m that a picture reaches beyond its strip, so that people at the border are whole
HEIGHT = 2.0  # times its picture's longer side on the ground
# A picture with no noise would be taken for a frozen one. Gazebo about squares what it adds, so
# this comes to one or two grey levels.
NOISE = 0.06


@dataclass(frozen=True)
class Hover:
    """Its picture has east to the right, and north at the top."""

    index: int
    area: Array  # of its grid

    @property
    def name(self) -> str:
        """Of its model, and of the namespace of its topics."""
        return f"uav_{self.index}"

    @property
    def frame_id(self) -> str:
        return f"{self.name}_optical"

    @property
    def position(self) -> Array:
        return np.append((self.area[:2] + self.area[2:]) / 2, HEIGHT * self._extent.max())

    def model(self) -> str:
        (x, y, z), extent = self.position, self._extent
        width, height = np.ceil(extent / max(PIXEL, extent.max() / MOST_PIXELS)).astype(int)
        camera = tag(
            "camera",
            tag("image", width=width, height=height),
            tag("clip", near=z / 2, far=2 * z),
            sdf.noise(NOISE),
            horizontal_fov=2 * math.atan(extent[0] / 2 / z),
            visibility_mask=sdf.EVERYONE - sdf.LIDAR_ONLY,
        )
        values = {"topic": f"{self.name}/image", "update_rate": RATE, "gz_frame_id": self.frame_id}
        link = tag(
            "link", tag("sensor", camera, name="camera", type="camera", **values), name="body"
        )
        at = sdf.pose(x, y, z, pitch=math.pi / 2, yaw=math.pi / 2)
        return tag("model", link, name=self.name, static=True, pose=at)

    @property
    def _extent(self) -> Array:
        return np.asarray(self.area[2:] - self.area[:2] + 2 * RIM)


def hovers(scene: Scene, settings: Settings) -> list[Hover]:
    """Over the same strips as in the package's own simulator."""
    if not settings.uavs:
        return []
    overlap = round(settings.world.overlap / scene.resolution)
    strips = tiles(scene.shape, settings.uavs, settings.world.widths, overlap)
    cells = ([columns.start, rows.start, columns.stop, rows.stop] for rows, columns in strips)
    corner = np.tile(scene.area[:2], 2)
    return [Hover(i, corner + scene.resolution * np.array(each)) for i, each in enumerate(cells)]
