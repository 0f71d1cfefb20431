"""Nobody is forecast through a wall: whoever meets one slides along it."""

import numpy as np

from dkoop_ros.arrays import Array, length, pairs_within
from dkoop_ros.geometry.octagons import Octagons, normals

STAND_OFF = 0.02  # m from a wall at which a path stays
ASIDE = 1.0  # m by which sliding may take someone out of the box around their path
CATCHING_UP = 1.3  # times their forecast speed, for someone whom a wall has held back


def confine(paths: Array, walls: Octagons) -> Array:
    """The same (steps, n, 2) paths, but no step of any leads through a wall."""
    if not len(walls) or not paths.size:
        return paths
    low, high = paths.min(axis=0) - ASIDE, paths.max(axis=0) + ASIDE
    reach = (length(walls.bounds[1] - walls.bounds[0]) + length(high - low).max()) / 2
    wall, path = pairs_within(np.mean(walls.bounds, axis=0), reach, (low + high) / 2)
    boxes_meet = ((low[path] < walls.bounds[1][wall]) & (high[path] > walls.bounds[0][wall])).all(1)
    near = _Pairs(walls[wall[boxes_meet]], path[boxes_meet])
    gaps = near.gaps(paths)
    outside = gaps[0].max(axis=1) > 0  # one who seems to be in a wall may leave it
    steps, pairs = (outside & (_entry(gaps[:-1], gaps[1:])[0] < 1)).nonzero()
    if not len(pairs):
        return paths
    blocked, confined = np.unique(near.path[pairs]), paths.copy()
    near = near.only(outside & np.isin(near.path, blocked))
    near.path = blocked.searchsorted(near.path)
    wanted = paths[:, blocked]
    position = wanted[steps[0]]
    for step in range(steps[0] + 1, len(paths)):
        start, stride = position, CATCHING_UP * length(wanted[step] - wanted[step - 1])
        position, along_wall = near.advance(start, wanted[step] - start)
        move = position + along_wall - start
        move *= np.minimum(stride / (length(move) + 1e-9), 1)[:, None]
        position, _ = near.advance(start, move)  # in one straight step, which cuts no corner
        confined[step, blocked] = position
    return confined


class _Pairs:
    """p pairs of a wall and a path that may meet it."""

    def __init__(self, walls: Octagons, path: Array) -> None:
        self._walls, self.path, self._normals = walls, path, normals(walls.angle)

    def only(self, some: Array) -> "_Pairs":
        return _Pairs(self._walls[some], self.path[some])

    def gaps(self, positions: Array) -> Array:
        """How far the paths' (..., n, 2) positions are beyond each facet, (..., p, 8)."""
        offsets = positions[..., self.path, :] - self._walls.centre
        return np.asarray((self._normals @ offsets[..., None])[..., 0] - self._walls.reach)

    def advance(self, positions: Array, moves: Array) -> tuple[Array, Array]:
        """Where (n, 2) moves end, short of any wall; and what is left of them along that wall."""
        share, facet = _entry(self.gaps(positions), self.gaps(positions + moves))
        done, normal = np.ones(len(positions)), np.zeros(positions.shape)
        (hits,) = (share < 1).nonzero()
        hits = hits[np.argsort(-share[hits])]  # each path's first wall is written last
        done[self.path[hits]] = share[hits]
        normal[self.path[hits]] = self._normals[hits, facet[hits]]
        left = (1 - done)[:, None] * moves
        left -= normal * (left * normal).sum(axis=1, keepdims=True)
        return positions + done[:, None] * moves, left


def _entry(before: Array, after: Array) -> tuple[Array, Array]:
    """Cyrus and Beck's clipping, from the gaps to 8 facets at both ends of each move.

    Returns the share of the move that keeps STAND_OFF from an octagon that it enters, or else 1;
    and the facet that it enters by.
    """
    before = np.where(np.abs(before) < 1e-6, 1e-6, before)  # on a facet is outside it
    closing = before - after
    crossing = before / np.where(closing == 0, 1e-12, closing)
    entries = np.where(before > 0, np.where(after < 0, crossing, np.inf), -np.inf)
    exits = np.where((before <= 0) & (after > 0), crossing, 1.0)
    entry = entries.max(axis=-1)
    enters = (entry >= 0) & (entry < exits.min(axis=-1))
    short = (entries - STAND_OFF / np.maximum(closing, 1e-9)).max(axis=-1)
    return np.where(enters, np.maximum(short, 0), 1.0), entries.argmax(axis=-1)
