"""Waiting for the nodes to find each other. What one sends before that is lost."""

from typing import Any

from rclpy.node import Node

from dkoop_ros.nodes import layout, wiring

SETTLING = 0.75  # real seconds in which every node reports, and takes on its inputs' QoS


class Discovery:
    """Follows how many nodes each has found, as it says on /diagnostics."""

    def __init__(self, node: Node) -> None:
        self._node, self._found = node, dict[str, int]()
        self._reports = wiring.subscription(node, layout.DIAGNOSTICS, self._take)

    def complete(self, nodes: int) -> bool:
        """Whether so many have reported, and each has found so many."""
        return sum(found >= nodes for found in self._found.values()) >= nodes

    def close(self) -> None:
        self._node.destroy_subscription(self._reports)

    def _take(self, report: Any) -> None:
        for status in report.status:
            for pair in status.values:
                if pair.key == "nodes_found" and pair.value.isdigit():
                    self._found[status.name] = int(pair.value)
