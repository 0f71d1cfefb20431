"""Slow, wide and fast robots, and speed limits that change on the way."""

import math

import numpy as np
import pytest
from scenes import configured, open_ground, scene, walker, wall

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.mpc.mpc import Mpc
from dkoop_ros.control.planner import UNLIMITED, SpeedLimits, speed_limit
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.errors import InputError
from dkoop_ros.settings import RobotSettings
from dkoop_ros.tools.sim.simulator import simulate

ROBOTS = {
    "slow": {"max_speed": 0.26, "max_reverse": 0.1, "max_turn_rate": 1.0},
    "wide": {"radius": 0.8, "max_speed": 0.8},
    "fast": {"max_speed": 3.0, "max_acceleration": 2.0},
    "heavy": {"max_speed": 2.0, "max_acceleration": 0.3, "max_turn_rate": 0.5},
}


def settings_of(robot, **more):
    return configured(**{f"robot__{name}": value for name, value in robot.items()}, **more)


class Spy:
    """A controller on empty ground, whose planner notes the padding that it is given."""

    def __init__(self, goal, start=(0, 0, 0), **robot):
        self.settings, self.padding = settings_of(robot), []
        self.mpc, self.state, self.time = Mpc(self.settings), State(*start), 0.0
        self.controller = Controller(self.settings, planner=lambda _: self)
        self.controller.set_goal(np.array([goal], dtype=float))

    def plan(self, request):
        self.padding.append(request.padding)
        return self.mpc.plan(request)

    def run(self, seconds):
        commands = []
        for _ in range(round(seconds / 0.1)):
            self.controller.set_forecast(self.time, open_ground(self.time))
            self.controller.update_odometry(self.time, self.state, self.time, "map")
            commands.append(command := self.controller.command(self.time))
            self.state = drive(self.state, command.v, command.omega, 0.1, self.settings.robot)
            self.time += 0.1
        return commands


@pytest.mark.parametrize("speed", [0.09, 0.26, 0.5])
@pytest.mark.parametrize("by_limit", [False, True])
def test_a_slow_robot_drives_straight_at_full_speed_and_never_counts_as_waiting(speed, by_limit):
    spy = Spy((12, 3), (0, 0, 0.5), max_speed=1.2 if by_limit else speed)
    spy.controller.limits = SpeedLimits(speed, speed) if by_limit else UNLIMITED
    commands = spy.run(14)
    assert {command.status for command in commands} == {Status.DRIVING}
    assert min(spy.padding) == 1
    assert all(c.v > 0.95 * speed and abs(c.omega) < 0.1 for c in commands[50:])


@pytest.mark.parametrize("name", ROBOTS)
def test_any_robot_turns_round_and_stops_at_its_goal(name):
    distance = min(12, 8 * ROBOTS[name]["max_speed"])
    spy = Spy((distance, 0), start=(0, 0, 3), **ROBOTS[name])
    statuses = [command.status for command in spy.run(26)]
    assert statuses[-1] is Status.ARRIVED and Status.BLOCKED not in statuses
    assert math.dist(spy.state.position, (distance, 0)) < 0.3 and spy.state.v == 0


@pytest.mark.parametrize("name", ROBOTS)
def test_any_robot_passes_a_wall_and_a_walker(name):
    far = 6 if name == "slow" else 16
    stub, crossing = wall((far / 2, 0), (far / 2, 4.2)), walker(far - 2, 11, 0, -1)
    place = scene(crossing, start=(1, 4), goal=(far, 4), area=(-1, 0, 18, 9), boxes=(stub,))
    episode = simulate(place, settings_of(ROBOTS[name], world__warm_up=2), score_only=True)
    assert episode.outcome().success
    assert Status.BLOCKED not in {sample.status for sample in episode.samples}


def test_a_limit_is_braked_down_to_and_can_be_lifted():
    spy = Spy((14, 0))
    assert spy.run(2)[-1].v > 1.1
    spy.controller.limits = SpeedLimits(0.4, 0.4)
    speeds = [command.v for command in spy.run(3)]
    assert min(np.diff(speeds)) >= -0.15 - 1e-6 and 0.3 < min(speeds) <= max(speeds[6:]) <= 0.4
    spy.controller.limits = UNLIMITED
    assert spy.run(2)[-1].v > 1.1


def test_nav2s_speed_limit_is_absolute_or_a_percentage_or_none():
    robot = RobotSettings(max_speed=1.0, max_reverse=0.4)
    assert speed_limit(0.3, False, robot) == SpeedLimits(0.3, 0.3)
    assert speed_limit(50, True, robot) == SpeedLimits(0.5, 0.2)
    assert speed_limit(0, True, robot) == speed_limit(0, False, robot) == UNLIMITED
    for wrong in (-1, math.nan, math.inf):
        with pytest.raises(InputError, match="a speed limit must be"):
            speed_limit(wrong, False, robot)
