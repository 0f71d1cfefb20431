"""Returns that have dropped out, though nothing was seen to leave.

A beam with no return shows open ground, unless it points at one of these: a dark surface that
comes and goes, something that has come inside range_min, or surroundings that vanished at once.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array, Rows, as_xy, ranges
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.outlines import cell_keys
from dkoop_ros.perception.scan.beams import Beams

SAME = 0.08  # m within which a return is the same again
STRIDE = 0.3  # m that someone may move between two scans
INWARD = 0.1  # m inside range_min, at which whatever went in there is taken to be
ABSENT, COMEBACKS = 2, 2  # a surface is dark that was away for so many scans, so many times
MEMORY, DARK_MEMORY = 2.0, 5.0  # s for which a return is waited for
SUDDEN, MOSTLY = math.radians(30), 0.7  # nothing that walks leaves this share of this angle at once
COVERED = math.radians(90)  # of such returns, from which the scanner is taken to be covered
UNCOVERED = 0.05  # share of the covered beams with a return, from which it no longer is


@dataclass(frozen=True)
class _Missing(Rows):
    position: Array  # (n,), complex
    last: Array  # s: when it last had a return
    absent: Array  # scans since then that pointed at it
    comebacks: Array
    sudden: Array  # whether it went with a wide part of the surroundings
    near: Array  # whether it went into range_min

    @classmethod
    def of(cls, points: Array, stamp: float) -> "_Missing":
        count, no = len(points), np.full(len(points), False)
        return cls(points, np.full(count, stamp), np.zeros(count), np.zeros(count), no, no.copy())

    @property
    def dark(self) -> Array:
        return np.asarray(self.comebacks >= COMEBACKS)


class Dropouts:
    """Of one scanner."""

    def __init__(self) -> None:
        self._missing = _Missing.of(np.empty(0, dtype=complex), 0.0)
        self._covered = np.empty(0, dtype=bool)  # for each beam
        self._last: Beams | None = None

    def mend(self, beams: Beams, proven: Array) -> Beams:
        """With a return for each that is still there, and no beam where the scanner is covered.

        Only the `proven` beams could have measured what they missed. Raises InputError while it
        is covered, and has no return at all.
        """
        last, self._last = self._last or beams, beams
        blank = (beams.ranges >= beams.range_max) | np.isnan(beams.ranges) & proven
        both = self._missing + _vanished(last, beams, blank)
        self._missing = missing = _followed(both, last, beams, blank) if len(both) else both
        if (covered := self._cover(beams, blank)).any() and not beams.hits.any():
            raise InputError("the scanner is blind: all that it saw has vanished, as under a cover")
        held = missing.near | missing.dark
        if not held.any() and not covered.any():
            return beams
        nearest = _nearest(beams, missing.position[held])
        mended = np.where(blank & np.isfinite(nearest), nearest, beams.ranges)
        return replace(beams, ranges=np.where(covered & blank, np.nan, mended))

    def _cover(self, beams: Beams, blank: Array) -> Array:
        """The beams under a cover. It turns with the scanner, and holds until they see again."""
        covered, missing = self._covered, self._missing
        if len(covered) != len(blank) or beams.hits[covered].sum() > UNCOVERED * covered.sum():
            covered = np.full(len(blank), False)
        if (sudden := missing.sudden & ~missing.near).any():
            lost, solid = (
                _spans(beams, missing.position[sudden & k]) for k in (True, ~missing.dark)
            )
            # A dark surface counts half, as the robot may well stand before one.
            if beams.spacing * ((lost & blank).sum() + (solid & blank).sum()) / 2 > COVERED:
                covered = covered | ndimage.binary_propagation(lost & blank, mask=blank)
        self._covered = covered
        return covered


def _vanished(last: Beams, beams: Beams, blank: Array) -> _Missing:
    """The last scan's returns at which blank beams now point."""
    points = last.ends[last.hits]
    beam, distance, in_view = beams.towards(points)
    (gone,) = (in_view & _amid(blank)[beam] & (distance < beams.range_max - STRIDE)).nonzero()
    new, beam, distance = _Missing.of(points[gone], last.scan.stamp), beam[gone], distance[gone]
    if len(new) * last.spacing > MOSTLY * SUDDEN:
        window = max(round(SUDDEN / beams.spacing), 1)
        share = ndimage.uniform_filter1d(1.0 * (_spans(beams, new.position) & blank), window)
        new.sudden[:] = ndimage.maximum_filter1d(share, window)[beam] > MOSTLY
    if (edge := distance < beams.scan.range_min + STRIDE).any():
        edge &= ~_moved_on(new.position, last, beams)
        for depth in (0, INWARD):  # as far in as the robot's own body leaves room
            inward = np.minimum(distance, beams.scan.range_min - depth)
            inward = np.where(distance < beams.scan.range_min, distance, inward)
            moved = beams.origins[beam] + inward * np.exp(1j * beams.bearings[beam])
            fits = edge & (inward > 0) & beams.outside(moved, beam)
            new.position[fits], new.near[fits] = moved[fits], True
    return new


