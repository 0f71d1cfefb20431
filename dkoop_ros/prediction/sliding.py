"""Nobody is forecast through a wall: whoever meets one slides along it."""

import math

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry.distance_field import CELL, DistanceField

STAND_OFF = 0.1  # m from a wall at which a path slides, so that the steps of its cells do not count
CATCHING_UP = 1.3  # times their forecast speed, for someone whom a wall has held back


def confine(paths: Array, walls: DistanceField, stand_off: float = STAND_OFF) -> Array:
    """The same (steps, n, 2) paths, but no step of any leads through a wall."""
    if not walls or not paths.size:
        return paths
    distance, moves = walls.distance(paths), paths[1:] - paths[:-1]
    outside = distance[0] > 0  # one who seems to be in a wall may leave it
    step, path = (outside & (distance[1:] + distance[:-1] < length(moves) + stand_off)).nonzero()
    meets = _march(walls, paths[step, path], moves[step, path], 0.0)[0] < 1
    if not meets.any():
        return paths
    blocked, confined = np.unique(path[meets]), paths.copy()
    wanted, first = paths[:, blocked], int(step[meets].min())
    position = wanted[first]
    for step_number in range(first + 1, len(paths)):
        move = wanted[step_number] - position
        share, normal, depth = _march(walls, position, move, stand_off)
        into_wall = np.minimum((1 - share) * (move * normal).sum(axis=1), 0)
        move += (depth - into_wall)[:, None] * normal
        longest = CATCHING_UP * length(moves[step_number - 1, blocked])
        move *= np.minimum(longest / (length(move) + 1e-9), 1)[:, None]
        share, _, _ = _march(walls, position, move, 0.0)  # in one straight step, past any corner
        confined[step_number, blocked] = position = position + share[:, None] * move
    return confined


def _march(
    walls: DistanceField, starts: Array, moves: Array, room: float
) -> tuple[Array, Array, Array]:
    """For (n, 2) moves: the share of each until it has less room than this, and is losing more.

    Also the normal of the wall there, or zero, and by how many m the room then falls short.
    """
    count = math.ceil(length(moves).max(initial=1e-9) / (CELL / 2))
    shares = np.arange(count + 1) / count
    points = starts[:, None] + shares[:, None] * moves[:, None]
    distance = walls.distance(points)
    room = max(room, CELL / 5)  # or a sample could miss a wall of single cells on a diagonal
    barred = (distance[:, 1:] < room) & (distance[:, 1:] < distance[:, :-1] - 1e-6)
    rows, last, stopped = np.arange(len(moves)), barred.argmax(axis=1), barred.max(axis=1)
    normal = walls.normal(points[rows, last]) * stopped[:, None]
    return np.where(stopped, shares[last], 1.0), normal, room - distance[rows, last]
