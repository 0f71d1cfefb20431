"""What a driver's ranges mean, whatever its habits."""

import math

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, wrap
from dkoop_ros.errors import InputError
from dkoop_ros.perception.scan.scan import Scan

AHEAD = math.radians(45)  # to each side of the robot's heading: nobody masks these beams


class Driver:
    """Of one scanner. REP 117 has inf for no return, and NaN for no measurement.

    Some drivers give 0, NaN or more than range_max for no return, and a mask looks the same. One
    that has ever given inf is not among those.
    """

    def __init__(self, no_return: str) -> None:
        self._habit, self._uses_infinity = no_return, no_return == "inf"
        self.proven = np.empty(0, dtype=bool)  # the beams that have ever had a return

    def ranges(self, scan: Scan, angles: Array, own: float) -> Array:
        """As REP 117 has them. `angles` are from the robot's heading, and `own` m is its body."""
        given = np.where(scan.ranges == -np.inf, scan.range_min or np.nan, scan.ranges)
        measured = (given >= scan.range_min) & (given > 0) & (given <= scan.range_max)
        ranges = np.where(measured | (given == np.inf), given, np.nan)
        if len(self.proven) != len(ranges):
            self.proven = np.full(len(ranges), False)
        self.proven |= ranges < scan.range_max
        self._uses_infinity |= self._habit == "auto" and bool((given == np.inf).any())
        if not self._uses_infinity:
            codes = [given > scan.range_max]
            # With nothing in view but the robot itself, the scanner may be covered.
            if self._habit == "blank" or codes[0].any() or (ranges > own).any():
                codes += [given == 0, np.isnan(given)]
            for blank in filter(np.any, codes):
                ranges[blank & (self.proven | _open(blank, angles))] = np.inf
        if np.isnan(ranges).all():
            raise InputError(
                "the scanner is blind: every range is 0, NaN or out of range "
                "(if that means open ground, set scan.no_return to blank)"
            )
        return ranges


def _open(blank: Array, angles: Array) -> Array:
    """The runs of blank beams that reach ahead of the robot. Any other may be a mask."""
    run, last = ndimage.label(blank)
    if blank[0] and blank[-1] and np.ptp(angles) > math.tau - AHEAD / 2:  # they meet
        run[run == last] = run[0]
    return np.isin(run, run[blank & (np.abs(wrap(angles)) < AHEAD)])
