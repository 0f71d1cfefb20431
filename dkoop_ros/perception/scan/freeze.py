"""A driver that repeats its last ranges under new stamps."""

import numpy as np

from dkoop_ros.arrays import Array, wrap
from dkoop_ros.errors import InputError
from dkoop_ros.perception.scan.beams import Beams

REPEATING = 0.35  # s for which a driver may send one sweep again, as when it publishes too often
STILL, MOVED = 0.002, 0.1  # m or rad: between two scans at rest, and in all to tell by
GLIDING = 3  # scans in which it must have moved, so that a jump of the odometry does not count
OFF, OFF_PER_METRE = 0.011, 0.002  # m from a surface, beyond any rounding of its ranges
FEWEST = 3  # returns that must be so far off
FLIPS, FEWEST_FLIPS = 0.25, 20  # share and number of neighbours whose ranges noise moves apart


class FreezeCheck:
    """A simulator with no noise repeats its ranges too: at rest, and along a featureless wall."""

    def __init__(self) -> None:
        self._first: Beams | None = None  # of those that have the same ranges
        self._last: Beams | None = None
        self._moves, self._noisy, self._frozen = 0, False, False

    def check(self, beams: Beams) -> None:
        """Raises InputError from when it has frozen until its ranges change."""
        first, last, self._last = self._first, self._last or beams, beams
        moving = _motion(last, beams) > STILL
        if not first or first.scan.ranges.tobytes() != beams.scan.ranges.tobytes():
            self._noisy = self._noisy or not moving and _differ_by_noise(last, beams)
            self._first, self._moves, self._frozen = beams, 0, False
            return
        self._moves += moving
        if beams.scan.stamp - first.scan.stamp > REPEATING and not self._frozen:
            self._frozen = self._noisy and int(beams.hits.sum()) >= FEWEST
            if not self._frozen and _motion(first, beams) > MOVED:
                self._frozen = self._moves >= GLIDING and _off_surfaces(first, beams)
                self._first, self._moves = beams, 0
        if self._frozen:
            raise InputError("the scanner is frozen: it repeats its ranges under new stamps")


def _motion(before: Beams, after: Beams) -> float:
    """In m or rad, whichever is more."""
    turn = abs(wrap(after.bearings[0] - before.bearings[0]))
    return max(abs(after.origin - before.origin), float(turn))


def _differ_by_noise(before: Beams, after: Beams) -> bool:
    if len(before.ranges) != len(after.ranges):
        return False
    change = (after.ranges - before.ranges)[before.hits & after.hits]
    return int((change[1:] * change[:-1] < 0).sum()) > max(FLIPS * len(change), FEWEST_FLIPS)


def _off_surfaces(before: Beams, after: Beams) -> bool:
    """Whether its returns have left the surfaces that they were on, and gone with the robot."""
    returns = after.ends[after.hits]
    beam, distance, in_view = before.towards(returns)
    around: Array = np.clip(beam + np.array([[-1], [0], [1]]), 0, len(before.ranges) - 1)
    ends, hits = before.ends[around], before.hits[around]
    across = np.exp(-1j * np.angle(ends[::2] - ends[1])) * (returns - ends[1])
    off = np.abs(across.imag).min(axis=0) > OFF + OFF_PER_METRE * distance
    in_the_open = ~hits.any(axis=0) & (distance < before.ranges[beam] - MOVED)
    off &= hits.all(axis=0) & (around[0] < beam) & (beam < around[2])
    return int((in_view & (off | in_the_open)).sum()) >= min(FEWEST, max(len(returns), 1))
