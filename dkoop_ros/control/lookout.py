"""The controller's own look at the scan: whether it is sound, and how fast it lets the robot go.

It knows nothing of tracks or forecasts, so no fault of theirs can reach it.
"""

import math

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.terrain import sees
from dkoop_ros.control.unicycle import State, Twist
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.sensing.cadence import Cadence
from dkoop_ros.sensing.scan import PlacedScan, Scan
from dkoop_ros.sensing.scanner import Odometry, Scanner
from dkoop_ros.sensing.shadows import hiding_places
from dkoop_ros.settings import Settings

LONGEST_PERIOD = 0.25  # s within which the next scan is expected
LAG = 0.15  # s from the end of a control period until the base brakes
STEP = 0.05  # m between the points of a way that are checked
CLEARANCE = 0.04  # m that the robot stops short of a return
NEARING = 1e-3  # m by which a return must come nearer, to be in the way
TIGHTEST = 0.05  # m: radius of the tightest arc that is told from a turn on the spot
WALKING, BODY = 1.2, 0.25  # m/s at which someone steps out of a shadow, and their radius in m
CREEP = 0.35  # m/s at which a shadow can always be passed


class Lookout:
    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._robot, self._grace = settings.robot, settings.control.grace
        self._reaction = settings.control.period + LAG
        self._scanner, self._cadence = Scanner(settings, frames), Cadence()
        self._scan: PlacedScan | None = None
        self._overdue = self._refusal_ends = -math.inf
        self._refusal = ""
        stopping = self._robot.top_speed * self._reaction
        stopping += self._robot.top_speed**2 / (2 * self._robot.max_acceleration)
        self._distances = STEP * np.arange(math.ceil(stopping / STEP) + 2)

    def locate(self, odometry: Odometry) -> None:
        self._scanner.locate(odometry)

    def see(self, now: float, scan: Scan) -> None:
        """Raises InputError for a scan that cannot be used."""
        try:
            placed = self._scanner.place(scan)
            if self._cadence.restarts(scan.stamp):
                self._cadence = Cadence()
            self._cadence.admit(scan.stamp)
        except InputError as error:
            self.refuse(now, error)
            raise
        self._scan, self._refusal = placed, ""
        self._overdue = now + min(self._cadence.period, LONGEST_PERIOD) + self._grace

    def refuse(self, now: float, error: InputError) -> None:
        """Note why a scan was of no use."""
        self._refusal, self._refusal_ends = str(error), now + LONGEST_PERIOD + self._grace

    def scan(self, now: float) -> PlacedScan | None:
        """The newest, unless the next is overdue."""
        return self._scan if now <= self._overdue else None

    def refusal(self, now: float) -> str:
        """What is wrong with the scans that are coming, if anything."""
        return self._refusal if now <= self._refusal_ends else ""

    def safe_speed(self, scan: PlacedScan, state: State, twist: Twist) -> float:
        """The last resort: the highest speed on this twist's arc that stops short of any return."""
        way, _ = self._arc(state, twist)
        near = self._distances[-1] + self._robot.radius + CLEARANCE
        returns = scan.returns[length(scan.returns - state.position) < near]
        apart = length(way[:, None] - returns)
        touching = (apart < self._robot.radius + CLEARANCE) & (apart < apart[0] - NEARING)
        return self._stopping_before(touching.any(axis=1))

    def sighted_speed(self, scan: PlacedScan, above: Octagons, state: State, twist: Twist) -> float:
        """The highest speed on this twist's arc that stops within ground that is seen.

        `above` is the ground that the UAVs see.
        """
        way, heading = self._arc(state, twist)
        nose = way + (self._robot.radius + CLEARANCE) * heading
        distance, clear = scan.sight(nose)
        unseen = (distance >= clear) & ~sees(above, nose)
        unseen[0] = False  # it is there already
        return self._stopping_before(unseen)

    def range_speed(self, scan: PlacedScan, above: Octagons, state: State) -> float:
        """The highest forward speed that stops within the scanner's range, or the UAVs' view."""
        way, heading = self._arc(state, Twist(1.0, 0.0))
        nose = way + (self._robot.radius + CLEARANCE) * heading
        beyond = length(nose - scan.origin) >= scan.range_max
        return self._stopping_before(beyond & ~sees(above, nose))

    def wary_speed(self, scan: PlacedScan, above: Octagons, state: State) -> float:
        """The highest forward speed that stops before someone from a shadow can reach the robot."""
        places = hiding_places(scan)
        places = as_complex(places[~sees(above, places)] - state.position)
        places = places * np.exp(-1j * state.theta)
        places = places[places.real > 0]  # slowing down is no help against those behind
        speeds = self._speeds(self._distances)
        seconds = self._reaction + speeds / self._robot.max_acceleration
        gaps = np.abs(places[:, None] - self._distances) - self._robot.radius - BODY
        return max(self._stopping_before((gaps < WALKING * seconds).any(axis=0)), CREEP)

    def _arc(self, state: State, twist: Twist) -> tuple[Array, Array]:
        """Points that the robot would pass, and its direction of travel at each: both (n, 2)."""
        curvature = twist.omega / max(abs(twist.v), TIGHTEST * abs(twist.omega), 1e-9)
        heading = math.copysign(1, twist.v) * np.exp(1j * state.theta)
        turn = curvature * self._distances
        chord = self._distances * np.sinc(turn / math.tau) * np.exp(0.5j * turn)
        return state.position + as_xy(heading * chord), as_xy(heading * np.exp(1j * turn))

    def _stopping_before(self, barred: Array) -> float:
        """The speed from which the robot stops short of the first of the distances that is barred."""
        if not barred.any():
            return math.inf
        return float(self._speeds(self._distances[max(int(barred.argmax()) - 1, 0)]))

    def _speeds(self, distances: Array) -> Array:
        """From which it stops in these distances: d = v t + v² / 2a, solved for v."""
        a, t = self._robot.max_acceleration, self._reaction
        return np.sqrt((a * t) ** 2 + 2 * a * distances) - a * t
