"""The page on which a user clicks the pairs, and the data that page.js works on."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.files.homographies import size_comment
from dkoop_ros.geometry.grid import OCCUPIED, UNKNOWN, Grid
from dkoop_ros.tools.calibration import fit
from dkoop_ros.tools.reports.report import Report, data_uri
from dkoop_ros.tools.sim.site import Site

COLUMNS = ("column", "row", "x", "y")  # of a table of pairs
NO_PAIRS = np.empty((0, len(COLUMNS)))
REACH = 30.0  # m round the pairs, over which the metre grid is drawn
NO_MAP = 10.0  # m round the pairs, or the origin, that are shown at first
LEGEND = (
    "Over the picture, yellow lines are whole metres and blue ones the feet of the map's walls. "
    f"Where it is shaded, the fit may be out by more than {fit.USABLE:g} m: add a pair there."
)


def write_page(
    folder: Path, name: str, picture: Image.Image, site: Site | None, pairs: Array
) -> Path:
    """It opens with these (n, 4) pairs, of which there may be none."""
    shown = pairs[:, 2:] if len(pairs) else np.zeros((1, 2))
    around = np.r_[shown.min(axis=0) - NO_MAP, shown.max(axis=0) + NO_MAP]
    given = {
        "picture": data_uri(picture),
        "size": picture.size,
        "map": _map(site.grid) if site else None,
        "area": (site.area if site else around).tolist(),
        "walls": walls_of(site).round(3).tolist(),
        "pairs": [{"pixel": pair[:2], "position": pair[2:]} for pair in pairs.tolist()],
        "rules": {key: value for key, value in vars(fit).items() if key.isupper()},
        "reach": REACH,
        "header": size_comment(picture.size),
        "columns": COLUMNS,
    }
    report = Report(folder, f"Calibrate {name}")
    report.markup(_text("page.html"))
    report.text(LEGEND)
    report.markup(f'<script id="given" type="application/json">{json.dumps(given)}</script>')
    report.markup(f"<script>{_text('fit.js')}{_text('page.js')}</script>")
    return report.save()


def walls_of(site: Site | None) -> Array:
    """The ends of their straight edges, (n, 2, 2)."""
    if not site:
        return np.empty((0, 2, 2))
    starts, spans = site.edges
    return as_xy(np.column_stack([starts, starts + spans]))


def _map(grid: Grid) -> dict[str, object]:
    """Its picture's first row is the grid's."""
    greys = np.select([grid.cells > OCCUPIED, grid.cells == UNKNOWN], [30, 205], 255)
    picture = Image.fromarray(greys.astype(np.uint8)).convert("P")
    size = [grid.resolution * side for side in picture.size]
    return {"picture": data_uri(picture), "origin": [*map(float, grid.origin)], "size": size}


def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
