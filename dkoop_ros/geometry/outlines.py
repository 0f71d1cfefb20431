"""Few octagons over the points of walls: long along straight ones, and small elsewhere."""

import numpy as np

from dkoop_ros.arrays import Array, as_complex, as_xy
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons, normals

ROW = 2**32  # a cell's key is its row times this, plus its column
TILES = (1.6, 0.4, 0.2)  # m along the side of a piece: the largest in which it is a thin line
THICKEST, WIDEST_GAP = 0.14, 0.25  # m across a line's points, and between them along it
_FACING = normals(0.0).T


def outline(points: Array, skin: float) -> Octagons:
    """Over (n, 2) points, and `skin` m beyond. A piece holds those in one square tile."""
    pieces = [octagons.NONE]
    for size in TILES:
        if not len(points):
            break
        tile = cell_keys(points, size)
        order = tile.argsort(kind="stable")
        points, firsts = points[order], firsts_of(tile[order])
        counts = np.concatenate([firsts[1:], [len(points)]]) - firsts
        shapes, gaps = _around_runs(points, firsts, counts, skin)
        thin = shapes.reach[:, 2] + shapes.reach[:, 6] < THICKEST + 2 * skin
        fits = thin & (gaps < WIDEST_GAP) | (size == TILES[-1])
        pieces.append(shapes[fits])
        points = points[~fits.repeat(counts)]
    return Octagons.joined(pieces)


def cell_keys(positions: Array, size: float) -> Array:
    column, row = np.floor(positions / size).astype(np.int64).T
    return np.asarray(row * ROW + column)


def firsts_of(keys: Array) -> Array:
    """Where each run of equal keys begins."""
    return (keys != np.concatenate([keys[:1] - 1, keys[:-1]])).nonzero()[0]


def _around_runs(
    positions: Array, firsts: Array, counts: Array, skin: float
) -> tuple[Octagons, Array]:
    """An octagon around each run of (n, 2) positions, on its principal axis; and the widest gap."""
    points = as_complex(positions)
    centre = np.add.reduceat(points, firsts) / counts
    offset = points - centre.repeat(counts)
    angle = np.angle(np.add.reduceat(offset**2, firsts)) / 2
    local = as_xy(offset * np.exp(-1j * angle).repeat(counts))
    reach = np.maximum.reduceat(local @ _FACING, firsts)
    along = np.sort(local[:, 0] + 3 * TILES[0] * firsts.repeat(counts))  # run after run
    steps = np.concatenate([along[1:], along[-1:]]) - along
    steps[firsts - 1] = 0
    gaps = np.maximum.reduceat(steps, firsts)
    return Octagons(as_xy(centre), angle, reach + skin), gaps
