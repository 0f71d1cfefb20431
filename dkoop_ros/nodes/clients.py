"""Whether anyone still wants an action's goal. ROS tells no server that a client has gone."""

import math
import time
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.duration import Duration
from rclpy.node import Node

from dkoop_ros.nodes import layout
from dkoop_ros.nodes.base import StackNode

DISCOVERY = 2.0  # s in which a goal's client is found, and the last goal's may leave
SILENCE = 5.0  # s without an acknowledgement. Fast DDS asks for one every 3 s.
LATE = 1.0  # s after a navigator has given up, in which a goal that it sent may still come
NAVIGATORS = ("navigate_to_pose", "navigate_through_poses")
RECOVERIES = ("spin", "backup", "drive_on_heading", "assisted_teleop", "wait")
ACTIVE = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)


class Clients:
    """Those of one action, known by their subscriptions to its feedback.

    A goal does not name its client, so the loss of any counts. One that was killed stays in the
    graph for 20 s, but its DDS stops acknowledging at once.
    """

    def __init__(self, node: Node, action: str, feedback_type: Any) -> None:
        self._node = node
        self._probe = node.create_publisher(feedback_type, f"{action}/_action/feedback", 1)
        self._count, self._begun, self._probed = 0, -math.inf, -math.inf
        self._checked, self._handing_over, self._answering = -math.inf, False, False

    def begin(self) -> None:
        """A goal has come."""
        self._begun, self._count = time.monotonic(), self._found()
        self._handing_over = self._begun - self._checked < DISCOVERY
        if not self._handing_over:
            self._probed, self._answering = -math.inf, False

    def gone(self, feedback: Any) -> str:
        """Why nobody waits for the goal any more, or nothing. Call it once a period."""
        now = self._checked = time.monotonic()
        found, early = self._found(), now - self._begun < DISCOVERY
        if not found and (self._count or not early):
            return "its client has gone"
        if found < self._count and not (early and self._handing_over):
            return "a client has gone"
        self._count = found if early else self._count
        if self._probed < 0 or self._probe.wait_for_all_acked(Duration(nanoseconds=1)):
            self._answering, self._probed = self._probed > 0, now
            self._probe.publish(feedback)
        elif self._answering and now - self._probed > SILENCE:
            self._answering = False
            return "a client has stopped answering"
        return ""

    def _found(self) -> int:
        return int(self._node.count_subscribers(self._probe.topic_name))


class Navigator:
    """Nav2's own. It does not cancel a goal that it never saw accepted, but moves on or aborts."""

    def __init__(self, node: StackNode) -> None:
        self._active: set[str] = set()
        self._gave_up, self._sent_it, self._recovery = -math.inf, False, ""
        for action in (*NAVIGATORS, *RECOVERIES):
            node.listen(layout.goal_statuses(action), partial(self._hear, action))

    def begin(self) -> None:
        """A goal has come."""
        self._sent_it = self._navigating or time.monotonic() - self._gave_up < LATE
        self._recovery = ""

    def gone(self) -> str:
        """Why it no longer waits for a goal of its own, or nothing."""
        if self._sent_it and not self._navigating:
            return "Nav2's navigator has given up"
        return f"Nav2 has gone on to {self._recovery}" if self._sent_it and self._recovery else ""

    @property
    def _navigating(self) -> bool:
        return not self._active.isdisjoint(NAVIGATORS)

    def _hear(self, action: str, message: Any) -> None:
        goals, was_active = message.status_list, action in self._active
        self._active.discard(action)
        if any(goal.status in ACTIVE for goal in goals):
            self._active.add(action)
            if action in RECOVERIES and not was_active:
                self._recovery = action
        elif action in NAVIGATORS and was_active and goals:
            newest = max(goals, key=lambda g: (g.goal_info.stamp.sec, g.goal_info.stamp.nanosec))
            if newest.status != GoalStatus.STATUS_SUCCEEDED:
                self._gave_up = time.monotonic()
