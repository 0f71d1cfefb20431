"""Few octagons over the cells of a mask."""

from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.octagons import NONE, Octagons, normals


def cover(mask: Array, tolerance: float) -> Octagons:
    """Octagons that cover a mask's cells, and no cell further than `tolerance` from them.

    Lengths are in cells, from the mask's corner. Walls seldom change, so results are cached.
    """
    return _cover(np.packbits(mask).tobytes(), mask.shape, tolerance)


@lru_cache(maxsize=128)
def _cover(bits: bytes, shape: tuple[int, int], tolerance: float) -> Octagons:
    mask = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1]).reshape(shape)
    padded = np.pad(mask, 1)
    rim = mask > padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2]
    nearest = cKDTree(_centres(rim))
    pieces, pending = [NONE], [_centres(mask)] if mask.any() else []
    while pending:
        cells = pending.pop()
        piece, long_axis = _enclose(cells)
        if len(cells) > 1 and _strays(piece, mask, nearest, tolerance):
            along = cells @ long_axis
            first = along < (along.min() + along.max()) / 2
            pending += [cells[first], cells[~first]]
        else:
            pieces.append(piece)
    return Octagons.joined(pieces)


def _centres(mask: Array) -> Array:
    rows, columns = np.divmod(np.flatnonzero(mask.view(bool)), mask.shape[1])
    return np.column_stack([columns, rows]) + 0.5


def _enclose(cells: Array) -> tuple[Octagons, Array]:
    """The tighter of the upright and the principal-axis octagon, and the axis to cut across."""
    centre = cells.mean(axis=0)
    local = cells - centre
    axis = np.linalg.eigh(local.T @ local)[1][:, 1]
    angles = np.array([0.0, np.arctan2(axis[1], axis[0])])
    facing = normals(angles)
    reach = (facing @ local.T).max(axis=-1) + np.abs(facing).sum(axis=-1) / 2
    both = Octagons(np.array([centre, centre]), angles, reach)
    upright, turned = both.areas
    return both[np.array([int(turned < upright - 1e-9)])], axis


def _strays(piece: Octagons, mask: Array, nearest: cKDTree, tolerance: float) -> bool:
    """Whether it takes in a cell that is too far from the mask."""
    row, column = piece.cells(mask.shape)
    points = np.column_stack([column, row])[mask[row, column] == 0] + 0.5
    for some in (points[:: 1 + len(points) // 100], points):  # a sample mostly settles it
        if np.isinf(nearest.query(some, distance_upper_bound=tolerance + 1e-9)[0]).any():
            return True
    return False
