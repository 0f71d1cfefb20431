"""Turning on the spot, and driving out first where the body has no room for that."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.control.planner import Solution
from dkoop_ros.control.safety.visibility import CREEP, RETRACING, VisibilityLimit
from dkoop_ros.control.state.odometer import STILL
from dkoop_ros.control.unicycle import Plan, State, arc, turn_rate_for
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.settings import WALL_FIT, Settings

SPIN_TIME, SLOWEST_SPIN = 0.4, 0.3  # s in which a turn on the spot would end, and its least rad/s
SPIN_STEP = 0.1  # rad between the poses of a turn that are checked
CURVATURES = np.array([0, 0.15, -0.15, 0.3, -0.3, 0.6, -0.6, 1.2, -1.2])  # per m, of the ways out
DISTANCES = np.linspace(0, 4, 41)  # m along those
SHORTEST = 0.2  # m of a way out
WRONG_WAY = 3.0  # times its length that one counts, if it leads the other way
NEARING = 5e-3  # m by which what is too near already must come nearer, to be in the way


@dataclass(frozen=True)
class Turning:
    """In one control period. Poses are complex here, and in the robot's frame."""

    settings: Settings
    state: State
    walls: DistanceField
    people: Octagons
    visibility: VisibilityLimit | None

    def plan(self, turn: float, leaving: float | None) -> Solution | None:
        """To turn by so many radians, either way round; or else to drive to where it can.

        It would rather be `leaving` in this direction from its heading. With none, it stays.
        """
        for angle in (turn, turn - math.copysign(math.tau, turn)):
            if self.has_room(angle):
                return self._spin(angle)
        return None if leaving is None else self._way_out(turn, leaving)

    def has_room(self, turn: float) -> bool:
        """Whether the body can turn so far where it is, over ground that has been seen."""
        if self.settings.robot.body.is_disc:
            return True
        facing = np.exp(1j * np.linspace(0, turn, math.ceil(abs(turn) / SPIN_STEP) + 1))
        here = np.zeros(facing.shape, dtype=complex)
        if self.visibility and self.visibility.swings_unseen(here, facing).any():
            return False
        return bool(self._clear(here, facing, self.settings.control.margin / 2).all())

    def fits(self, turn: float) -> bool:
        """Whether the body could stand where it is, once it has turned so far."""
        facing = np.exp(1j * np.array([0, turn]))
        return bool(self._clear(np.zeros(2), facing, self.settings.control.margin / 2).all())

    def _spin(self, turn: float) -> Solution:
        robot, times, state = self.settings.robot, self.settings.control.times, self.state
        slowest = min(SLOWEST_SPIN, abs(turn) / self.settings.control.period)
        most = float(turn_rate_for(np.array(abs(turn)), self.settings.control.step, robot))
        rate = min(max(abs(turn) / SPIN_TIME, slowest), most)
        if not robot.body.is_disc and abs(state.v) > CREEP / 2:  # the turn was checked from here
            rate = 0.0
        plan = Plan(state.theta + np.copysign(rate, turn) * times, np.zeros(len(times)))
        return Solution(plan, np.tile(state.position, (len(times), 1)), slack=0.0)

    def _way_out(self, turn: float, leaving: float) -> Solution | None:
        """Along the shortest arc that ends where it can turn right round."""
        robot, control, state = self.settings.robot, self.settings.control, self.state
        astern = self.visibility.limits().reverse if self.visibility else math.inf
        reverse = min(max(astern, RETRACING), CREEP, robot.max_reverse)
        speeds = [min(CREEP, robot.max_speed), *([-reverse] if reverse else [])]
        speed, curvature = (each.ravel() for each in np.meshgrid(speeds, CURVATURES))
        position, facing = arc(np.outer(np.sign(speed), DISTANCES), np.outer(curvature, DISTANCES))
        roomy = self._gap(as_xy(position)) > robot.body.radius + control.margin
        ends = roomy & self._clear(position, facing, control.margin / 4) & (DISTANCES >= SHORTEST)
        if self.visibility and reverse:
            unseen = self.visibility.backs_unseen(position[speed < 0, 1:], facing[speed < 0, 1:])
            ends[speed < 0, 1:] &= ~np.logical_or.accumulate(unseen, axis=1)
        # Once under way it keeps on, or a route that is square to it would make it dither.
        away = speed * (state.v if abs(state.v) > STILL.v else math.cos(leaving)) < 0
        cost = np.where(ends, DISTANCES, np.inf).min(axis=1) * np.where(away, WRONG_WAY, 1)
        cost += SHORTEST * np.abs(curvature - math.copysign(CURVATURES[1], turn) / 3)
        if astern < RETRACING and np.isfinite(cost[speed > 0]).any():  # it backs unsighted last
            cost[speed < 0] = np.inf
        if np.isinf(cost[best := cost.argmin()]):
            return None
        travel = speed[best] * control.times
        turned = curvature[best] * np.abs(travel)
        plan = Plan(state.theta + turned, np.full(len(travel), speed[best]))
        return Solution(plan, state.pose.apply(as_xy(arc(travel, turned)[0])), slack=0.0)

    def _clear(self, position: Array, facing: Array, room: float) -> Array:
        """Along the last axis, from the present pose: if the body gets so far with this room."""
        discs = self.settings.robot.body.discs(self.settings.control.margin, WALL_FIT)
        gaps = self._gap(discs.placed(as_xy(position), facing))
        gap = (gaps.T - discs.radius).T.min(axis=0)
        clear = gap > np.minimum(room, gap[..., :1] - NEARING)
        return np.logical_and.accumulate(clear, axis=-1)

    def _gap(self, local: Array) -> Array:
        """From (..., 2) points in the robot's frame to the nearest wall or person."""
        points = self.state.pose.apply(local)
        most = 2 * self.settings.clearance
        to_people = self.people.clearance(points.reshape(-1, 2), most).reshape(points.shape[:-1])
        return np.minimum(self.walls.distance(points), to_people)
