"""The learned flow, as a section of any report."""

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.prediction.flow import ARROW_SPACING, Arrows
from dkoop_ros.tools.reports.report import Report, draw_walls, figure
from dkoop_ros.tools.sim.site import Site

LEGEND = (
    "An arrow is the mean velocity of those who passed with about that heading, as the predictor "
    "had it at the end. The more passed, the darker."
)


def add_flow(
    report: Report, arrows: Arrows, area: Array, site: Site | None, tracks: Array | None = None
) -> None:
    """Nothing, if too few have passed anywhere. `tracks` are (n, 2) points, with NaN between."""
    if not arrows:
        return
    page, axes = figure(height=7)
    if tracks is not None:
        axes.plot(*tracks.T, color="0.85", lw=0.5, zorder=0)
    draw_walls(axes, site)
    typical = float(np.median(length(arrows.velocity)))
    style = {"scale_units": "xy", "angles": "xy", "width": 0.004, "cmap": "viridis_r"}
    scale = typical / (0.55 * ARROW_SPACING)
    drawn = axes.quiver(
        *arrows.position.T, *arrows.velocity.T, arrows.samples, scale=scale, **style
    )
    axes.quiverkey(drawn, 0.08, 0.96, typical, f"{typical:.1f} m/s", labelpos="E")
    page.colorbar(drawn, label="samples")
    shown = np.vstack([area.reshape(2, 2), arrows.position])
    (x0, y0), (x1, y1) = shown.min(axis=0), shown.max(axis=0)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", xlim=(x0, x1), ylim=(y0, y1))
    report.heading("The learned flow")
    report.plot(page, "flow", keep=True)
    report.text(LEGEND + " In grey: the true tracks." * (tracks is not None))
