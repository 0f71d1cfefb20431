"""The controller's node."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from std_msgs.msg import String

from dkoop_ros.control.controller import Command, Controller, Status
from dkoop_ros.errors import InputError
from dkoop_ros.io import messages
from dkoop_ros.nodes import compose, layout, parameters, wiring
from dkoop_ros.nodes.base import HOUSEKEEPING, StackNode
from dkoop_ros.settings import Rule

GOAL = Rule(tuple, "The goal as [x, y]; empty waits for goal_pose or route")
PARAMETERS = {"goal": ((), GOAL)}


class MpcNode(StackNode):
    def __init__(self, **options: Any) -> None:
        groups = ("enable_stamped_cmd_vel", "robot", "control")
        super().__init__("mpc", groups, PARAMETERS, ["goal"], **options)
        self.controller = Controller(self.settings)
        self._set_goal(self.values["goal"])
        self.add_on_set_parameters_callback(self._on_parameters)
        self._command, self._seconds = Command(0.0, 0.0, Status.IDLE), 0.0
        self._cmd_vel = wiring.publisher(self, layout.cmd_vel(self.settings))
        self._plan = wiring.publisher(self, layout.PLAN)
        self._status = wiring.publisher(self, layout.STATUS)
        self._status.publish(String(data=self._command.status.value))
        self.listen(layout.POLYTOPES, self._expect)
        self.follow(layout.ODOM, self._locate)
        self.follow(layout.GOAL, lambda goal: self._go([goal], goal.header))
        self.follow(layout.ROUTE, lambda path: self._go(path.poses, path.header))
        self.create_timer(self.settings.control.period, self.guarded("control", self._tick))

    def reset(self) -> None:
        self.controller.reset()

    def stop(self) -> None:
        self._send(0.0, 0.0)
        self._cmd_vel.wait_for_all_acked(Duration(seconds=HOUSEKEEPING))

    def health(self) -> tuple[str, dict[str, Any]]:
        status, solution = self._command.status, self._command.solution
        forecast = self.controller.forecast
        figures = {
            "status": status.value,
            "forecast_age": self.now() - forecast.stamp if forecast else math.inf,
            "solve_time_ms": 1e3 * self._seconds,
            "slack": solution.slack if solution else 0.0,
        }
        return self._describe(status) * (
            status not in (Status.IDLE, Status.DRIVING, Status.ARRIVED)
        ), figures

    def _describe(self, status: Status) -> str:
        if status is not Status.WRONG_FRAME:
            return status.value
        frames = ", ".join(f"{what} in {name!r}" for what, name in self.controller.frames.items())
        return f"{status.value}: {frames}"

    def _set_goal(self, goal: tuple[float, ...]) -> None:
        if len(goal) not in (0, 2):
            raise InputError(f"goal must be [x, y] or empty, not {list(goal)}")
        self.controller.go(np.reshape(goal, (-1, 2)))

    def _on_parameters(self, changes: list[Any]) -> SetParametersResult:
        try:
            for change in changes:
                if change.name == "goal":
                    self._set_goal(GOAL.check("goal", parameters.plain(change.value)))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _go(self, poses: Any, header: Any) -> None:
        self.controller.go(messages.read_points(poses), messages.read_frame_id(header))

    def _expect(self, cloud: Any) -> None:
        self.controller.expect(self.now(), messages.read_forecast(cloud))

    def _locate(self, odometry: Any) -> None:
        now, header = self.now(), odometry.header
        stamp, frame_id = messages.read_stamp(header.stamp, now), messages.read_frame_id(header)
        if now:  # simulated time is zero until /clock has been heard
            self.controller.locate(now, messages.read_state(odometry), stamp, frame_id)

    def _tick(self) -> None:
        now, before, started = self.now(), self._command, time.perf_counter()
        self._command = Command(0.0, 0.0, Status.SOLVER_FAILED)  # stands if the next line raises
        try:
            self._command = self.controller.command(now)
        finally:
            self._seconds = time.perf_counter() - started
            self._send(self._command.v, self._command.omega)
            if self._command.status is not before.status:
                self._status.publish(String(data=self._command.status.value))
                self.get_logger().info(self._describe(self._command.status))
        solution, forecast = self._command.solution, self.controller.forecast
        if forecast and (solution or before.solution) and self._plan.get_subscription_count():
            steps = (solution.path, solution.plan.heading) if solution else np.empty((2, 0))
            self._plan.publish(compose.path(compose.header(now, forecast.frame_id), *steps))

    def _send(self, v: float, omega: float) -> None:
        message = compose.twist(v, omega)
        if self.settings.enable_stamped_cmd_vel:
            message = TwistStamped(header=compose.header(self.now(), "base_link"), twist=message)
        self._cmd_vel.publish(message)
