"""Self-contained HTML reports. Text goes in through `Report`, which escapes it."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL.Image import Image

from dkoop_ros.files.text import FORMAT_VERSION
from dkoop_ros.tools.sim.site import Site

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2433; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem }
img { max-width: 100% } input[type=range] { width: min(34rem, 60%); vertical-align: middle }
label { white-space: nowrap; margin-right: .7rem } button { font: inherit; margin: .1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 15px }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #d5d9e2; text-align: left }
.panes { display: flex; flex-wrap: wrap; gap: 1rem } #plots { cursor: ew-resize }
.panes div { flex: 2 1 20rem; min-width: 0 } .panes div:first-child { flex: 3 1 24rem }
"""


@dataclass(frozen=True)
class Link:
    """A cell of a table that leads to another file."""

    text: str
    target: str

    def __str__(self) -> str:
        return self.text


def figure(
    rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes. It needs no screen."""
    page = Figure(figsize=(10, height), constrained_layout=True)
    return page, page.subplots(rows, columns, **options)


def draw_walls(axes: Any, site: Site | None) -> None:
    """Those of a map, if there is one, on a plot of the ground."""
    if site:
        starts, spans = site.edges
        lines = np.column_stack([starts, starts + spans, starts * np.nan]).ravel()
        axes.plot(lines.real, lines.imag, color="0.25", lw=1)


def plain(text: str) -> str:
    """A name as Matplotlib must get it, lest a pair of $ be read as mathematics."""
    return text.replace("$", r"\$")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps({"version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def text_table(rows: Sequence[Sequence[Any]]) -> str:
    """The same rows as `Report.table` takes, for a terminal."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class Report:
    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, rows: Sequence[Sequence[Any]]) -> None:
        """The first row is the header."""
        self._parts.append("<table>")
        for i, row in enumerate(rows):
            tag = "td" if i else "th"
            cells = "".join(f"<{tag}>{_html(value)}</{tag}>" for value in row)
            self._parts.append(f"<tr>{cells}</tr>")
        self._parts.append("</table>")

    def plot(self, page: Figure, name: str, keep: bool = False) -> None:
        """With `keep`, the figure is also saved beside the report, as name.png."""
        buffer = io.BytesIO()
        page.savefig(buffer, format="png", dpi=100)
        if keep:
            (self.folder / f"{name}.png").write_bytes(buffer.getvalue())
        self._parts.append(f'<p><img alt="{escape(name)}" src="{_uri(buffer)}"></p>')

    def markup(self, html: str) -> None:
        """As it is: the caller has escaped it."""
        self._parts.append(html)

    def save(self, name: str = "report.html") -> Path:
        path = self.folder / name
        path.write_text("\n".join(self._parts) + "\n</html>\n", encoding="utf-8", errors="replace")
        return path


def data_uri(picture: Image) -> str:
    buffer, kind = io.BytesIO(), "png" if picture.mode == "P" else "jpeg"  # a drawing, or footage
    picture.save(buffer, format=kind, compress_level=3, quality=80)
    return _uri(buffer, kind)


def _uri(picture: io.BytesIO, kind: str = "png") -> str:
    return f"data:image/{kind};base64," + base64.b64encode(picture.getvalue()).decode()


def _html(value: Any) -> str:
    text = escape(_cell(value))
    return f'<a href="{escape(value.target)}">{text}</a>' if isinstance(value, Link) else text


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return "-" if value is None else str(value)
