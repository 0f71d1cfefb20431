"""The robot's simulated laser scanner, at the height of people's legs."""

import math
from collections.abc import Callable

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.settings import WorldSettings
from dkoop_ros.tools.sim.crowds import Crowd
from dkoop_ros.tools.sim.scene import Box, Scene

LASER_FRAME = "laser"  # of one that is not at the robot's centre
PERIOD = 0.1  # s
NOISE, LOST, RANGE_MIN = 0.02, 0.02, 0.05  # m; the share of the beams that give no return; m
LEG_RADIUS, LEGS_APART = 0.07, 0.2  # m
SWING, BRISK = 0.25, 1.0  # m that a leg swings each way, at this many m/s or more
STRIDES = 0.9  # a second
GLANCE = 0.2  # s over which a person's direction is taken

Cast = Callable[[float, complex, Array], Array]  # true ranges at a time, from a point, along beams


class Laser:
    def __init__(self, scene: Scene, world: WorldSettings, cast: Cast | None = None) -> None:
        """Another simulator may `cast` the beams."""
        self._cast = cast or self._ranges
        self._scene, self._world, self.ahead = scene, world, scene.scanner_ahead
        field = math.radians(world.scan_fov)
        self._spacing = field / world.scan_beams
        self._angles = self._spacing * (np.arange(world.scan_beams) + 0.5) - field / 2

    def scan(self, time: float, stamp: float, robot: State) -> Scan:
        """The noise depends on the seed and the time alone."""
        world, origin = self._world, complex(*robot.pose.apply(np.array([self.ahead, 0])))
        ranges = self._cast(time, origin, np.exp(1j * (robot.theta + self._angles)))
        random = np.random.default_rng([world.seed, round(time * 1000) % 2**32, 2])
        ranges += random.normal(0, NOISE, len(ranges))
        ranges[ranges < RANGE_MIN] = -np.inf
        ranges[(ranges >= world.scan_range) | (random.random(len(ranges)) < LOST)] = np.inf
        first = float(self._angles[0])
        frame_id = LASER_FRAME if self.ahead else BASE_FRAME
        return Scan(stamp, frame_id, first, self._spacing, 0.0, RANGE_MIN, world.scan_range, ranges)

    def _ranges(self, time: float, origin: complex, beams: Array) -> Array:
        scene, posts = self._scene, self._scene.posts
        ranges = _to_circles(legs(scene.crowd, time) - origin, LEG_RADIUS, beams)
        if len(posts):
            to_posts = _to_circles(as_complex(posts[:, :2]) - origin, posts[:, 2], beams)
            ranges = np.minimum(ranges, to_posts)
        for box in scene.boxes:
            ranges = np.minimum(ranges, _to_box(box, time, origin, beams))
        if scene.site:
            ranges = np.minimum(ranges, scene.site.ranges(origin, beams, self._world.scan_range))
        return ranges


def legs(crowd: Crowd, time: float) -> Array:
    """The centres of everyone's two legs, as complex numbers."""
    ids, positions = crowd.at(time)
    here, velocity = as_complex(positions), np.zeros(len(ids), dtype=complex)
    for seconds in (GLANCE, -GLANCE):  # someone who has just appeared has only a future
        then, there = crowd.at(time + seconds)
        _, own, other = np.intersect1d(ids, then, return_indices=True)
        velocity[own] = (as_complex(there)[other] - here[own]) / seconds
    habit = 2.4 * ids  # rad: each has a phase of their own, and a way to face when standing
    facing = np.exp(1j * np.where(velocity != 0, np.angle(velocity), habit))
    swing = SWING * np.minimum(np.abs(velocity) / BRISK, 1)
    offset = facing * (swing * np.sin(math.tau * STRIDES * time + habit) + 0.5j * LEGS_APART)
    return np.concatenate([here + offset, here - offset])


def _to_circles(centres: Array, radius: Array | float, beams: Array) -> Array:
    """Along each beam, to the first of the circles at these offsets from the scanner."""
    radius, ranges = np.broadcast_to(radius, centres.shape), np.full(len(beams), np.inf)
    circle, beam = (np.abs(as_xy(centres) @ as_xy(1j * beams).T) < radius[:, None]).nonzero()
    along, across = as_xy(centres[circle] * beams[beam].conj()).T
    to_surface = along - np.sqrt(np.maximum(radius[circle] ** 2 - across**2, 0))
    np.minimum.at(ranges, beam[along > 0], to_surface[along > 0])
    return ranges


def _to_box(box: Box, time: float, origin: complex, beams: Array) -> Array:
    """By the slab method: a beam is in the box while it is between both pairs of its sides."""
    unturn = np.exp(-1j * box.angle)
    start = as_xy((origin - complex(*box.patrol.at(time))) * unturn)
    heading, half = as_xy(beams * unturn), np.array([box.length, box.width]) / 2
    heading = np.where(heading == 0, 1e-12, heading)
    one, other = (-half - start) / heading, (half - start) / heading
    enters, leaves = np.minimum(one, other).max(axis=1), np.maximum(one, other).min(axis=1)
    return np.where((enters <= leaves) & (leaves > 0), enters, np.inf)
