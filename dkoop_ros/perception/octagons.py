"""Convex polygons with 8 facets, 45 degrees apart: the one shape of the whole pipeline.

A row holds x, y, angle, and the 8 distances from (x, y) to the facets. Facet k faces the
direction angle + 45° k.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from dkoop_ros.arrays import Array

FACETS = 8
COLUMNS = 3 + FACETS
_FACING = np.exp(2j * np.pi * np.arange(FACETS) / FACETS)
_NEXT = (np.arange(FACETS) + 1) % FACETS

Number = Array | float


def normals(angle: Number) -> Array:
    """Outward unit normals, (..., 8, 2)."""
    turned = np.exp(1j * np.asarray(angle))[..., None] * _FACING
    return turned.view(float).reshape(*turned.shape, 2)


def gaps(octagons: Array, points: Array) -> Array:
    """How far each point is beyond each octagon's most active facet; negative inside."""
    facing = normals(octagons[:, 2]).transpose(1, 2, 0)
    offsets = facing[:, 0] * octagons[:, 0] + facing[:, 1] * octagons[:, 1] + octagons[:, 3:].T
    return (points @ facing - offsets[:, None]).max(axis=0)


def inside(octagons: Array, points: Array) -> Array:
    """Whether each point lies in any of the octagons."""
    return np.asarray((gaps(octagons, points) <= 1e-9).any(axis=1))


def vertices(octagons: Array) -> Array:
    """Corners, (..., 8, 2). Corner k ends facet k, going anticlockwise."""
    facing, reach = normals(octagons[..., 2]), octagons[..., 3:]
    sideways = np.sqrt(2) * reach[..., _NEXT] - reach
    return (
        octagons[..., None, :2]
        + reach[..., None] * facing
        + sideways[..., None] * facing[..., _NEXT[_NEXT], :]
    )


def areas(octagons: Array) -> Array:
    return _areas(octagons[:, 3:])


def _areas(reach: Array) -> Array:
    return (reach * (np.sqrt(2) * reach[:, _NEXT] - reach)).sum(axis=1)


def box(x: Number, y: Number, angle: Number, length: Number, width: Number) -> Array:
    """The rectangle with this centre, whose length lies along the angle; or a row for each."""
    corner = (length + width) / 8**0.5
    return np.array([x, y, angle, *(length / 2, corner, width / 2, corner) * 2]).T


def cover(mask: Array, tolerance: float) -> Array:
    """Octagons that cover a mask's cells, and no cell further than `tolerance` from them.

    Lengths are in cells, from the mask's corner. Walls seldom change, so results are cached.
    """
    return _cover(np.packbits(mask).tobytes(), mask.shape, tolerance).copy()


@lru_cache(maxsize=128)
def _cover(bits: bytes, shape: tuple[int, int], tolerance: float) -> Array:
    mask = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1]).reshape(shape)
    too_far = ndimage.distance_transform_edt(mask == 0) > tolerance
    pieces, pending = [], [np.argwhere(mask)[:, ::-1] + 0.5] if mask.any() else []
    while pending:
        cells = pending.pop()
        piece, long_axis = _enclose(cells)
        low, high = cells.min(axis=0).astype(int), cells.max(axis=0).astype(int) + 1
        banned = np.argwhere(too_far[low[1] : high[1], low[0] : high[0]])[:, ::-1] + low + 0.5
        if len(cells) > 1 and inside(piece[None], banned).any():
            along = cells @ long_axis
            first = along < (along.min() + along.max()) / 2
            pending += [cells[first], cells[~first]]
        else:
            pieces.append(piece)
    return np.reshape(pieces, (-1, COLUMNS))


def _enclose(cells: Array) -> tuple[Array, Array]:
    """The tighter of the upright and the principal-axis octagon, and the axis to cut across."""
    centre = cells.mean(axis=0)
    local = cells - centre
    axis = np.linalg.eigh(local.T @ local)[1][:, 1]
    angles = np.array([0.0, np.arctan2(axis[1], axis[0])])
    facing = normals(angles)
    reach = (facing @ local.T).max(axis=-1) + np.abs(facing).sum(axis=-1) / 2
    upright, turned = _areas(reach)
    best = int(turned < upright - 1e-9)
    return np.concatenate([centre, [angles[best]], reach[best]]), axis
