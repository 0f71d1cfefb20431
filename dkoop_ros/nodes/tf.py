"""The nodes' side of tf. Where tf2_ros is absent, they hear and send no transforms."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from rclpy.node import Node

from dkoop_ros.nodes import wiring
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages

PRESENT = find_spec("tf2_ros") is not None
WAIT = 0.1  # seconds for which a frame waits for the transform or pose that follows it


class Listener:
    """Fills a node's `frames`. To tf2_ros's listener, it is the buffer.

    The tree is the stack's own, and not tf2's, so that a replay with no ROS gives the same results.
    """

    def __init__(self, node: StackNode, heard: Callable[[], None] = lambda: None) -> None:
        self._node, self._heard = node, heard
        self._add = node.guarded("tf", self._take)
        if PRESENT:
            from tf2_ros import TransformListener

            self._listener = TransformListener(self, node)

    def catch_up(self) -> None:
        if PRESENT:
            wiring.drain(self._listener.tf_sub)

    def set_transform(self, transform: Any, authority: str) -> None:
        self._add((transform, False))

    def set_transform_static(self, transform: Any, authority: str) -> None:
        self._add((transform, True))

    def _take(self, given: tuple[Any, bool]) -> None:
        self._node.frames.add(*messages.read_transform(*given))
        self._heard()


def broadcaster(node: Node, static: bool = False) -> Callable[[Any], None]:
    """It sends a TransformStamped, or a list of them."""
    if not PRESENT:
        return lambda _: None
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    kind = StaticTransformBroadcaster if static else TransformBroadcaster
    send: Callable[[Any], None] = kind(node).sendTransform
    return send
