"""The unicycle, and its feedback linearization into two double integrators."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.settings import RobotSettings

CRAWL = 0.1  # m/s: below this, a velocity's direction says little about the heading


@dataclass(frozen=True)
class State:
    x: float
    y: float
    theta: float
    v: float = 0.0
    omega: float = 0.0

    @property
    def position(self) -> complex:
        return complex(self.x, self.y)


@dataclass(frozen=True)
class Plan:
    """Headings and signed speeds at steps 0 .. H, on the last axis; it may hold many plans."""

    heading: Array
    speed: Array

    def __getitem__(self, index: int | None) -> "Plan":
        return Plan(self.heading[index], self.speed[index])

    @property
    def velocity(self) -> Array:
        return self.speed * unit(self.heading)

    def linearized(self, step: float) -> tuple[Array, Array]:
        """The double integrators' inputs, and their outputs z_1 .. z_H relative to z_0."""
        velocity = self.velocity
        travel = step * (velocity[..., 1:] + velocity[..., :-1]) / 2
        return np.diff(velocity) / step, np.cumsum(travel, axis=-1)

    def with_velocity(self, local: Array) -> "Plan":
        """Invert the linearization: the plan with these velocities, given in this one's frames.

        The paper's input map divides by v. This one keeps the plan's own heading at a crawl,
        so that the robot can start, stop, reverse and turn on the spot.
        """
        sign = np.where(local.real < 0, -1.0, 1.0)
        moving = np.abs(local.real) > CRAWL
        heading = self.heading + moving * np.angle(sign * local)
        return Plan(heading, np.where(moving, sign * np.abs(local), local.real))


def unit(angle: Array) -> Array:
    """e^(i angle) in single precision, which is several times faster and good to a micrometre."""
    angle, result = angle.astype(np.float32), np.empty(angle.shape, dtype=complex)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def wrap(angle: Array) -> Array:
    """The same angle, from -π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def drive(state: State, v: float, omega: float, duration: float, robot: RobotSettings) -> State:
    """Integrate the nonlinear model under a velocity command, within the robot's limits."""
    change = robot.max_acceleration * duration
    v = min(max(v, state.v - change, -robot.max_reverse), state.v + change, robot.max_speed)
    omega = min(max(omega, -robot.max_turn_rate), robot.max_turn_rate)
    turn = omega * duration
    end = state.position + cmath.rect((state.v + v) / 2 * duration, state.theta + turn / 2)
    return State(end.real, end.imag, math.remainder(state.theta + turn, math.tau), v, omega)
