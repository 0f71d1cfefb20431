"""Grids that are sent once and then as updates, as Nav2 sends a costmap."""

from typing import Any

import numpy as np

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid
from dkoop_ros.nodes.readers.messages import read_frame_id, read_grid, read_stamp

OVERTAKEN = 5.0  # s: a longer step back is time that starts over


class PatchedGrid:
    """A stream of whole grids, and of OccupancyGridUpdates to them."""

    def __init__(self) -> None:
        self._grids: dict[str, Grid] = {}  # by frame id, so that a stray grid displaces no other

    def read_whole(self, message: Any, arrival: float) -> Grid:
        grid = read_grid(message, arrival)
        others = [each for each in self._grids.values() if each.frame_id != grid.frame_id]
        self._grids = {each.frame_id: each for each in (*others[-1:], grid)}
        return grid

    def read_update(self, message: Any, arrival: float) -> Grid:
        frame_id = read_frame_id(message.header) or next(reversed(self._grids), "")
        if not (grid := self._grids.get(frame_id)):
            raise InputError(f"an update came before any whole grid in the frame {frame_id!r}")
        cells = np.frombuffer(message.data, np.int8)
        stamp = read_stamp(message.header.stamp, arrival)
        if (
            len(cells) != message.width * message.height
            or ((cells < UNKNOWN) | (cells > 100)).any()
        ):
            raise InputError("the update's data has the wrong length, or is not from -1 to 100")
        if 0 < grid.stamp - stamp < OVERTAKEN and grid.stamp <= arrival:
            raise InputError("the update is older than the grid")
        patch = cells.reshape(message.height, message.width)
        grid = self._grids[frame_id] = grid.patched(stamp, message.x, message.y, patch)
        return grid
