"""Nav2's actions NavigateToPose and FollowPath, served as Nav2's own servers do."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import FollowPath, NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.task import Future

from dkoop_ros.control.controller import Command, Controller
from dkoop_ros.control.routing.mission import Mission
from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.nodes import compose
from dkoop_ros.nodes.base import StackNode
from dkoop_ros.nodes.clients import Clients, Navigator
from dkoop_ros.nodes.readers.paths import Poses, read_poses

TYPES = {"navigate_to_pose": NavigateToPose, "follow_path": FollowPath}
CONFIRMATIONS = 3  # commands that must say so before a goal is reached, lest one wrong pose do
UNKNOWN = 9000  # the error of NavigateToPose that Kilted names, and Jazzy does not
# The error for each status. An action that lacks it gives its UNKNOWN.
ERRORS = {
    Status.BLOCKED: "FAILED_TO_MAKE_PROGRESS",
    Status.UNREACHABLE: "NO_VALID_CONTROL",
    Status.UNSEEN_GROUND: "NO_VALID_CONTROL",
    Status.SOLVER_FAILED: "NO_VALID_CONTROL",
    Status.STALE_FORECAST: "CONTROLLER_TIMED_OUT",
    Status.STALE_ODOMETRY: "CONTROLLER_TIMED_OUT",
    Status.FROZEN_ODOMETRY: "CONTROLLER_TIMED_OUT",
    Status.BAD_MAP: "NO_VALID_CONTROL",
    Status.STALE_SCAN: "CONTROLLER_TIMED_OUT",
    Status.BAD_SCAN: "CONTROLLER_TIMED_OUT",
    Status.ODOMETRY_JUMPED: "TF_ERROR",
    Status.WRONG_FRAME: "TF_ERROR",
    Status.STALE_TRANSFORM: "TF_ERROR",
}


@dataclass
class _Task:
    action: Any
    handle: Any
    result: Future
    begun: float
    mission: Mission | None = None
    standing: int = 0  # commands for which the robot has stood at the goal


class Actions:
    """One goal is active at a time. A newer one aborts it, and so does the loss of its client."""

    def __init__(
        self,
        node: StackNode,
        names: Collection[str],
        controller: Controller,
        go: Callable[[Poses], None],
        patience: float,
    ) -> None:
        """`go` sets a goal, which fails after `patience` seconds of trouble."""
        self._node, self._controller, self._go, self._patience = node, controller, go, patience
        self._task: _Task | None = None
        self._troubled = math.inf  # since when; it outlasts a pre-emption
        self._clients = {
            TYPES[name]: Clients(node, name, TYPES[name].Impl.FeedbackMessage) for name in names
        }
        self._navigator = None if "navigate_to_pose" in names else Navigator(node)
        self._servers = [
            ActionServer(
                node,
                TYPES[name],
                name,
                partial(self._execute, TYPES[name]),
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for name in names
        ]

    def before_command(self) -> None:
        task = self._task
        if task and task.mission is not self._controller.mission:
            self._end(task.handle.abort, text="pre-empted")
        elif task and task.handle.is_cancel_requested:
            self._controller.cancel()
            self._end(task.handle.canceled)
        elif task and task.mission and (why := self._abandoned(task, task.mission)):
            self._fail("UNKNOWN", why)

    def after_command(self, now: float, command: Command, description: str) -> None:
        task = self._task
        self._troubled = min(self._troubled, now) if task and command.status in ERRORS else math.inf
        if not task:
            return
        task.standing = (
            task.standing + 1 if command.status is Status.ARRIVED and not command.v else 0
        )
        if task.standing >= CONFIRMATIONS:
            self._end(task.handle.succeed)
        elif now - self._troubled >= self._patience:
            self._fail(ERRORS[command.status], description)
        elif task.mission and self._controller.odometer.stamp > -math.inf:
            task.handle.publish_feedback(self._feedback(task, task.mission, now))

    def stop(self) -> None:
        if self._task:
            self._fail("UNKNOWN", "the node is shutting down")

    async def _execute(self, action: Any, handle: Any) -> Any:
        if self._task:
            self._end(self._task.handle.abort, text="pre-empted")
        task = self._task = _Task(action, handle, Future(), self._node.now())
        self._clients[action].begin()
        if self._navigator:
            self._navigator.begin()
        request = handle.request
        given = request.path if action is FollowPath else request.pose
        try:
            self._go(read_poses(given.poses if action is FollowPath else [given], given.header))
            task.mission = self._controller.mission
            if not task.mission:
                raise InputError("the path is empty")
        except InputError as error:
            self._fail("INVALID_PATH", str(error))
        return await task.result

    def _abandoned(self, task: _Task, mission: Mission) -> str:
        feedback = self._feedback(task, mission, self._node.now())
        message = task.action.Impl.FeedbackMessage(goal_id=task.handle.goal_id, feedback=feedback)
        by_nav2 = self._navigator.gone() if self._navigator else ""
        return by_nav2 or self._clients[task.action].gone(message)

    def _fail(self, error: str, text: str) -> None:
        assert self._task
        self._controller.cancel()
        self._troubled = math.inf
        self._node.get_logger().warning(f"the goal has failed: {text}")
        self._end(self._task.handle.abort, error, text)

    def _end(self, state: Callable[[], None], error: str = "", text: str = "") -> None:
        """A result has these fields only from Jazzy on."""
        assert self._task
        task, self._task = self._task, None
        result = task.action.Result()
        if hasattr(result, "error_msg"):
            result.error_msg = text
        if error and hasattr(result, "error_code"):
            result.error_code = getattr(result, error, getattr(result, "UNKNOWN", UNKNOWN))
        state()
        task.result.set_result(result)

    def _feedback(self, task: _Task, mission: Mission, now: float) -> Any:
        controller = self._controller
        state, speed = controller.odometer.state, mission.robot.max_speed
        remaining = mission.remaining(state.position)
        if task.action is FollowPath:
            return FollowPath.Feedback(distance_to_goal=remaining, speed=abs(state.v))
        back, frame_id = mission.placed.inverse, mission.frame_id
        if not frame_id and controller.forecast:
            frame_id = controller.forecast.frame_id
        x, y = back.apply(state.position)
        pose = compose.pose(x, y, state.theta + back.yaw)
        return NavigateToPose.Feedback(
            current_pose=PoseStamped(header=compose.header(now, frame_id), pose=pose),
            navigation_time=Duration(seconds=max(now - task.begun, 0)).to_msg(),
            estimated_time_remaining=Duration(seconds=remaining / speed).to_msg(),
            distance_remaining=remaining,
        )
