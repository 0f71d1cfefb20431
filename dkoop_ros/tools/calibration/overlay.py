"""The fit drawn over the picture, for a user with no browser."""

from pathlib import Path

import numpy as np
from PIL import Image

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.view import warp_points
from dkoop_ros.tools.calibration.fit import USABLE, Fit
from dkoop_ros.tools.calibration.page import REACH, walls_of
from dkoop_ros.tools.reports.report import figure
from dkoop_ros.tools.sim.site import Site

SHADES = 120  # samples along each side of the picture
PIECES = 30  # of a line, so that one which passes behind the camera is drawn up to there


def too_uncertain(found: Fit, size: tuple[int, int]) -> Array:
    """A mask over the picture, (SHADES, SHADES)."""
    lattice = np.meshgrid(*((np.arange(SHADES) + 0.5) * side / SHADES - 0.5 for side in size))
    errors = found.uncertainty(np.stack(lattice, axis=-1).reshape(-1, 2))
    return np.asarray(~(errors <= USABLE).reshape(SHADES, SHADES))


def draw(path: Path, picture: Image.Image, site: Site | None, found: Fit, pixels: Array) -> None:
    width, height = picture.size
    page, axes = figure(height=float(np.clip(10 * height / width, 3, 14)))
    left, right, bottom, top = extent = -0.5, width - 0.5, height - 0.5, -0.5
    axes.imshow(picture)
    along_y = np.stack(np.meshgrid([-REACH, REACH], np.arange(-REACH, REACH + 1))[::-1], axis=-1)
    grid = np.vstack([along_y, along_y[..., ::-1]]) + found.origin.round()
    for segments, colour, thickness in ((grid, "#ffe14d", 0.5), (walls_of(site), "#00e0ff", 1.5)):
        points = np.linspace(segments[:, 0], segments[:, 1], PIECES + 2, axis=1)
        points[:, -1], points[:, -2] = np.nan, segments[:, 1]
        lines = warp_points(np.linalg.inv(found.homography), points.reshape(-1, 2))
        axes.plot(*lines.T, color=colour, lw=thickness)
    shade = too_uncertain(found, picture.size)[..., None] * (0.35, 0, 0.08, 0.55)
    axes.imshow(shade, extent=extent, zorder=3)
    axes.plot(*pixels.T, "o", mfc="none", mec="#e25818", mew=2, ms=10, zorder=4)
    for number, pixel in enumerate(pixels, 1):
        box = {"boxstyle": "round,pad=0.15", "color": "white"}
        axes.annotate(number, pixel, (8, 8), textcoords="offset points", bbox=box, zorder=5)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="column", ylabel="row")
    page.savefig(path, dpi=100)
