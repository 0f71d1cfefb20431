"""Distributed Koopman learning, with no ROS. See docs/api.md."""

from dkoop_ros.koopman.batch import learn, learn_centralized
from dkoop_ros.koopman.graph import Graph
from dkoop_ros.koopman.operator import Operator

__all__ = ["Graph", "Operator", "learn", "learn_centralized"]
