"""The controller's node."""

import math
import time
from collections import deque
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from std_msgs.msg import String

from dkoop_ros.control.controller import Command, Controller
from dkoop_ros.control.planner import UNLIMITED, Solution, SpeedLimits, speed_limit
from dkoop_ros.control.status import Status
from dkoop_ros.errors import InputError
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.nodes import compose, layout, markers, parameters, tf, wiring
from dkoop_ros.nodes.base import HOUSEKEEPING, StackNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.readers.forecasts import ForecastReader
from dkoop_ros.nodes.readers.paths import Poses, read_path, read_poses
from dkoop_ros.nodes.scans import ScanInputs
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.settings import RULES, Rule

if TYPE_CHECKING:
    from dkoop_ros.nodes.actions import Actions  # needs nav2_msgs

GOAL = Rule(tuple, "The goal as [x, y]; empty waits for goal_pose or route")
PARAMETERS = {
    "goal": ((), GOAL),
    "actions": ("", Rule(str, "Nav2 actions to serve: navigate_to_pose, follow_path, or both")),
    "action_patience": (5.0, Rule(float, "Seconds of trouble after which an action fails", 0, 1e6)),
}
ZEROS = 1.0  # seconds for which a robot with nowhere to go is told to stand, before silence
# With a scan, each forecast prompts a command, and the timer only stands in for one that is late.
SOONEST, LATEST = 0.45, 1.5  # control periods after such a command
LIMITS = ("robot.max_speed", "robot.max_reverse", "robot.max_turn_rate")  # as in SpeedLimits
AT_EASE = (Status.IDLE, Status.ARRIVED)


