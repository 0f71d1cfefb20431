"""Where the map's walls really are, near a robot whose localizer is a little off."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.outlines import cell_keys

NEAR, THINNING = 4.0, 0.06  # m from the scanner within which returns count, and between them
FURTHEST = 0.3  # m by which the map may be moved
STAGES = ((0.1, 2), (0.05, 1), (0.02, 1))  # m between the shifts that are tried; so many each way
OUTLIER = 0.15  # m from a wall, beyond which a return is of something else
BEFORE = np.array([[0.08], [0.18]])  # m short of a return, where its beam must have been free
DEPTH = 3.0  # times its depth in a wall, that such a point is out by
INERTIA, RETURNING = 0.15, 0.05  # m: prices of a metre from the last shift, and from none


def match(walls: DistanceField, origin: Array, returns: Array, last: complex) -> complex:
    """The shift of the map that best explains (n, 2) returns, seen from the origin.

    All of the map moves with it, so a wall that gives no return keeps its place among the others.
    """
    returns = returns[np.unique(cell_keys(returns, THINNING), return_index=True)[1]]
    beams = as_complex(returns - origin)
    beams = beams[(np.abs(beams) < NEAR) & (walls.distance(returns) < FURTHEST + OUTLIER)]
    points = complex(*origin) + np.vstack([beams, beams - BEFORE * np.exp(1j * np.angle(beams))])
    best = last
    for spacing, count in STAGES:
        steps = spacing * np.arange(-count, count + 1)
        shifts = np.append(0, best + steps + 1j * steps[:, None])
        shifts = shifts[np.abs(shifts) <= FURTHEST]
        distance = walls.distance(as_xy(points[:, None] - shifts[:, None]))
        error = np.concatenate([np.abs(distance[:1]), DEPTH * np.maximum(-distance[1:], 0)])
        cost = (np.minimum(error, OUTLIER) ** 2).sum(axis=(0, 2))
        cost += INERTIA * np.abs(shifts - last) + RETURNING * np.abs(shifts)
        best = shifts[cost.argmin()]
    return complex(best)
