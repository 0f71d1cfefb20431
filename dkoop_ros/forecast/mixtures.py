"""The paper's forecast: K^h on pixels, a threshold, a Gaussian mixture, confidence ellipses."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from dkoop_ros.arrays import Array
from dkoop_ros.forecast.polytopes import EMPTY, Kind, Polytopes, ellipse_offsets
from dkoop_ros.koopman import Operator
from dkoop_ros.koopman.batch import pairs
from dkoop_ros.perception import octagons
from dkoop_ros.perception.grid import UNKNOWN, Grid, check_size
from dkoop_ros.perception.pixels import powers
from dkoop_ros.perception.uav import Share
from dkoop_ros.settings import Settings


def assemble(shares: Sequence[Share], settings: Settings) -> Operator:
    """K from the blocks of the UAVs that are alive."""
    window = settings.learner.window
    xs, ys = pairs([powers(share.rows[:, 3:], settings.learner.order) for share in shares])
    alive = np.concatenate([share.sender * window + np.arange(window) for share in shares])
    return Operator(xs, ys, np.hstack([share.z[alive] for share in shares]))


def fit_mixture(occupied: Array, grid: Grid, most: int) -> tuple[Array, Array]:
    """Means and covariances for the occupied cells, each no narrower than a cell.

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
        max_iter=1 if regions <= most else 5,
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


class Mixtures:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.densities: list[Grid] = []  # the newest forecast's ρ at h = 0 .. H

    def forecast(self, stamp: float, fresh: Sequence[Share], live: Sequence[Share]) -> Polytopes:
        settings = self._settings.forecast
        self.densities = self._propagate(stamp, live)
        shape = (settings.horizon + 1, settings.components)
        centre, body = np.zeros((*shape, 2)), np.full((*shape, octagons.FACETS), EMPTY)
        walls = np.concatenate([share.structures for share in live])[:, : octagons.COLUMNS]
        for h, density in enumerate(self.densities):
            occupied = density.cells > 100 * settings.threshold
            if len(walls):  # they have polytopes of their own
                occupied[occupied] = ~octagons.inside(walls, density.centres()[occupied])
            means, covariances = fit_mixture(occupied, density, settings.components)
            # Keep each component in the column of the nearest one a step before.
            centre[h] = centre[h - 1]
            apart = np.minimum(np.linalg.norm(means[:, None] - centre[h], axis=-1), 2.0)
            _, column = linear_sum_assignment(np.where(body[h - 1, :, 0] > 0, apart, 1.5))
            centre[h, column] = means
            body[h, column] = ellipse_offsets(covariances, self._settings.delta)
        kind, angle = np.full(shape[1], Kind.MOVING), np.zeros(shape[1])
        return Polytopes(kind, angle, centre, body, np.zeros_like(body))[body.max(axis=(0, 2)) > 0]

    def _propagate(self, stamp: float, live: Sequence[Share]) -> list[Grid]:
        """ρ on one lattice, as coarse as the coarsest view. Cells seen twice are averaged."""
        order, settings = self._settings.learner.order, self._settings.forecast
        cells = np.concatenate([share.rows for share in live])
        if not len(cells):
            return []
        state = np.concatenate([powers(share.rows[:, -1], order) for share in live])
        future = assemble(live, self._settings).forecast(state, settings.horizon)
        linear = np.concatenate([np.arange(order * len(s.rows)) < len(s.rows) for s in live])
        density = np.clip(np.nan_to_num(np.column_stack([state, future])[linear]), 0, 1)

        size, first = cells[:, 2].max(), cells[:, :2].min(axis=0)
        column, row = np.round((cells[:, :2] - first) / size).astype(int).T
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        check_size(*shape)
        index = row * shape[1] + column
        count = np.bincount(index, minlength=shape[0] * shape[1])
        grids = []
        for h, values in enumerate(density.T):
            mean = 100 * np.bincount(index, values, len(count)) / np.maximum(count, 1)
            fused = np.where(count, np.round(mean), UNKNOWN).astype(np.int8).reshape(shape)
            origin = (first[0] - size / 2, first[1] - size / 2, 0.0)
            grids.append(Grid(stamp + h * settings.step, live[0].frame_id, origin, size, fused))
        return grids
