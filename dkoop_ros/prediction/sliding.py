"""Nobody is forecast through a wall: whoever meets one slides along it."""

import math

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.wall_grid import CELL

STAND_OFF = 0.1  # m from a wall at which a path slides, so that the steps of its cells do not count
CATCHING_UP = 1.3  # times their forecast speed, for someone whom a wall has held back


def confine(paths: Array, walls: DistanceField, radius: float = CELL / 5) -> Array:
    """The same (steps, n, 2) paths, but no step of any takes a disc of this radius into a wall.

    A smaller disc could slip between the cells of a thin wall. Points are complex here.
    """
    if not walls or not paths.size:
        return paths
    distance, wanted = walls.distance(paths), as_complex(paths)
    moves, outside = wanted[1:] - wanted[:-1], distance[0] > 0  # one in a wall may leave it
    near = distance[1:] + distance[:-1] < np.abs(moves) + 2 * radius
    step, path = (outside & near).nonzero()
    if not len(step):
        return paths
    meets = _march(walls, wanted[step, path], moves[step, path], radius)[0] < 1
    if not np.count_nonzero(meets):
        return paths
    blocked, confined, first = np.unique(path[meets]), wanted.copy(), int(step[meets].min())
    position, longest = wanted[first, blocked], CATCHING_UP * np.abs(moves[:, blocked])
    for h in range(first, len(moves)):
        move = wanted[h + 1, blocked] - position
        share, normal, depth = _march(walls, position, move, max(radius, STAND_OFF))
        move += (depth - np.minimum((1 - share) * (move * normal.conj()).real, 0)) * normal
        move *= np.minimum(longest[h] / (np.abs(move) + 1e-9), 1)
        if share.min() < 1:  # in one straight step, which cuts no corner
            move *= _march(walls, position, move, radius)[0]
        confined[h + 1, blocked] = position = position + move
    return as_xy(confined)


def _march(
    walls: DistanceField, starts: Array, moves: Array, room: float
) -> tuple[Array, Array, Array]:
    """The share of each move until it has less room than this, and is losing more.

    Also the normal of the wall there, or zero, and by how many m the room then falls short.
    """
    count = math.ceil(np.abs(moves).max() / (CELL / 2) + 1e-9)
    points = starts[:, None] + np.arange(count + 1) / count * moves[:, None]
    distance, normal = walls.linearized(as_xy(points))
    barred = distance[:, 1:] < np.minimum(distance[:, :-1] - 1e-6, room)
    last = np.arange(len(moves)), barred.argmax(axis=1)
    stopped = barred[last]
    share = np.where(stopped, last[1] / count, 1.0)
    return share, stopped * as_complex(normal)[last], room - distance[last]
