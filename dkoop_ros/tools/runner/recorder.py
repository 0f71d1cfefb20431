"""Recording MCAP, through `rosbags`."""

from pathlib import Path
from typing import Any

from rosbags import rosbag2
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.typesys import Stores, get_typestore

from dkoop_ros.nodes.layout import Topic

_FOREVER = QosTime(9223372036, 854775807)  # as rmw spells it


class Recorder:
    """Writes serialized messages to a new rosbag2 folder, with their definitions and QoS."""

    def __init__(self, path: Path) -> None:
        self._writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "Recorder":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()  # after Ctrl-C too, what was recorded is a whole bag

    def write(self, topic: Topic, seconds: float, data: bytes) -> None:
        if topic.name not in self._connections:
            self._connections[topic.name] = self._writer.add_connection(
                "/" + topic.name.lstrip("/"),
                topic.type,
                typestore=self._types,
                offered_qos_profiles=[_qos(topic)],
            )
        self._writer.write(self._connections[topic.name], round(seconds * 1e9), data)


def _qos(topic: Topic) -> Qos:
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=topic.depth,
        reliability=QosReliability.RELIABLE if topic.reliable else QosReliability.BEST_EFFORT,
        durability=QosDurability.TRANSIENT_LOCAL if topic.latched else QosDurability.VOLATILE,
        deadline=_FOREVER,
        lifespan=_FOREVER,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=_FOREVER,
        avoid_ros_namespace_conventions=False,
    )
