"""The UAVs' blocks of the flow, as the predictor puts them together."""

from collections.abc import Mapping, Sequence

import numpy as np

from dkoop_ros.geometry.transform import Transform
from dkoop_ros.models.flow import Block, Flow

SHIFT, TURN = 0.1, 0.01  # m and rad by which a frame may be corrected before its blocks follow


class Flows:
    """A block outlasts its UAV, as the ground stays what it was."""

    def __init__(self, uavs: Sequence[int], saved: Flow | None) -> None:
        self._uavs, self._saved = uavs, saved
        self.blocks: dict[int, Block] = {}
        self._placed: object = None  # the transforms at the last joining; None after a new block

    def receive(self, block: Block) -> None:
        self.blocks[block.sender], self._placed = block, None

    def joined(self, transforms: Mapping[str, Transform]) -> Flow | None:
        """The flow of all the ground, or None if it is as it was. Transforms are by frame id."""
        blocks = [b for _, b in sorted(self.blocks.items()) if b.frame_id in transforms]
        placed = {
            name: (round(t.yaw / TURN), *(t.shift / SHIFT).round())
            for name, t in transforms.items()
        }
        if not blocks or placed == self._placed:
            return None
        self._placed = placed
        tables = [block.moved_table(transforms[block.frame_id]) for block in blocks]
        if self._saved and len(blocks) < len(self._uavs):
            tables.append(self._saved.table())
        return Flow.of(np.concatenate(tables))
