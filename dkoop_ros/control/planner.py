"""What the controller asks of a local planner: the MPC, or one of its peers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from dkoop_ros.arrays import Array
from dkoop_ros.control.unicycle import Plan, State
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.distance_field import NO_WALLS, DistanceField
from dkoop_ros.prediction.polytopes import Polytopes
from dkoop_ros.settings import RobotSettings, Settings


@dataclass(frozen=True)
class Reference:
    points: Array  # (H, 2), relative to the robot: where it should be at each step
    final: bool  # the last point is a goal, at which the robot's work is done


@dataclass(frozen=True)
class SpeedLimits:
    """What the robot's sight, or its user, allows for now. Its own limits hold as well."""

    forward: float = math.inf  # m/s
    reverse: float = math.inf
    turn: float = math.inf  # rad/s

    def __and__(self, other: "SpeedLimits") -> "SpeedLimits":
        return SpeedLimits(*map(min, vars(self).values(), vars(other).values()))

    def on(self, robot: RobotSettings) -> RobotSettings:
        """The robot under these limits."""
        if self == UNLIMITED:
            return robot
        return replace(
            robot,
            max_speed=min(robot.max_speed, self.forward),
            max_reverse=min(robot.max_reverse, self.reverse),
            max_turn_rate=min(robot.max_turn_rate, self.turn),
        )


UNLIMITED = SpeedLimits()


def speed_limit(limit: float, percentage: bool, robot: RobotSettings) -> SpeedLimits:
    """As Nav2's SpeedLimit has it: in m/s or in percent of the robot's own, and 0 for none."""
    if not 0 <= limit < math.inf:
        raise InputError(f"a speed limit must be a number from 0, not {limit:g}")
    if not limit:
        return UNLIMITED
    if percentage:
        return SpeedLimits(limit / 100 * robot.max_speed, limit / 100 * robot.max_reverse)
    return SpeedLimits(limit, limit)


@dataclass(frozen=True)
class PlanRequest:
    """One control period. The steps 1 .. H are `control.step` apart."""

    state: State
    reference: Reference
    obstacles: Polytopes  # at those steps, but for the walls
    padding: float  # share of the room for uncertainty to keep; it falls from 1 as the robot waits
    last: Plan | None  # the plan of the period before, shifted to the present
    limits: SpeedLimits = UNLIMITED
    walls: DistanceField = NO_WALLS
    time_constant: float = 0.0  # s with which the base follows its commands
    turn_rate: float = 0.0  # the last that was commanded


@dataclass(frozen=True)
class Solution:
    plan: Plan
    path: Array  # (H + 1, 2): positions at the steps 0 .. H
    slack: float  # the most that any step takes from any obstacle


class Planner(Protocol):
    def plan(self, request: PlanRequest) -> Solution | None:
        """None makes the robot brake."""


PlannerType = Callable[[Settings], Planner]
