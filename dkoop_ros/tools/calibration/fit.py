"""A homography by weighted least squares, and how far to trust it. fit.js does the same."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.errors import InputError
from dkoop_ros.perception.camera.view import shifting

FEWEST = 4  # pairs, which any homography fits exactly
PIXEL_ERROR, GROUND_ERROR = 1.5, 0.05  # deviations of a careful click, in pixels and in m
USABLE = 0.25  # m of root mean square error, beyond which ground is too uncertain
THIN = 0.04  # width over length, under which points count as a line
DISAGREEING = 3.0  # times the expected errors, from which some pair is taken to be wrong
ROUNDS, SINGULAR = 8, 1e12  # of Gauss-Newton; and the condition number that means no solution

MESSAGES = {
    "few": f"A homography needs at least {FEWEST} pairs.",
    "singular": "The points lie in a line, or are the same. Spread them over the view.",
    "crossed": "No camera sees the points like this. Check that no two are swapped.",
    "line": "The points, or all but one, lie nearly in a line. Spread them over the view.",
    "unchecked": f"Any {FEWEST} pairs fit exactly. Add another to see their errors.",
    "mirrored": "The fit is a mirror image. Check that x and y are not swapped.",
    "disagreeing": "The pairs disagree. Check pair {}, and that the lens does not bend lines.",
}


@dataclass(frozen=True)
class Fit:
    """It works on pixels and positions about their means, so that UTM coordinates lose nothing."""

    centre: Array  # of the pixels
    spread: float  # their mean distance from it
    origin: Array  # the mean of the positions
    h: Array  # the matrix's first eight entries; the last is 1
    covariance: Array  # of those
    errors: Array  # m by which it misses each pair
    warnings: list[str]

    @property
    def homography(self) -> Array:
        """From pixels to metres."""
        normalizing = np.diag([1 / self.spread, 1 / self.spread, 1]) @ shifting(-self.centre)
        return np.asarray(shifting(self.origin) @ _matrix(self.h) @ normalizing)

    def uncertainty(self, pixels: Array) -> Array:
        """The root mean square error in m at (n, 2) pixels; infinite above the horizon."""
        points = (pixels - self.centre) / self.spread
        ground, depth = _project(self.h, points)
        jacobian = _jacobian(points, ground, depth)
        variance = np.einsum("nij,jk,nik->n", jacobian, self.covariance, jacobian)
        return np.where(depth > 0, np.sqrt(variance), np.inf)


def fit(pixels: Array, positions: Array) -> Fit:
    """To (n, 2) pixels and their metres. Raises InputError if they define no homography."""
    if len(pixels) < FEWEST:
        raise InputError(MESSAGES["few"])
    centre, origin = pixels.mean(axis=0), positions.mean(axis=0)
    spread = max(float(length(pixels - centre).mean()), 1.0)
    points, measured = (pixels - centre) / spread, positions - origin

    weights = np.tile(np.eye(2), (len(points), 1, 1))
    h, _ = _solve(_jacobian(points, measured, np.ones(len(points))), weights, measured)
    for _ in range(ROUNDS):
        ground, depth = _project(h, points)
        if not (depth > 0).all():
            raise InputError(MESSAGES["crossed"])
        stretch = (_matrix(h)[:2, :2] - ground[..., None] * h[6:]) / (spread * depth[:, None, None])
        noise = PIXEL_ERROR**2 * stretch @ stretch.swapaxes(1, 2) + GROUND_ERROR**2 * np.eye(2)
        weights, residuals = np.linalg.inv(noise), measured - ground
        step, covariance = _solve(_jacobian(points, ground, depth), weights, residuals)
        h = h + step

    surprises = np.einsum("ni,nij,nj->n", residuals, weights, residuals)
    excess = max(surprises.sum() / max(2 * (len(points) - FEWEST), 1), 1.0)  # reduced chi squared
    applies = {
        "line": _in_a_line(measured),
        "unchecked": len(points) == FEWEST,
        "mirrored": np.linalg.det(_matrix(h)) > 0,  # rows count downwards
        "disagreeing": excess > DISAGREEING**2,
    }
    warnings = [MESSAGES[key].format(surprises.argmax() + 1) for key in applies if applies[key]]
    return Fit(centre, spread, origin, h, excess * covariance, length(residuals), warnings)


def _matrix(h: Array) -> Array:
    return np.append(h, 1).reshape(3, 3)


def _project(h: Array, points: Array) -> tuple[Array, Array]:
    """Their positions on the ground, and the divisor of each, which is 0 on the horizon."""
    warped = np.column_stack([points, np.ones(len(points))]) @ _matrix(h).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return warped[:, :2] / warped[:, 2:], warped[:, 2]


def _jacobian(points: Array, ground: Array, depth: Array) -> Array:
    """Of the positions by the eight entries, (n, 2, 8)."""
    jacobian = np.zeros((len(points), 2, 8))
    jacobian[:, 0, :3] = jacobian[:, 1, 3:6] = np.column_stack([points, np.ones(len(points))])
    jacobian[..., 6:] = -ground[..., None] * points[:, None]
    return np.asarray(jacobian / depth[:, None, None])


def _solve(jacobian: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    """The least-squares step, and its covariance."""
    normal = np.einsum("nia,nij,njb->ab", jacobian, weights, jacobian)
    if not np.linalg.cond(normal) < SINGULAR:
        raise InputError(MESSAGES["singular"])
    covariance = np.linalg.inv(normal)
    return covariance @ np.einsum("nia,nij,nj->a", jacobian, weights, residuals), covariance


def _in_a_line(positions: Array) -> bool:
    """A line and one point beside it leave a homography undefined too."""
    others = (np.delete(positions, k, axis=0) for k in range(len(positions)))
    variances = (np.linalg.eigvalsh(np.cov(each.T)) for each in others)
    return any(across < THIN**2 * along for across, along in variances)
