"""From forecast densities to polytopes: a threshold, a Gaussian mixture, confidence ellipses."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import FACETS, Octagons
from dkoop_ros.prediction.polytopes import EMPTY, Kind, Polytopes, ellipse_offsets
from dkoop_ros.settings import Settings

ITERATIONS = 5  # of EM, where there are more regions than components
# m: the most that a component's move counts for, and what a free column does
FAR, VACANT = 2.0, 1.5


def fit_mixture(occupied: Array, grid: Grid, most: int) -> tuple[Array, Array]:
    """Means, (k, 2), and covariances for the occupied cells, each no narrower than a cell.

    EM starts from the connected regions, where it has little left to do.
    """
    labels, regions = ndimage.label(occupied, np.ones((3, 3)))
    points, label = grid.to_world(np.argwhere(occupied)[:, ::-1] + 0.5), labels[occupied] - 1
    floor = grid.resolution**2 / 12
    if len(points) < 2:
        return points, np.tile(floor * np.eye(2), (len(points), 1, 1))
    member = label == np.argsort(-np.bincount(label), kind="stable")[: min(regions, most), None]
    sizes = member.sum(axis=1)
    means = member @ points / sizes[:, None]
    local = (points - means[:, None]) * member[..., None]
    covariances = local.transpose(0, 2, 1) @ local / sizes[:, None, None] + floor * np.eye(2)
    mixture = GaussianMixture(
        len(means),
        reg_covar=floor,
        max_iter=1 if regions <= most else ITERATIONS,
        init_params="random",
        random_state=0,
        weights_init=sizes / sizes.sum(),
        means_init=means,
        precisions_init=np.linalg.inv(covariances),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        mixture.fit(points)
    return mixture.means_, mixture.covariances_


def ellipses(densities: Sequence[Grid], walls: Octagons, settings: Settings) -> Polytopes:
    """One polytope for each component, from ρ at h = 0 .. H. `walls` have their own."""
    most, threshold = settings.forecast.components, settings.forecast.threshold
    shape = (settings.forecast.horizon + 1, most)
    centre, footprint = np.zeros((*shape, 2)), np.full((*shape, FACETS), EMPTY)
    for h, density in enumerate(densities):
        occupied = density.cells > 100 * threshold
        if len(walls):
            occupied[occupied] = ~walls.contain(density.centres()[occupied])
        means, covariances = fit_mixture(occupied, density, most)
        # Keep each component in the column of the nearest one a step before.
        centre[h] = centre[h - 1]
        apart = np.minimum(np.linalg.norm(means[:, None] - centre[h], axis=-1), FAR)
        _, column = linear_sum_assignment(np.where(footprint[h - 1, :, 0] > 0, apart, VACANT))
        centre[h, column] = means
        footprint[h, column] = ellipse_offsets(covariances, settings.delta)
    kind, angle = np.full(most, Kind.MOVING), np.zeros(most)
    return Polytopes(kind, angle, centre, footprint, np.zeros_like(footprint))[
        footprint.max(axis=(0, 2)) > 0
    ]
