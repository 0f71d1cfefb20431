"""The map of what never moves."""

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry import octagons, pieces
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.grid import OCCUPIED, Grid
from dkoop_ros.geometry.octagons import Octagons

TILES = (12.8, 6.4, 3.2, 1.6, 0.8, 0.4)  # m along the side of a piece
THICKEST, WIDEST_GAP = 0.16, 0.3  # m across a piece's cells, and between them along it
SKIN = 0.5**0.5  # cells from a cell's centre to its corner


def surface_of(grid: Grid) -> Array:
    """A mask of the occupied cells that touch any other kind."""
    occupied = grid.cells > OCCUPIED
    return np.asarray(occupied & ~ndimage.binary_erosion(occupied, border_value=0))


def walls_of(grid: Grid) -> Octagons:
    """Octagons over that surface. Unknown cells are no walls."""
    size, cells = grid.resolution, np.argwhere(surface_of(grid))[:, ::-1] + 0.5
    tiles, gap = [tile / size for tile in TILES], max(WIDEST_GAP / size, 1.5)
    found = pieces.enclose(cells, tiles, THICKEST / size, gap, SKIN)
    return Octagons(grid.to_world(found.centre), found.angle + grid.origin[2], found.reach * size)


class StaticMap:
    """The newest map that has come, if any, for whoever needs its walls in some frame."""

    def __init__(self, frames: Frames) -> None:
        self._frames, self._frame_id, self._walls = frames, "", octagons.NONE
        self.trouble, self._placed = "", False

    def update(self, grid: Grid) -> None:
        self._placed &= grid.frame_id == self._frame_id
        self._frame_id, self._walls = grid.frame_id, walls_of(grid)

    def walls(self, frame_id: str, stamp: float) -> Octagons:
        """None until a transform to that frame has come. From then on, raises if it fails."""
        self.trouble = ""
        if not len(self._walls) or frame_id == self._frame_id:
            return self._walls
        try:
            transform = self._frames.transform(frame_id, self._frame_id, stamp)
        except InputError as error:
            if self._placed:
                raise
            self.trouble = f"the map is not used: {error}"
            return octagons.NONE
        self._placed = True
        return self._walls.moved(transform)
