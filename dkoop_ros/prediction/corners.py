"""Where no flow is known, the walls say what they can: whoever passes a corner may go round it."""

from dataclasses import replace

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.prediction.branches import Branches
from dkoop_ros.prediction.observables import is_moving

AHEAD = np.arange(0, 3.1, 0.3)  # m along someone's way at which a corner is looked for
LEAVING = 0.5  # cosine between that way and a wall's normal, from which the wall falls behind
TURNING = 0.45  # probability


def round_corners(position: Array, velocity: Array, times: Array, walls: DistanceField) -> Branches:
    """For n tracks: straight on, and at a right angle round the first corner, as near as now."""
    count, moving = len(position), is_moving(velocity)
    if not walls or not moving.any():
        return Branches.straight(count, len(times))
    speed, heading = np.abs(as_complex(velocity)), np.exp(1j * np.angle(as_complex(velocity)))
    distance, normal = walls.linearized(position + as_xy(AHEAD[:, None] * heading))
    normal = as_complex(normal) * heading.conj()  # from here on, along and across the way
    leaving = (normal.real > LEAVING) & np.logical_and.accumulate(distance > 0)
    first = leaving.argmax(axis=0), np.arange(count)
    corner = AHEAD[first[0]] - distance[first] * normal[first]
    (turning,) = (moving & leaving[first] & (np.abs(normal[first].imag) > LEAVING)).nonzero()

    beyond = np.maximum(
        speed * times[:, None] - np.maximum(corner.real + np.abs(corner.imag), 0), 0
    )
    deviation = as_xy(beyond * heading * (1j * np.sign(corner.imag) - 1))
    track = np.sort(np.concatenate([np.arange(count), turning]))
    turns = np.diff(track, prepend=-1) == 0
    return replace(
        Branches.straight(len(track), len(times)),
        track=track,
        probability=np.where(turns, TURNING, 1 - TURNING * np.isin(track, turning)),
        deviation=turns[:, None] * deviation[:, track],
    )
