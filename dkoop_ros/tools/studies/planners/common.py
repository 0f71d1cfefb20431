"""What the peers share: people as discs, and a twist as a plan."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.control.planner import PlanRequest, Solution
from dkoop_ros.control.unicycle import Plan, Twist
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.settings import Settings


@dataclass(frozen=True)
class Discs:
    """The n people, from the robot, at the plan's steps 1 .. H."""

    centre: Array  # (H, n, 2)
    radius: Array  # (n,), m
    uncertainty: Array  # (H, n), m

    @classmethod
    def of(cls, request: PlanRequest) -> "Discs":
        people = request.obstacles.only(*MOVABLE)
        centre = people.centre - request.state.position
        return cls(
            centre, people.footprint.mean(axis=2).max(axis=0), people.uncertainty.mean(axis=2)
        )


def holding(twist: Twist, ramp: float, request: PlanRequest, settings: Settings) -> Solution:
    """The plan in which the speed takes `ramp` seconds to reach that of the twist."""
    state, control = request.state, settings.control
    speed = np.full(len(control.times), state.v + (twist.v - state.v) * control.step / ramp)
    speed[0] = state.v
    heading = state.theta + twist.omega * control.times
    _, path = Plan(heading, np.full(len(heading), twist.v)).linearized(control.step)
    return Solution(Plan(heading, speed), state.position + np.vstack([(0, 0), path]), slack=0.0)
