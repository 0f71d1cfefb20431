"""Small scenes and grids for the tests."""

from dataclasses import replace

import numpy as np

from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.odometry import Odometry
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.crowds import Patrol, Recording, Scripted
from dkoop_ros.tools.sim.scene import Box, Scene
from dkoop_ros.tools.sim.site import Site

AREA = (0.0, 0.0, 12.0, 6.0)  # three UAVs meet at x = 4 and x = 8


def rectangle(nose, tail, half_width, middle=0.0):
    """As `robot.footprint` takes it."""
    left, right = middle + half_width, middle - half_width
    return str([[nose, left], [-tail, left], [-tail, right], [nose, right]])


JACKAL, CART = rectangle(0.254, 0.254, 0.215), rectangle(0.45, 0.45, 0.25)


def configured(**values):
    """Settings, with group__name for group.name."""
    return Settings().updated({name.replace("__", "."): v for name, v in values.items()})


def walker(x, y, vx=0.0, vy=0.0):
    """Someone who is at (x, y) at time 0, and keeps this velocity."""
    here, velocity = np.array([x, y], dtype=float), np.array([vx, vy])
    speed = float(np.hypot(vx, vy))
    return Patrol(np.array([here - 100 * velocity, here + 100 * velocity]), speed, 100 * speed)


def scene(*people, start=(1, 3), goal=(11, 3), area=AREA, **more):
    start, goal = np.array(start, dtype=float), np.array(goal, dtype=float)
    return Scene("test", np.array(area), Scripted(people), start, goal, **more)


def wall(a, b, width=0.2, hidden=False):
    """From one point to another; a post if they are the same."""
    a, b = np.array(a, dtype=float), np.array(b, dtype=float)
    angle = float(np.arctan2(*(b - a)[::-1]))
    return Box(Patrol((a + b)[None] / 2), np.hypot(*(b - a)) + width, width, angle, hidden)


def odometry(stamp, state, frame_id="map"):
    return Odometry(stamp, frame_id, "base_link", Transform(state.theta, state.position))


def corner(seconds):
    """One after another, people walk east at 1 m/s, and bear north-east at x = 8."""
    along = 0.4 * np.arange(36)
    past = np.maximum(along - 8, 0)[:, None]
    path = np.column_stack([along, np.full(36, 2.0)]) + past * [0.7 - 1, 0.7]
    starts = np.arange(0, seconds, 4.0)
    times, ids = (starts[:, None] + along).ravel(), np.repeat(starts, len(along))
    crowd = Recording(times, ids, np.tile(path, (len(starts), 1)), 0.4)
    return replace(scene(area=(-1, 0, 15, 9)), crowd=crowd)


def bump(distance):
    return np.round(100 * np.exp(-0.5 * (distance / 0.25) ** 2))


def disc(distance):
    return 100 * (distance < 0.3)


def costmap(distance):
    """A disc as Nav2 inflates it: lethal, inscribed, then decaying."""
    decay = np.floor(98 * np.exp(-3 * np.maximum(distance - 0.55, 0))) * (distance < 1.2)
    return np.select([distance < 0.3, distance < 0.55], [100, 99], decay)


def picture(stamp, points, origin=(0.0, 0.0, 0.0), resolution=0.2, size=(12, 6), shape=bump):
    """A grid of any geometry, with one shape at each of the points."""
    cells = np.zeros((round(size[1] / resolution), round(size[0] / resolution)), dtype=np.int8)
    grid = Grid(stamp, "map", origin, resolution, cells)
    for point in points:
        cells[:] = np.maximum(cells, shape(np.linalg.norm(grid.centres() - point, axis=-1)))
    return grid


def posts(points, kind=Kind.STANDING):
    shapes = Octagons.boxes(points, 0, 0.6, 0.6)
    return Polytopes.fixed(kind, shapes, 14)


def open_ground(now, *points):
    seen = Polytopes.fixed(Kind.SEEN, Octagons.boxes((0, 0), 0, 30, 30), 14)
    return Forecast(now, "map", 0.4, 0.4, Polytopes.joined([seen, posts(points)]))


def moved(yaw, x, y=0.0):
    return Transform(yaw, np.array([x, y], dtype=float))


def people(forecast):
    return forecast.polytopes.only(Kind.MOVING, Kind.STANDING)


def views(forecast):
    return len(forecast.polytopes.only(Kind.SEEN).kind)


def site(*lanes, area=AREA, resolution=0.1):
    """A map that is free in these rectangles, and occupied elsewhere."""
    low, high = np.reshape(area, (2, 2))
    cells = np.full(np.round((high - low) / resolution).astype(int)[::-1], 100, dtype=np.int8)
    grid = Grid(0.0, "map", (*low, 0.0), resolution, cells)
    for lane in lanes:
        cells[((grid.centres() > lane[:2]) & (grid.centres() < lane[2:])).all(axis=-1)] = 0
    return Site(grid)


def plan_of(*walls, area=AREA, resolution=0.05):
    """A map that is occupied in these rectangles, and free elsewhere."""
    low, high = np.reshape(area, (2, 2))
    cells = np.zeros(np.round((high - low) / resolution).astype(int)[::-1], dtype=np.int8)
    for corners in walls:
        (x0, y0), (x1, y1) = np.round((np.reshape(corners, (2, 2)) - low) / resolution).astype(int)
        cells[y0:y1, x0:x1] = 100
    return Site(Grid(0.0, "map", (*low, 0.0), resolution, cells))


def procession(paths, seconds, every=3.0, speed=1.25):
    """One after another, people walk these paths in turn."""
    times, ids, points = [], [], []
    for number, start in enumerate(0.4 * np.round(np.arange(0, seconds, every) / 0.4)):
        path = np.array(paths[number % len(paths)], dtype=float)
        own = np.arange(0, np.linalg.norm(np.diff(path, axis=0), axis=1).sum() / speed, 0.4)
        times, ids = [*times, *(start + own)], ids + len(own) * [number]
        points += map(Patrol(path, speed).at, own)
    return Recording(np.array(times), np.array(ids, dtype=float), np.array(points), 0.4)


# A lane from the west that ends in a junction, at which two in three turn left.
LEFT = [(0.5, 6), (8.6, 6), (9.6, 6.4), (10, 7.4), (10, 11.5)]
RIGHT = [(x, 12 - y) for x, y in LEFT]


def junction(seconds, paths=(LEFT, LEFT, RIGHT), **more):
    lanes = site((0.2, 4.5, 11.5, 7.5), (8.5, 0.2, 11.5, 11.8), area=(0, 0, 12, 12))
    place = scene(**{"start": (10, 1), "goal": (3, 5.2), **more})
    return replace(place, crowd=procession(paths, seconds)).on(lanes)
