"""Publishers and subscriptions for the topics of layout.py."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dkoop_ros.nodes.layout import Topic


def message_type(topic: Topic) -> Any:
    module, _, name = topic.type.rpartition("/")
    return getattr(importlib.import_module(module.replace("/", ".")), name)


def qos(topic: Topic) -> QoSProfile:
    return QoSProfile(
        depth=topic.depth,
        reliability=ReliabilityPolicy.RELIABLE if topic.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE,
    )


def publisher(node: Node, topic: Topic) -> Any:
    return node.create_publisher(message_type(topic), topic.name, qos(topic))


def subscription(
    node: Node, topic: Topic, callback: Callable[[Any], None], raw: bool = False
) -> Any:
    return node.create_subscription(message_type(topic), topic.name, callback, qos(topic), raw=raw)


class Follower:
    """A subscription that takes on the QoS of whoever publishes: best-effort, latched or plain."""

    def __init__(self, node: Node, topic: Topic, callback: Callable[[Any], None]) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        self._subscription = subscription(node, topic, callback)

    def refresh(self) -> None:
        found = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        offers = [info.qos_profile for info in found]
        wanted = replace(
            self._topic,
            reliable=all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers),
            latched=all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers),
        )
        if offers and wanted != self._topic:
            self._node.destroy_subscription(self._subscription)
            self._topic = wanted
            self._subscription = subscription(self._node, wanted, self._callback)
