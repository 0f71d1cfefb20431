"""The UAVs' blocks of the flow, as the predictor puts them together."""

from collections.abc import Mapping

import numpy as np

from dkoop_ros.geometry.transform import Transform
from dkoop_ros.koopman.agent import SAME_FRAME
from dkoop_ros.prediction.flow import Block, Flow

SHIFT, TURN = 0.1, 0.01  # m and rad by which a frame may be corrected before its blocks follow


class Flows:
    """A block outlasts its UAV, as the ground stays what it was."""

    def __init__(self) -> None:
        self.blocks: dict[int, Block] = {}  # the newest of each UAV
        self.start_from(Flow(), 0)

    def start_from(self, saved: Flow, uavs: int) -> None:
        """The saved flow counts until so many UAVs have sent their blocks."""
        self._saved, self._uavs = saved, uavs
        self._used: dict[int, Block] = {}
        self._placed: object = None  # the transforms at the last joining; None after a new block

    def joined(self, stamp: float, transforms: Mapping[str, Transform]) -> Flow | None:
        """The flow of all the ground, or None if it is as it was. Transforms are by frame id.

        A block counts from the frame after its own, whichever of the two messages came first.
        """
        for sender, block in self.blocks.items():
            if block is not self._used.get(sender) and block.stamp < stamp - 2 * SAME_FRAME:
                self._used[sender], self._placed = block, None
        blocks = [block for _, block in sorted(self._used.items()) if block.frame_id in transforms]
        placed = {
            name: (round(t.yaw / TURN), *(t.shift / SHIFT).round())
            for name, t in transforms.items()
        }
        if not blocks or placed == self._placed:
            return None
        self._placed = placed
        tables = [block.moved_table(transforms[block.frame_id]) for block in blocks]
        if self._saved and len(blocks) < self._uavs:
            tables.append(self._saved.table())
        return Flow.of(np.concatenate(tables))
