"""Walls and vehicles: occupied regions too large for a blob, covered by several octagons."""

import numpy as np
from scipy import fft, ndimage

from dkoop_ros.arrays import Array
from dkoop_ros.perception import octagons
from dkoop_ros.perception.grid import UNKNOWN, Grid, Tile

COLUMNS = octagons.COLUMNS + 2  # a piece is an octagon, then its velocity
BASELINE = 1.2  # seconds over which motion is measured
SMALLEST = 1.5  # m, corner to corner
LONGEST_VEHICLE = 20.0  # m
FASTEST_VEHICLE = 6.0  # m/s
TOLERANCE = 0.15  # m of free ground that a piece may take in
_EIGHT = np.ones((3, 3), dtype=bool)


def find_structure(grid: Grid) -> Array:
    """A mask of the large plateaus. People in a chain make a ridge of peaks, and stay blobs."""
    labels, _ = ndimage.label(grid.cells >= 70, _EIGHT)
    mask = np.zeros(labels.shape, dtype=bool)
    smallest = max(SMALLEST / grid.resolution, 6)
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), start=1):
        if (rows.stop - rows.start) ** 2 + (columns.stop - columns.start) ** 2 > smallest**2:
            region = labels[rows, columns] == number
            values = grid.cells[rows, columns][region]
            if values.mean() >= 92 or values.std() < 3:
                mask[rows, columns] |= region
    return mask


def cover_structure(grid: Grid, mask: Array, earlier: Grid | None) -> Array:
    """The pieces that cover a mask, each with the velocity of the region that it belongs to."""
    if not mask.any():
        return np.empty((0, COLUMNS))
    pieces, (labels, _) = [], ndimage.label(mask, _EIGHT)
    for number, bounds in enumerate(ndimage.find_objects(labels), start=1):
        region = labels[bounds] == number
        shapes = grid.tile(bounds).cover(region, TOLERANCE)
        velocity = _velocity(grid, region, bounds, earlier) if earlier else np.zeros(2)
        pieces.append(np.hstack([shapes, np.tile(velocity, (len(shapes), 1))]))
    return np.concatenate(pieces)


def _velocity(grid: Grid, region: Array, bounds: Tile, earlier: Grid) -> Array:
    """From the smallest shift that lays the region on the earlier frame.

    A centroid would not do: it moves whenever the edge of the view cuts the region.
    """
    if max(region.shape) * grid.resolution > LONGEST_VEHICLE:
        return np.zeros(2)

    def patch(source: Grid, border: int) -> Array:
        rows, columns = (np.arange(s.start - border, s.stop + border) + 0.5 for s in bounds)
        return source.sample(grid.to_world(np.stack(np.meshgrid(columns, rows), axis=-1)))

    body, now, before = np.pad(region, 2), patch(grid, 2), patch(earlier, 2)
    near, free = ndimage.binary_dilation(body, _EIGHT), (now >= 0) & (now < 50)
    ring = ndimage.binary_dilation(near, _EIGHT) & free
    # Resampling moves an edge by up to a cell, so only changes beyond that count.
    entered = body & ~ndimage.binary_dilation((before >= 50) | (before == UNKNOWN), _EIGHT)
    vacated = ring & ~near & (before >= 70)
    if entered.sum() + vacated.sum() < 0.03 * body.sum() + 3:
        return np.zeros(2)

    elapsed = grid.stamp - earlier.stamp
    reach = int(FASTEST_VEHICLE * min(elapsed, 2 * BASELINE) / grid.resolution) + 1
    before = patch(earlier, 2 + reach)
    misfit = _slide(body, np.where(before == UNKNOWN, 0.1, before < 50)) + _slide(
        ring, before >= 50
    )
    shifts = np.stack(np.meshgrid(*2 * [np.arange(-reach, reach + 1)]), axis=-1)
    cost = misfit[: 2 * reach + 1, : 2 * reach + 1] + 0.05 * np.linalg.norm(shifts, axis=-1)
    if cost.min() > 0.5 * cost[reach, reach]:
        return np.zeros(2)
    shift = shifts.reshape(-1, 2)[cost.argmin()]
    return (np.array(grid.origin[:2]) - grid.to_world(shift)) / elapsed


def _slide(template: Array, image: Array) -> Array:
    """The template's overlap with the image, at each offset."""
    shape = [fft.next_fast_len(n, real=True) for n in image.shape]
    spectra = [fft.rfft2(array.astype(float), shape) for array in (image, template)]
    return np.asarray(fft.irfft2(spectra[0] * spectra[1].conj(), shape))
