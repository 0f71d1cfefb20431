"""The topics of the robot's scanners, as the predictor and the MPC follow them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.nodes import layout
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.perception.scan.scan import Scan

SILENT_AFTER = 0.6  # s with no scan that could be used


class ScanInputs:
    def __init__(
        self,
        node: StackNode,
        take: Callable[[Scan], object],
        refuse: Callable[[InputError], None] = lambda _: None,
    ) -> None:
        """`take` raises InputError if it cannot use a scan; `refuse` hears of unreadable ones."""
        self._node, self._take, self._refuse = node, take, refuse
        topics = layout.scan_topics(node.settings)
        self._used = {str(node.resolve_topic_name(t.name)): -math.inf for t in topics}  # and when
        for topic in topics:
            node.follow(topic, partial(self._receive, str(node.resolve_topic_name(topic.name))))

    @property
    def names(self) -> str:
        return ", ".join(self._used)

    @property
    def age(self) -> float:
        """Seconds since the newest that was used."""
        return self._node.now() - max(self._used.values())

    @property
    def trouble(self) -> str:
        now = self._node.now()
        silent = [name for name, time in self._used.items() if not 0 <= now - time < SILENT_AFTER]
        return f"no scan is coming on {', '.join(silent)}" if silent else ""

    def _receive(self, topic: str, message: Any) -> None:
        try:
            scan = messages.read_scan(message, self._node.now(), topic * (len(self._used) > 1))
            self._node.check_stamp(scan.stamp, topic)
        except InputError as error:
            self._refuse(error)
            raise
        self._take(scan)
        self._used[topic] = self._node.now()
