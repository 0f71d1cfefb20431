"""A path to the goal, and how far along it the robot has come."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.geometry.transform import Transform

SPACING = 0.1  # m between the points of a path, and between the nodes of a search
MOST_POINTS = 100_000
STEP = 2.0  # m of a route that the robot may advance at once, so that no loop is cut out
NEAR = 0.3  # m within which the robot is at a point of a route
LOOK_AHEAD = 10.0  # m of a route in which a point is looked for where it doubles back
LEAD = 0.5  # m by which the reference starts ahead of the robot


class Route:
    def __init__(self, corners: Array, detailed: int | None = None) -> None:
        """Through (n, 2) corners. Beyond the first few that are `detailed`, it may cut a wall."""
        along = np.concatenate([[0], length(corners[1:] - corners[:-1]).cumsum()])
        self._corners, self._to_corners = corners, along
        self._to_rough = along[detailed - 1] if detailed and detailed < len(along) else np.inf
        self._along = np.linspace(0, along[-1], min(int(along[-1] / SPACING), MOST_POINTS) + 2)
        self._points = as_xy(np.interp(self._along, along, as_complex(corners)))
        self.skip_to(0)

    @property
    def ahead(self) -> Array:
        """Its points from the robot on, (n, 2)."""
        return self._points[self.done :]

    @property
    def remaining(self) -> float:
        return float(self._along[-1] - self._along[self.done])

    @property
    def detailed(self) -> float:
        """The metres ahead that are; infinite if all are."""
        return float(self._to_rough - self._along[self.done])

    def split(self, metres: float) -> tuple[Array, Array]:
        """Its corners from the robot up to the first beyond so many metres, and the rest."""
        first, last = self._to_corners.searchsorted(self._along[self.done] + np.array([0, metres]))
        near, far = np.split(self._corners, [last + 1])
        return near[min(first, len(near) - 1) :], far

    @property
    def on_last_leg(self) -> bool:
        """Whether it no longer doubles back."""
        return self._leg_end == len(self._points) - 1

    def move(self, transform: Transform) -> None:
        self._points, self._corners = map(transform.apply, (self._points, self._corners))

    def skip_to(self, done: int) -> None:
        """The robot is at this point. Its leg ends where the route comes back towards it."""
        ahead = self._points[done : done + int(LOOK_AHEAD / SPACING)]
        away = length(ahead - ahead[0])
        (back,) = (away < np.maximum.accumulate(away) - NEAR).nonzero()
        self.done, self._beyond = done, 0.0  # m by which it is past that point
        self._leg_end = done + int(away[: back[0]].argmax()) if len(back) else len(self._points) - 1

    def advance(self, position: Array, anywhere: bool = False) -> None:
        """Move on to the nearest point of the next few metres, or of all that is left."""
        end = min(int(self._along.searchsorted(self._along[self.done] + STEP)), self._leg_end)
        distance = length(self._points[self.done : None if anywhere else end + 1] - position)
        near = np.concatenate([distance < distance.min() + NEAR, [False]])
        first = int(near.argmax())  # of several passes by the robot, take the first
        if onward := first + int(distance[first : first + near[first:].argmin()].argmin()):
            self.skip_to(self.done + onward)
        to_turn = self._along[self._leg_end] - self._along[self.done]
        if not self.on_last_leg and to_turn < NEAR:
            self.skip_to(self._leg_end)
        # A reference that moved on a whole point at a time would make a slow robot saw.
        here, onward = as_complex(self._points[[self.done, min(self.done + 1, self._leg_end)]])
        beyond = (complex(*position) - here) * np.exp(-1j * np.angle(onward - here))
        self._beyond = min(max(beyond.real, -SPACING), SPACING) if onward != here else 0.0

    def ends_within(self, distance: float) -> bool:
        """Whether the reference is at the route's end by this distance."""
        return self.remaining <= LEAD + distance and self.on_last_leg

    def reference(self, distances: Array) -> Array:
        """The (n, 2) points at these distances ahead, as far as the route leads away from here."""
        start = self._along[self.done] + self._beyond + LEAD
        along = np.minimum(start + distances, self._along[self._leg_end])
        return as_xy(np.interp(along, self._along, as_complex(self._points)))
