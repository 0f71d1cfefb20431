"""The unicycle, and its feedback linearization into two double integrators."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.settings import RobotSettings


class Twist(NamedTuple):
    v: float  # m/s
    omega: float  # rad/s


@dataclass(frozen=True)
class State:
    """In metres, radians and seconds."""

    x: float
    y: float
    theta: float
    v: float = 0.0
    omega: float = 0.0

    @property
    def position(self) -> Array:
        return np.array([self.x, self.y])

    @property
    def pose(self) -> Transform:
        return Transform(self.theta, self.position)

    @property
    def twist(self) -> Twist:
        return Twist(self.v, self.omega)


@dataclass(frozen=True)
class Plan:
    """Headings and signed speeds at steps 0 .. H, on the last axis; it may hold many plans."""

    heading: Array
    speed: Array

    def __getitem__(self, index: int | None) -> "Plan":
        return Plan(self.heading[index], self.speed[index])

    def at(self, times: Array, own_times: Array) -> "Plan":
        """One plan, whose steps are at `own_times`, interpolated to other times."""
        return Plan(*(np.interp(times, own_times, part) for part in (self.heading, self.speed)))

    def twist(self, period: float, own_times: Array) -> Twist:
        """The command that follows one plan for its first period."""
        after = self.at(np.array([period]), own_times)
        return Twist(float(after.speed[0]), float(after.heading[0] - self.heading[0]) / period)

    def linearized(self, step: float) -> tuple[Array, Array]:
        """The double integrators' inputs, and their outputs z_1 .. z_H less z_0: (..., H, 2)."""
        velocity = self.speed * unit(self.heading)
        early, late = velocity[..., :-1], velocity[..., 1:]
        acceleration = (late - early) * (1 / step)
        position = (early + late).cumsum(axis=-1) * (step / 2)
        return as_xy(acceleration), as_xy(position)


def unit(angle: Array) -> Array:
    """e^(i angle) in single precision, which is several times faster and good to a micrometre."""
    angle, result = angle.astype(np.float32), np.empty(angle.shape, dtype=complex)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def arc(travel: Array, turn: Array) -> tuple[Array, Array]:
    """The complex position and heading after so many metres and radians, at an even rate."""
    return travel * np.sinc(turn / math.tau) * np.exp(0.5j * turn), np.exp(1j * turn)


def turn_rate_for(angle: Array, step: float, robot: RobotSettings) -> Array:
    """The highest rate, held for a step at a time, that can still stop within these radians."""
    half = robot.max_turn_acceleration * step / 2
    braking = np.sqrt(half**2 + 2 * robot.max_turn_acceleration * angle) - half
    return np.minimum(np.minimum(angle / step, braking), robot.max_turn_rate)


def drive(state: State, v: float, omega: float, duration: float, robot: RobotSettings) -> State:
    """Integrate the nonlinear model under a velocity command, within the robot's limits."""
    change = robot.max_acceleration * duration
    v = min(max(v, state.v - change, -robot.max_reverse), state.v + change, robot.max_speed)
    omega = min(max(omega, -robot.max_turn_rate), robot.max_turn_rate)
    turn = omega * duration
    travel, bearing = (state.v + v) / 2 * duration, state.theta + turn / 2
    x, y = state.x + travel * math.cos(bearing), state.y + travel * math.sin(bearing)
    return State(x, y, math.remainder(state.theta + turn, math.tau), v, omega)
