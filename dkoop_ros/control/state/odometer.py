"""The robot's state from its odometry, with the twist checked against the poses."""

import math
from collections import deque
from dataclasses import replace
from statistics import fmean

import numpy as np

from dkoop_ros.control.unicycle import State, Twist, drive
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import MAX_COORDINATE, Settings

CLOCK_SKEW = 1.0  # s by which a stamp may be off the controller's clock
JUMP_DISTANCE, JUMP_ANGLE = 0.15, 0.3  # m and rad beyond what the robot can have moved
ZERO = 0.05  # m and rad from the origin, within which a pose after a gap has been restarted
SETTLED = 3  # messages: a jump that comes sooner is from a wrong first pose
SPAN, SPANS = 0.19, 3  # s over which a velocity is measured, and how many of those are compared
DISAGREEMENT = Twist(0.2, 0.5)  # beyond what noisy poses make
OVERSPEED = 2  # times its limits that a robot may truly move, as when it is pushed
LONGEST_GAP = 0.2  # s within which the next message of a sensor on the robot is expected
STILL = Twist(0.03, 0.1)  # under which the odometry shows a base at rest


class Odometer:
    """The newest odometry. A twist that the poses belie gives way to one measured from them."""

    def __init__(self, settings: Settings) -> None:
        self._robot, self._grace = settings.robot, settings.control.grace
        self.state, self.stamp, self.frame_id = State(0.0, 0.0, 0.0), -math.inf, ""
        self.overdue = -math.inf  # the time after which it is stale
        self.twist_is_wrong, self._count = False, 0
        self.twist_stamp = self._measured_stamp = -math.inf  # when the robot had that twist
        self._span: list[tuple[float, State]] = []  # as it was reported
        self._measured = Twist(0.0, 0.0)
        self._differences: deque[Twist] = deque(maxlen=SPANS)
        self._reported: State | None = None  # the last message, as it came
        self._repeated = -math.inf  # the time at which that last came again
        self._unreported = np.zeros(2)  # m and rad that were commanded while the pose stood still
        self._standing = False  # whether the last two poses were the same

    @property
    def settled(self) -> bool:
        return self._count > SETTLED

    def frozen(self, now: float) -> bool:
        """Whether messages still come, but each says that the robot moves, and at the same pose."""
        return self.overdue < now < self._repeated + LONGEST_GAP + self._grace

    def note_command(self, twist: Twist, period: float) -> None:
        self._unreported += period * np.abs(twist)

    def add(self, now: float, state: State, stamp: float, frame_id: str) -> Transform | None:
        """Returns what would undo the pose's jump, if any. Raises InputError for a bad one."""
        if not all(abs(value) < MAX_COORDINATE for value in vars(state).values()):
            raise InputError("the odometry is NaN or out of range")
        if abs(now - stamp) > CLOCK_SKEW:
            raise InputError(f"the odometry's stamp is {now - stamp:.1f} s off this node's clock")
        if state == self._reported and (abs(state.v) > STILL.v or abs(state.omega) > STILL.omega):
            self._repeated = now  # it is no news
            return None
        robot, gap = self._robot, max(stamp - self.stamp, 0.0)
        fastest = Twist(OVERSPEED * robot.top_speed, OVERSPEED * robot.max_turn_rate)
        undo, self._count = self._jump(state, gap, fastest), self._count + 1
        self._reported, self._standing = state, state.pose == self.state.pose
        self._unreported *= self._standing
        if undo or gap > CLOCK_SKEW or frame_id != self.frame_id:
            self._span = []
        v, omega = (min(max(x, -most), most) for x, most in zip(state.twist, fastest, strict=True))
        self._compare(stamp, replace(state, v=v, omega=omega))
        if self.twist_is_wrong:
            v, omega = self._measured
        self.state, self.stamp, self.frame_id = replace(state, v=v, omega=omega), stamp, frame_id
        self.twist_stamp = self._measured_stamp if self.twist_is_wrong else stamp
        self.overdue = now + min(gap, LONGEST_GAP) + self._grace
        return undo

    def _jump(self, state: State, gap: float, fastest: Twist) -> Transform | None:
        """However long the gap, the robot has braked early in it."""
        last, robot = self.state, self._robot
        driven = min(gap, LONGEST_GAP + self._grace + robot.top_speed / robot.max_acceleration / 2)
        reach = min(fastest.v * gap, robot.top_speed * max(driven, OVERSPEED * LONGEST_GAP))
        turn = abs(math.remainder(state.theta - last.theta, math.tau))
        metres, radians = self._unreported * self._standing  # a frozen pose catches up
        jumped = math.dist(state.position, last.position) > JUMP_DISTANCE + reach + metres
        jumped |= turn > JUMP_ANGLE + fastest.omega * driven + radians
        restarted = gap > 2 * LONGEST_GAP and max(map(abs, (state.x, state.y, state.theta))) < ZERO
        if not self._count or not (jumped or restarted):
            return None
        return drive(last, last.v, last.omega, driven, robot).pose @ state.pose.inverse

    def _compare(self, stamp: float, state: State) -> None:
        span = self._span
        if span and span[-1][0] == stamp:  # the clock stands still
            return
        span.append((stamp, state))
        first, seconds = span[0][1], stamp - span[0][0]
        if not 0 <= seconds < SPAN:
            self._span = span[-1:]
        if seconds < SPAN:
            return
        turn = math.remainder(state.theta - first.theta, math.tau)
        bearing = first.theta + turn / 2
        travel = (state.x - first.x) * math.cos(bearing) + (state.y - first.y) * math.sin(bearing)
        self._measured = measured = Twist(travel / seconds, turn / seconds)
        self._measured_stamp = stamp - seconds / 2
        reported = Twist(*map(fmean, zip(*(each.twist for _, each in span), strict=True)))
        self._differences.append(Twist(measured.v - reported.v, measured.omega - reported.omega))
        if len(self._differences) < SPANS:
            return
        by_axis = zip(DISAGREEMENT, *self._differences, strict=True)
        if any(min(each) > limit or max(each) < -limit for limit, *each in by_axis):
            self.twist_is_wrong = True
        elif abs(reported.v) > DISAGREEMENT.v > max(abs(each.v) for each in self._differences):
            self.twist_is_wrong = False  # at rest, even an empty twist agrees
