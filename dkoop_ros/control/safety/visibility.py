"""How fast the robot may go for what it can see, and for what it cannot."""

import math
from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, as_complex, length
from dkoop_ros.control.planner import SpeedLimits
from dkoop_ros.control.routing.costmap import sees
from dkoop_ros.control.safety.stopping import Stopping
from dkoop_ros.control.unicycle import State, Twist
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.perception.scan.shadows import hiding_places
from dkoop_ros.settings import PERSON_RADIUS

WALKING = 1.2  # m/s at which someone steps out of a shadow
CREEP = 0.35  # m/s at which a shadow can always be passed
AHEAD, ASTERN = Twist(1.0, 0.0), Twist(-1.0, 0.0)


@dataclass(frozen=True)
class VisibilityLimit:
    """In one control period."""

    scan: PlacedScan
    above: Octagons  # the ground that the UAVs see
    state: State
    stopping: Stopping

    def limits(self) -> SpeedLimits:
        """For the planner. What stands in the way ahead is left to it, as it may steer round."""
        nose = self._nose(AHEAD)
        too_far = (length(nose - self.scan.origin) >= self.scan.range_max) & ~sees(self.above, nose)
        return SpeedLimits(self.stopping.speed_before(too_far), self._within_sight(ASTERN))

    def checked(self, twist: Twist, min_speed: float) -> tuple[Twist, bool]:
        """No faster than lets it stop in sight, and short of every return; and if one slows it."""
        safe = self.stopping.safe_speed(self.scan.returns, self.state, twist)
        limit = min(safe, self._within_sight(twist))
        limit = limit if limit >= min_speed else 0.0
        v = math.copysign(min(abs(twist.v), limit), twist.v)
        return Twist(v, twist.omega), safe < abs(twist.v)

    def reaches(self, points: Array) -> Array:
        """Whether each of (n, 2) points is in a UAV's view, or in a direction that is open."""
        return ~self.scan.screened(points) | sees(self.above, points)

    def _within_sight(self, twist: Twist) -> float:
        """The highest speed on this twist's arc that stops on ground which something sees."""
        nose = self._nose(twist)
        unseen = ~self.scan.sees(nose) & ~sees(self.above, nose)
        unseen[0] = False  # it is there already
        return self.stopping.speed_before(unseen)

    def past_shadows(self) -> float:
        """The highest speed that stops before anyone who is hidden now can reach the robot."""
        stopping, hidden = self.stopping, hiding_places(self.scan)
        hidden = as_complex(hidden[~sees(self.above, hidden)] - self.state.position)
        hidden = hidden * np.exp(-1j * self.state.theta)
        hidden = hidden[hidden.real > 0]  # slowing down is no help against those behind
        gaps = np.abs(hidden[:, None] - stopping.distances) - stopping.reach - PERSON_RADIUS
        return max(stopping.speed_before((gaps < WALKING * stopping.seconds).any(axis=0)), CREEP)

    def _nose(self, twist: Twist) -> Array:
        """The robot's leading point along an arc."""
        way, direction = self.stopping.arc(self.state, twist)
        return way + self.stopping.reach * direction
