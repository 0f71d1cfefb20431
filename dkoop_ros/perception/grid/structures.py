"""Walls and vehicles: occupied regions too large for a person, covered by several octagons."""

import numpy as np
from scipy import fft, ndimage

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry.grid import EIGHT, OCCUPIED, UNKNOWN, Grid, Tile
from dkoop_ros.perception.grid.plateaus import HIGH
from dkoop_ros.perception.observation import NO_STRUCTURES, Structures

TOLERANCE = 0.15  # m of free ground that a piece may take in
BASELINE = 1.2  # s over which motion is measured
LONGEST_VEHICLE, FASTEST_VEHICLE = 20.0, 6.0  # m and m/s
STIRRING = (0.03, 3)  # a share of a region's cells, and so many more, change if it has moved
UNKNOWN_MISFIT = 0.1  # of a cell that is laid on an unknown one, against 1 on a free one
SHIFT_MISFIT = 0.05  # for each cell of a shift, so that of equal fits the smallest wins
IMPROVEMENT = 0.5  # a shift must leave less than this share of the misfit of standing still


def cover_structure(grid: Grid, mask: Array, earlier: Grid | None) -> Structures:
    """The pieces that cover a mask. Their velocities are measured against the earlier frame."""
    if not np.count_nonzero(mask):
        return NO_STRUCTURES
    parts, (labels, _) = [], ndimage.label(mask, EIGHT)
    for number, bounds in enumerate(ndimage.find_objects(labels), start=1):
        region = labels[bounds] == number
        shapes = grid.tile(bounds).cover(region, TOLERANCE)
        velocity = _velocity(grid, region, bounds, earlier) if earlier else np.zeros(2)
        parts.append(Structures(shapes, np.tile(velocity, (len(shapes), 1))))
    return Structures.joined(parts)


def _velocity(grid: Grid, region: Array, bounds: Tile, earlier: Grid) -> Array:
    """From the smallest shift that lays the region on the earlier frame.

    A centroid would not do: it moves whenever the edge of the view cuts the region.
    """
    if max(region.shape) * grid.resolution > LONGEST_VEHICLE:
        return np.zeros(2)

    def patch(source: Grid, border: int) -> Array:
        rows, columns = (np.arange(s.start - border, s.stop + border) + 0.5 for s in bounds)
        return source.sample(grid.to_world(np.stack(np.meshgrid(columns, rows), axis=-1)))

    own, now, before = np.pad(region, 2), patch(grid, 2), patch(earlier, 2)
    near, free = ndimage.binary_dilation(own, EIGHT), (now >= 0) & (now < OCCUPIED)
    ring = ndimage.binary_dilation(near, EIGHT) & free
    # Resampling moves an edge by up to a cell, so only changes beyond that count.
    entered = own & ~ndimage.binary_dilation((before >= OCCUPIED) | (before == UNKNOWN), EIGHT)
    vacated = ring & ~near & (before >= HIGH)
    if entered.sum() + vacated.sum() < STIRRING[0] * own.sum() + STIRRING[1]:
        return np.zeros(2)

    elapsed = grid.stamp - earlier.stamp
    reach = int(FASTEST_VEHICLE * min(elapsed, 2 * BASELINE) / grid.resolution) + 1
    before = patch(earlier, 2 + reach)
    misfit = _slide(own, np.where(before == UNKNOWN, UNKNOWN_MISFIT, before < OCCUPIED))
    misfit += _slide(ring, before >= OCCUPIED)
    shifts = np.stack(np.meshgrid(*2 * [np.arange(-reach, reach + 1)]), axis=-1)
    cost = misfit[: 2 * reach + 1, : 2 * reach + 1] + SHIFT_MISFIT * length(shifts)
    if cost.min() > IMPROVEMENT * cost[reach, reach]:
        return np.zeros(2)
    return (grid.corner - grid.to_world(shifts.reshape(-1, 2)[cost.argmin()])) / elapsed


def _slide(template: Array, image: Array) -> Array:
    """The template's overlap with the image, at each offset."""
    shape = [fft.next_fast_len(n, real=True) for n in image.shape]
    spectra = [fft.rfft2(array.astype(float), shape) for array in (image, template)]
    return np.asarray(fft.irfft2(spectra[0] * spectra[1].conj(), shape))
