"""Nobody is forecast through a wall: whoever meets one slides along it."""

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.geometry.octagons import CORNER, Octagons, normals

STAND_OFF = 0.02  # m from a wall at which a path stays
CATCHING_UP = 1.3  # times their forecast speed, for someone whom a wall has held back


def confine(paths: Array, walls: Octagons) -> Array:
    """The same (steps, n, 2) paths, but no step of any leads through a wall."""
    if not len(walls) or not paths.size:
        return paths
    reach = CORNER * walls.reach.max(axis=1) + length(paths - paths[0]).max()
    wall, path = pairs_within(walls.centre, reach, paths[0])
    near = _Pairs(walls[wall], path)
    near = near.only(near.gaps(paths[0]).max(axis=1) > 0)  # one who seems to be in a wall may leave
    gaps = near.gaps(paths)
    blocked = np.unique(near.path[(_entry(gaps[:-1], gaps[1:])[0] < 1).any(axis=0)])
    if not len(blocked):
        return paths
    near, confined = near.only(np.isin(near.path, blocked)), paths.copy()
    near.path = blocked.searchsorted(near.path)
    wanted = paths[:, blocked]
    place, strides = wanted[0], CATCHING_UP * length(wanted[1:] - wanted[:-1])
    for step, stride in enumerate(strides, start=1):
        move = wanted[step] - place
        move *= np.minimum(stride / (length(move) + 1e-9), 1)[:, None]
        place, along_wall = near.advance(place, move)
        if np.count_nonzero(along_wall):
            # From where the step began, so that its chord cuts no corner.
            start = confined[step - 1, blocked]
            place, _ = near.advance(start, place + along_wall - start)
        confined[step, blocked] = place
    return confined


class _Pairs:
    """p pairs of a wall and a path that may meet it."""

    def __init__(self, walls: Octagons, path: Array) -> None:
        self._walls, self.path, self._normals = walls, path, normals(walls.angle)

    def only(self, some: Array) -> "_Pairs":
        return _Pairs(self._walls[some], self.path[some])

    def gaps(self, places: Array) -> Array:
        """How far the paths' (..., n, 2) places are beyond each facet, (..., p, 8)."""
        offsets = places.take(self.path, axis=-2) - self._walls.centre
        return np.asarray((self._normals @ offsets[..., None])[..., 0] - self._walls.reach)

    def advance(self, places: Array, moves: Array) -> tuple[Array, Array]:
        """Where (n, 2) moves end, short of any wall; and what is left of them along that wall."""
        share, facet = _entry(self.gaps(places), self.gaps(places + moves))
        done, normal = np.ones(len(places)), np.zeros(places.shape)
        (hits,) = (share < 1).nonzero()
        hits = hits[np.argsort(-share[hits])]  # each path's first wall is written last
        done[self.path[hits]], normal[self.path[hits]] = (
            share[hits],
            self._normals[hits, facet[hits]],
        )
        left = (1 - done)[:, None] * moves
        left -= normal * (left * normal).sum(axis=1, keepdims=True)
        return places + done[:, None] * moves, left


def _entry(before: Array, after: Array) -> tuple[Array, Array]:
    """Cyrus and Beck's clipping, from the gaps to 8 facets at both ends of each move.

    Returns the share of the move that keeps STAND_OFF from an octagon that it enters, or else 1;
    and the facet that it enters by.
    """
    closing = before - after
    crossing = before / np.where(closing == 0, 1e-12, closing)
    entries = np.where(before > 0, np.where(after < 0, crossing, np.inf), -np.inf)
    exits = np.where((before <= 0) & (after > 0), crossing, 1.0)
    facet = entries.argmax(axis=-1)[..., None]
    entry, speed = (np.take_along_axis(a, facet, -1)[..., 0] for a in (entries, closing))
    enters = (entry >= 0) & (entry < exits.min(axis=-1))
    short = np.maximum(entry - STAND_OFF / np.maximum(speed, 1e-9), 0)
    return np.where(enters, short, 1.0), facet[..., 0]