def _followed(both: _Missing, last: Beams, beams: Beams, blank: Array) -> _Missing:
    """One for each place, less those that this scan shows to be gone."""
    keys = 2 * cell_keys(as_xy(both.position), SAME) + both.near
    _, first, own = np.unique(keys, return_index=True, return_inverse=True)
    missing = both[first]
    missing.sudden[own[both.sudden]] = True
    np.maximum.at(missing.last, own, both.last)

    beam, distance, in_view = beams.towards(missing.position)
    beyond = np.where(in_view & beams.hits[beam], beams.ranges[beam] - distance, -np.inf)
    back = np.abs(beyond) < SAME
    missing.comebacks[back & (missing.absent >= ABSENT)] += 1
    missing.absent[in_view & _amid(blank)[beam]] += 1
    missing.absent[back], missing.last[back], missing.sudden[back] = 0, beams.scan.stamp, False

    gone = (beyond > SAME) | missing.near & (distance > beams.scan.range_min + STRIDE)
    if missing.near.any():
        gone[missing.near] |= _moved_on(missing.position[missing.near], last, beams)
    waited = beams.scan.stamp - missing.last < np.where(missing.dark, DARK_MEMORY, MEMORY)
    return missing.only(~gone & (waited | missing.near))


def _amid(blank: Array) -> Array:
    """With blank neighbours too, so that neither one lost beam nor an edge counts."""
    padded = np.concatenate([blank[:1], blank, blank[-1:]])
    return np.asarray(blank & padded[2:] & padded[:-2])


def _moved_on(points: Array, last: Beams, beams: Beams) -> Array:
    """Whether a return has appeared within a stride of each, where the last scan had none."""
    near = beams.ends[beams.hits & (beams.ranges < beams.scan.range_min + 2 * STRIDE)]
    beam, distance, _ = last.towards(near)
    further = last.hits[beam] & (last.ranges[beam] > distance + SAME)
    appeared = near[_amid(~last.hits)[beam] | further]
    return np.asarray((np.abs(points[:, None] - appeared) < STRIDE).any(axis=1))


def _nearest(beams: Beams, points: Array) -> Array:
    """Along each beam, the distance to the first of these points that it grazes; or inf."""
    nearest = np.full(len(beams.ranges), np.inf)
    if len(points):
        beam, distance, in_view = beams.towards(points)
        aside = (np.arctan2(SAME / 2, distance) / beams.spacing + 0.5).astype(int)
        point, beam = ranges(beam - aside, in_view * (2 * aside + 1))
        some = (beam >= 0) & (beam < len(nearest)) & (distance[point] < beams.range_max)
        np.minimum.at(nearest, beam[some], distance[point[some]])
    return nearest


def _spans(beams: Beams, points: Array) -> Array:
    """The beams that point at these or between them."""
    return np.asarray(ndimage.maximum_filter1d(np.isfinite(_nearest(beams, points)), 3))
