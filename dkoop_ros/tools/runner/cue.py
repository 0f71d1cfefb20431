"""Sets a paused `ros2 bag play` going once the nodes listen. replay.launch.py runs this."""

import contextlib
import sys
import time

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rosbag2_interfaces.srv import Resume

from dkoop_ros.nodes import layout

SETTLING = 1.5  # s in which the nodes find each other, and take on the player's QoS


def cue(node: Node, uavs: int) -> None:
    resume = node.create_client(Resume, "/rosbag2_player/resume")
    outputs = [layout.POLYTOPES, *map(layout.SHARE.of, range(uavs))]
    while not (resume.service_is_ready() and all(node.count_publishers(t.name) for t in outputs)):
        rclpy.spin_once(node, timeout_sec=0.1)
    time.sleep(SETTLING)
    rclpy.spin_until_future_complete(node, resume.call_async(Resume.Request()))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.init()
        cue(Node("cue", namespace=sys.argv[2]), uavs=int(sys.argv[1]))
