"""Publishers and subscriptions for the topics of layout.py."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dkoop_ros.nodes.layout import Topic

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events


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


def drain(subscription: Any) -> None:
    """Run its callback on all that is queued.

    An executor takes one message of each topic in turn, so a busy node falls behind a fast one.
    """
    for _ in range(subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        subscription.callback(taken[0])


class Follower:
    """A subscription that takes on the QoS of whoever publishes: best-effort, latched or plain."""

    def __init__(
        self,
        node: Node,
        topic: Topic,
        callback: Callable[[Any], None],
        lost: Callable[[int], None],
        raw: bool = False,
    ) -> None:
        """`lost` is told how many messages DDS has missed. A `raw` callback gets their bytes."""
        self._node, self._topic, self._callback, self._lost = node, topic, callback, lost
        self._raw = raw
        self._subscription = self._subscribe()

    def catch_up(self) -> None:
        drain(self._subscription)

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
            self._subscription = self._subscribe()

    def _subscribe(self) -> Any:
        topic = self._topic
        told = events.SubscriptionEventCallbacks(
            message_lost=lambda event: self._lost(event.total_count_change)
        )
        try:
            return self._node.create_subscription(
                message_type(topic),
                topic.name,
                self._callback,
                qos(topic),
                event_callbacks=told,
                raw=self._raw,
            )
        except events.UnsupportedEventTypeError:
            return subscription(self._node, topic, self._callback, self._raw)
