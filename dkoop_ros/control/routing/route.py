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
    def __init__(self, corners: Array) -> None:
        """Through (n, 2) corners."""
        along = np.concatenate([[0], length(corners[1:] - corners[:-1]).cumsum()])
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
    def on_last_leg(self) -> bool:
        """Whether it no longer doubles back."""
        return self._leg_end == len(self._points) - 1

    def move(self, transform: Transform) -> None:
        self._points = transform.apply(self._points)

    def skip_to(self, done: int) -> None:
        """The robot is at this point. Its leg ends where the route comes back towards it."""
        ahead = self._points[done : done + int(LOOK_AHEAD / SPACING)]
        away = length(ahead - ahead[0])
        (back,) = (away < np.maximum.accumulate(away) - NEAR).nonzero()
        self.done = done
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

    def ends_within(self, distance: float) -> bool:
        """Whether the reference is at the route's end by this distance."""
        return self.remaining <= LEAD + distance and self.on_last_leg

    def reference(self, distances: Array) -> Array:
        """The (n, 2) points at these distances ahead, as far as the route leads away from here."""
        along = np.minimum(self._along[self.done] + LEAD + distances, self._along[self._leg_end])
        return as_xy(np.interp(along, self._along, as_complex(self._points)))
