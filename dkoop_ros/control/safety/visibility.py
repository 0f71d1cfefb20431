"""How fast the robot may go for what it can see, and for what it cannot."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.control.planner import SpeedLimits
from dkoop_ros.control.routing.costmap import sees
from dkoop_ros.control.safety.scans import Scans
from dkoop_ros.control.safety.seen_ground import SeenGround
from dkoop_ros.control.safety.stopping import CLEARANCE, STEP, Stopping
from dkoop_ros.control.unicycle import State, Twist, arc
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.settings import PERSON_RADIUS, RobotSettings

WALKING = 1.2  # m/s at which someone steps out of a shadow
CREEP = 0.35  # m/s at which it may always pass a shadow, or drive out to turn
TIGHTEST = 0.05  # m: radius of the tightest arc that is told from a turn on the spot
GRAZE = 0.02  # m by which the body may swing out of its lane unseen, or it could not steer
OUTLINE = 0.15  # m between the points of the body whose swing is checked
STEERING = (1.0, 0.5, 0.2, 0.0)  # shares of a turn that are tried, while the body cannot make it
RETRACING = 0.2  # m/s at which a body that cannot turn backs over ground that it has seen before
AHEAD, ASTERN = Twist(1.0, 0.0), Twist(-1.0, 0.0)


@dataclass(frozen=True)
class VisibilityLimit:
    """In one control period."""

    scans: Scans
    above: Octagons  # the ground that the UAVs see
    earlier: SeenGround
    state: State
    stopping: Stopping

    def limits(self) -> SpeedLimits:
        """For the planner. What stands in the way ahead is left to it, as it may steer round."""
        nose = self._nose(AHEAD)
        too_far = self.scans.out_of_range(nose) & ~sees(self.above, nose)
        return SpeedLimits(self.stopping.speed_before(too_far), self._within_sight(ASTERN))

    def checked(self, twist: Twist, robot: RobotSettings, period: float) -> tuple[Twist, bool]:
        """No faster than lets it stop in sight, and short of every return; and if one slows it.

        A disc goes on turning while it brakes. Any other body keeps to the arc that it is on.
        """
        if self.stopping.body.is_disc:
            v, _, obstructed = self._slowed(twist, robot.min_speed)
            return Twist(v, twist.omega), obstructed
        state, most = self.state, robot.max_turn_acceleration * period
        omega, ever = min(max(twist.omega, state.omega - most), state.omega + most), False
        for steering in STEERING:
            v, share, obstructed = self._slowed(Twist(twist.v, steering * omega), robot.min_speed)
            ever |= obstructed
            if share:
                break
        if twist.v:  # it cannot lose all of its speed at once
            share = max(share, (abs(state.v) - robot.max_acceleration * period) / abs(twist.v))
        return Twist(v, min(share, 1) * steering * omega), ever

    def reaches(self, points: Array) -> Array:
        """Whether each of (n, 2) points is in a UAV's view, or in a direction that is open."""
        return ~self.scans.screened(points) | sees(self.above, points)

    def has_seen(self, points: Array) -> Array:
        """Whether each of (n, 2) points is in sight, or has been on the way here."""
        seen = self.scans.sees(points) | sees(self.above, points)
        seen[~seen] = self.earlier.contains(points[~seen])
        return np.asarray(seen)

    def swings_unseen(self, position: Array, facing: Array) -> Array:
        """For (n,) complex poses in the robot's frame: if the body leaves its lane unseen there."""
        body = self.stopping.body
        points = position[:, None] + facing[:, None] * as_complex(body.outline(OUTLINE))
        unseen = np.abs(points.imag - body.middle) > body.half_width + GRAZE
        if unseen.any():
            unseen[unseen] = ~self.has_seen(self.state.pose.apply(as_xy(points[unseen])))
        return np.asarray(unseen.any(axis=1))

    def backs_unseen(self, position: Array, facing: Array) -> Array:
        """For complex poses in the robot's frame: if any of its tail is on unseen ground there."""
        body = self.stopping.body
        across = np.linspace(-1, 1, math.ceil(2 * body.half_width / STEP) + 1)
        tail = -body.tail - CLEARANCE + 1j * (body.middle + body.half_width * across)
        points = position[..., None] + facing[..., None] * tail
        seen = self.has_seen(self.state.pose.apply(as_xy(points.ravel())))
        return np.asarray(~seen.reshape(points.shape).all(axis=-1))

    def past_shadows(self, people_about: bool) -> float:
        """The highest speed that stops before anyone who is hidden now can reach the robot.

        While nobody is seen to move, it does not creep past each piece of clutter.
        """
        stopping, hidden = self.stopping, self.scans.hiding_places(walls_only=not people_about)
        hidden = as_complex(hidden[~sees(self.above, hidden)] - self.state.position)
        hidden = hidden * np.exp(-1j * self.state.theta)
        hidden = hidden[hidden.real > 0]  # slowing down is no help against those behind
        reach = stopping.body.radius + CLEARANCE + PERSON_RADIUS
        gaps = np.abs(hidden[:, None] - stopping.distances) - reach
        return max(stopping.speed_before((gaps < WALKING * stopping.seconds).any(axis=0)), CREEP)

    def _slowed(self, twist: Twist, min_speed: float) -> tuple[float, float, bool]:
        """The speed on its arc; the share of it that the body is free for; if a return bars it."""
        clear = self.stopping.safe_share(self.scans.returns, self.state, twist)
        share = min(clear, self._swing_share(twist), 1)
        speed = min(share * abs(twist.v), self._within_sight(twist))
        speed = speed if speed >= min_speed or speed == abs(twist.v) else 0.0
        return math.copysign(speed, twist.v), share, clear < 1

    def _swing_share(self, twist: Twist) -> float:
        """The most of this twist that swings no part of the body onto ground that is unseen."""
        if self.stopping.body.is_disc:
            return math.inf
        sweep = self.stopping.sweep(twist)
        return sweep.share_before(self.swings_unseen(sweep.position, sweep.facing))

    def _within_sight(self, twist: Twist) -> float:
        """The highest speed on this twist's arc that stops on ground which something sees."""
        if -RETRACING <= twist.v < 0 and not self.stopping.body.is_disc:
            unseen = self.backs_unseen(*self._ahead(twist))
        else:
            nose = self._nose(twist)
            unseen = ~self.scans.sees(nose) & ~sees(self.above, nose)
        unseen[0] = False  # it is there already
        return self.stopping.speed_before(unseen)

    def _ahead(self, twist: Twist) -> tuple[Array, Array]:
        """The robot's complex pose, at each of the stopping distances along an arc."""
        distances = self.stopping.distances
        curvature = twist.omega / max(abs(twist.v), TIGHTEST * abs(twist.omega), 1e-9)
        return arc(math.copysign(1, twist.v) * distances, curvature * distances)

    def _nose(self, twist: Twist) -> Array:
        """Its leading point in each of those poses."""
        body, (way, facing) = self.stopping.body, self._ahead(twist)
        lead = body.nose + CLEARANCE if twist.v >= 0 else -body.tail - CLEARANCE
        return self.state.pose.apply(as_xy(way + lead * facing))