class MpcNode(StackNode):
    def __init__(self, **options: Any) -> None:
        groups = (
            "enable_stamped_cmd_vel",
            "transform_tolerance",
            "uavs",
            "scan",
            "robot",
            "control",
        )
        super().__init__("mpc", groups, PARAMETERS, ["goal", *LIMITS], **options)
        self.controller, self._tf = Controller(self.settings, self.frames), tf.Listener(self)
        self._set_goal(self.values["goal"])
        self._lowered, self._speed_limit = dict.fromkeys(LIMITS, math.inf), UNLIMITED
        self.add_on_set_parameters_callback(self._on_parameters)
        self._command, self._seconds, self._zeros = Command(0.0, 0.0, Status.IDLE), 0.0, 0
        self._planned: deque[tuple[float, bytes]] = deque(maxlen=50)  # stamps and points
        self._cmd_vel = wiring.publisher(self, layout.cmd_vel(self.settings))
        self._plan = wiring.publisher(self, layout.PLAN)
        self._markers = wiring.publisher(self, layout.ROBOT_MARKERS)
        self._status = wiring.publisher(self, layout.STATUS)
        self._status.publish(String(data=self._command.status.value))
        self._forecasts = ForecastReader()
        self.listen(self.beside(layout.POLYTOPES, layout.PROBABILITIES), self._on_probabilities)
        self.listen(layout.POLYTOPES, self._on_forecast)
        self.follow_map(layout.MAP, self.controller.set_map)
        self.follow_map(layout.KEEPOUT, self.controller.static_layer.set_zones)
        self._odom = self.follow(layout.ODOM, self._on_odometry)
        self._scans = ScanInputs(self, self._on_scan, self._on_unreadable_scan)
        self.follow(layout.GOAL, lambda goal: self._on_goal(read_poses([goal], goal.header)))
        self.follow(layout.ROUTE, self._on_route, raw=True)
        if find_spec("nav2_msgs"):
            self.follow(layout.SPEED_LIMIT, self._take_speed_limit)
        self._actions: Actions | None = None
        if names := layout.actions_in(self.values["actions"]):
            from dkoop_ros.nodes import actions

            patience = self.values["action_patience"]
            self._actions = actions.Actions(self, names, self.controller, self._on_goal, patience)
        self._timer = self.create_timer(
            self.settings.control.period, self.guarded("control", self._tick)
        )
        self._ticked = self._prompted = -math.inf  # the last command, and the last for a forecast

    @property
    def silent(self) -> bool:
        """Whether it leaves cmd_vel to others, such as a teleoperator behind the same mux."""
        at_ease = self._command.status in AT_EASE
        return at_ease and self._zeros * self.settings.control.period > ZEROS

    def reset(self) -> None:
        self.controller.reset()

    def stop(self) -> None:
        self._send(0.0, 0.0)
        if self._actions:
            self._actions.stop()
        self._cmd_vel.wait_for_all_acked(Duration(seconds=HOUSEKEEPING))

    def health(self) -> tuple[str, dict[str, Any]]:
        status, solution = self._command.status, self._command.solution
        forecast = self.controller.forecast
        figures = {
            "status": status.value,
            "forecast_age": self.now() - forecast.stamp if forecast else math.inf,
            "solve_time_ms": 1e3 * self._seconds,
            "slack": solution.slack if solution else 0.0,
            "base_delay": self.controller.lag.dead_time,
            "base_lag": self.controller.lag.time_constant,
        }
        troubles = [] if status in (*AT_EASE, Status.DRIVING) else [self._describe()]
        scan_trouble = self.controller.scan_monitor.trouble(self.now())
        if scan_trouble and scan_trouble != self._command.cause:
            troubles.append(f"{self._scans.names}: {scan_trouble}")
        elif not scan_trouble:  # a topic on which none has ever come
            troubles.append(self._scans.trouble)
        if self.controller.odometer.twist_is_wrong:
            troubles.append(self._wrong_twist)
        return "; ".join(filter(None, [*troubles, self.controller.static_layer.trouble])), figures

    @property
    def _wrong_twist(self) -> str:
        return f"the twist on {self._odom} disagrees with its poses, so the poses give the speed"

    def _describe(self) -> str:
        return ": ".join(filter(None, [self._command.status.value, self._command.cause]))

    def _set_goal(self, goal: tuple[float, ...]) -> None:
        if len(goal) not in (0, 2):
            raise InputError(f"goal must be [x, y] or empty, not {list(goal)}")
        self.controller.set_goal(np.reshape(goal, (-1, 2)))

    def _on_parameters(self, changes: list[Any]) -> SetParametersResult:
        given = {change.name: parameters.plain(change.value) for change in changes}
        try:
            lowered = {name: self._lower(name, given[name]) for name in LIMITS if name in given}
            if "goal" in given:
                self._set_goal(GOAL.check("goal", given["goal"]))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._lowered |= lowered
        self._apply_limits()
        return SetParametersResult(successful=True)

    def _lower(self, name: str, value: Any) -> float:
        limit, at_start = float(RULES[name].check(name, value)), self.settings.flat()[name]
        if limit > at_start:
            raise InputError(f"{name} cannot be raised above the {at_start:g} that it started with")
        return limit if limit < at_start else math.inf

    def _take_speed_limit(self, message: Any) -> None:
        robot = self.settings.robot
        self._speed_limit = speed_limit(message.speed_limit, message.percentage, robot)
        self._apply_limits()

    def _apply_limits(self) -> None:
        self.controller.limits = SpeedLimits(*self._lowered.values()) & self._speed_limit

    def _on_goal(self, poses: Poses) -> None:
        heading = None
        if len(poses.points) and self.settings.control.yaw_tolerance:
            try:
                heading = messages.read_yaw(poses.orientation)
            except InputError:
                self.controller.cancel()
                raise
        self.controller.set_goal(poses.points, poses.frame_id, poses.stamp or self.now(), heading)

    def _on_route(self, serialized: bytes) -> None:
        """Its own plan comes back if `route` is remapped to a planner's `plan`."""
        poses = read_path(serialized)
        if (poses.stamp, poses.points.tobytes()) not in self._planned:
            self._on_goal(poses)

    def _on_forecast(self, cloud: Any) -> None:
        forecast = self._forecasts.read_polytopes(cloud)
        self.check_stamp(forecast.stamp, "the forecast")
        now, period = self.now(), self.settings.control.period
        self.controller.set_forecast(now, forecast)
        too_soon = 0 <= now - self._prompted < SOONEST * period
        if self.controller.scan_monitor.scans(now) and not too_soon:
            self._prompted = now
            self._tick(wait=LATEST)

    def _on_probabilities(self, message: Any) -> None:
        forecast, last = self._forecasts.read_probabilities(message), self.controller.forecast
        if forecast and last and forecast.stamp == last.stamp:
            self.controller.set_forecast(self.now(), forecast)

    def _update_pose(self) -> None:
        self._tf.catch_up()
        self.catch_up(layout.ODOM)

    def _on_scan(self, scan: Scan) -> None:
        self._update_pose()
        self.controller.scan_monitor.update_scan(self.now(), scan)

    def _on_unreadable_scan(self, error: InputError) -> None:
        self.controller.scan_monitor.refuse(self.now(), error)

    def _on_odometry(self, odometry: Any) -> None:
        now, odometer = self.now(), self.controller.odometer
        state, pose = messages.read_state(odometry), messages.read_odometry(odometry, now)
        if now:  # simulated time is zero until /clock has been heard
            self.input(self._odom).note_delay(now - pose.stamp)
            was_wrong = odometer.twist_is_wrong
            self.controller.update_odometry(
                now, state, pose.stamp, pose.frame_id, pose.child_frame_id
            )
            if self.settings.scan.enabled:
                self.controller.scan_monitor.update_odometry(pose)
            if odometer.twist_is_wrong and not was_wrong:
                self.get_logger().warning(self._wrong_twist)

    def _tick(self, wait: float = 1.0) -> None:
        """Send a command. The timer sends the next, `wait` control periods on."""
        self._update_pose()
        now, before, started = self.now(), self._command, time.perf_counter()
        map_trouble = self.controller.static_layer.trouble
        self.controller.map_refusal = self.map_refusal
        self._command = Command(0.0, 0.0, Status.SOLVER_FAILED)  # stands if the next line raises
        try:
            if self._actions:
                self._actions.before_command()
            self._command = self.controller.command(now, self._pace(now, wait))
        finally:
            command, self._seconds = self._command, time.perf_counter() - started
            self._zeros = 0 if command.v or command.omega else self._zeros + 1
            if not self.silent:
                self._send(command.v, command.omega)
            if command.status is not before.status:
                self._status.publish(String(data=command.status.value))
                self.get_logger().info(self._describe())
            if self._actions:
                self._actions.after_command(now, command, self._describe())
        if (command.solution or before.solution) and self._plan.get_subscription_count():
            self._show_plan(now, command.solution)
        if self._markers.get_subscription_count() and self.controller.odometer.settled:
            self._show_robot(now, command)
        if self.controller.static_layer.trouble and not map_trouble:
            self.get_logger().warning(self.controller.static_layer.trouble)

    def _pace(self, now: float, wait: float) -> float | None:
        """With a scan: set the timer, and return the seconds that this command is for."""
        if not self.settings.scan.enabled:
            return None
        period, elapsed, self._ticked = self.settings.control.period, now - self._ticked, now
        if wait > 1 or self._timer.timer_period_ns != round(1e9 * period):
            self._timer.timer_period_ns = round(1e9 * wait * period)
            self._timer.reset()
        return min(max(elapsed, 1e-3), LATEST * period)

    def _header(self, stamp: float) -> Any:
        frame_id, forecast = self.controller.odometer.frame_id, self.controller.forecast
        return compose.header(stamp, frame_id or (forecast.frame_id if forecast else ""))

    def _show_robot(self, now: float, command: Command) -> None:
        controller, settings, near = self.controller, self.settings, octagons.NONE
        odometer, mission = controller.odometer, controller.mission
        if command.solution and controller.obstacles:
            people = controller.obstacles.only(*MOVABLE).at(now + settings.control.times)
            near = markers.nearest_to_plan(people, command.solution.path, settings.control.heed)
        head, goal = self._header(odometer.stamp), mission.goal if mission else None
        body = settings.robot.body
        self._markers.publish(
            markers.of_robot(head, odometer.state, body, command.status, goal, near)
        )

    def _show_plan(self, now: float, solution: Solution | None) -> None:
        steps = (
            (solution.path, solution.plan.heading) if solution else (np.empty((0, 2)), np.empty(0))
        )
        path = compose.path(self._header(now), *steps)
        self._planned.append((messages.read_stamp(path.header.stamp), steps[0].tobytes()))
        self._plan.publish(path)

    def _send(self, v: float, omega: float) -> None:
        message = compose.twist(v, omega)
        if self.settings.enable_stamped_cmd_vel:
            message = TwistStamped(header=compose.header(self.now(), BASE_FRAME), twist=message)
        self._cmd_vel.publish(message)
