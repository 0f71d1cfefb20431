"""Tables as users, programs and spreadsheets save them."""

import contextlib
import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError, warn
from dkoop_ros.settings import MAX_COORDINATE

METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
PIXELS, FRAMES = "px", "frames"
_UNITS = {
    **{unit: unit for unit in (*METRES, *SECONDS, PIXELS, FRAMES)},
    **dict.fromkeys(("metres", "meters"), "m"),
    **dict.fromkeys(("centimetres", "centimeters"), "cm"),
    **dict.fromkeys(("millimetres", "millimeters"), "mm"),
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("pixel", "pixels"), PIXELS),
    **{"feet": "ft", "µs": "us", "frame": FRAMES},
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sums?|means?|averages?|avg)\W*", re.IGNORECASE)
FEWEST_SUMMED = 10  # rows, under which a sum may well be chance
_TWO_NUMBERS = re.compile(r"[\d.+-]+\s+[\d.+-]+")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%)")  # but not a spreadsheet's #DIV/0!


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""  # one that is known, if any

    @classmethod
    def parse(cls, title: str) -> "Column":
        """From a title such as `Pos X`, `x (mm)`, `x/cm` or `time_s`."""
        title, bracket, unit = title.lower().replace("[", "(").partition("(")
        words = re.split(r"[\s_/-]+", title.strip())
        if not bracket and len(words) > 1 and words[-1] in _UNITS:
            unit = words.pop()
        return cls("_".join(words), _UNITS.get(unit.strip(" )]"), ""))


def parse_columns(titles: Sequence[str], aliases: Mapping[str, str]) -> list[Column]:
    """Each name goes to the column that has it, or else to the one with its first alias."""
    columns = list(map(Column.parse, titles))
    for alias, name in aliases.items():
        if all(column.name != name for column in columns):
            columns = [Column(name, c.unit) if c.name == alias else c for c in columns]
    return columns


@dataclass
class Table:
    """The rows under one header. Without a header, it has no columns."""

    path: Path
    columns: list[Column] = field(default_factory=list)
    line: int = 0  # of the header
    lines: list[int] = field(default_factory=list)  # of the rows
    rows: list[list[str]] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def require(self, names: Sequence[str]) -> None:
        """Raises InputError unless every row has these columns. They are the default header."""
        self.columns = self.columns or list(map(Column, names))
        fewest = 1 + max(map(self._index, names))
        for line, cells in zip(self.lines, self.rows, strict=True):
            if not fewest <= len(cells) <= len(self.columns):
                found = f"expected {', '.join(names)}, found {len(cells)} values"
                raise InputError(f"{self.path}, line {line}: {found}")

    def keep(self, which: Array) -> None:
        self.lines = [line for line, kept in zip(self.lines, which, strict=True) if kept]
        self.rows = [row for row, kept in zip(self.rows, which, strict=True) if kept]

    def unit(self, name: str) -> str:
        return self.columns[self._index(name)].unit

    def texts(self, name: str) -> list[str]:
        """Empty where a row ends early, or the table has no such column."""
        if name not in self:
            return [""] * len(self.rows)
        index = self._index(name)
        return [cells[index] if index < len(cells) else "" for cells in self.rows]

    def holds_numbers(self, name: str) -> bool:
        return name in self and all(map(_NUMBER.fullmatch, self.texts(name)))

    def numbers(self, name: str, limit: float = MAX_COORDINATE) -> Array:
        """As they are written, in whatever unit."""
        cells = self.texts(name)
        values = np.array(
            [float(c.replace(",", ".")) if _NUMBER.fullmatch(c) else math.nan for c in cells]
        )
        for row in np.flatnonzero(~(np.abs(values) < limit)):
            fault = f"{name} must be a number of size under {limit:g}, not {cells[row][:40]!r}"
            raise InputError(f"{self.path}, line {self.lines[row]}: {fault}")
        return values

    def quantities(self, *names: str) -> Array:
        """(rows, names), in metres or seconds. A unit after one name holds for those without."""
        units = [self.unit(name) for name in names]
        units = [unit or max(units) for unit in units]
        if PIXELS in units:
            raise InputError(f"{self.path}, line {self.line}: {names[0]} must not be in pixels")
        factors = [{**METRES, **SECONDS}.get(unit, 1.0) for unit in units]
        return np.column_stack([self.numbers(name) for name in names]) * factors

    def _index(self, name: str) -> int:
        names = [column.name for column in self.columns]
        if names.count(name) != 1:
            fault = "two columns" if name in names else "no column"
            raise InputError(f"{self.path}, line {self.line}: the header has {fault} {name!r}")
        return names.index(name)


def parse_tables(
    path: Path,
    text: str,
    usual: Sequence[str],
    aliases: Mapping[str, str],
    first_number: int = 0,
) -> list[Table]:
    """The tables in a file's text. Titles above them, comments and empty rows are passed over.

    `usual` names the columns of a row that has no header, of which `first_number` is the first
    that holds a number. A header is known by those names and their aliases, in a comment too.
    """
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    last = [line for _, line in lines[-200:] if not _COMMENT.match(line)][-20:]
    delimiter = _delimiter(last, len(usual))
    width = max((len(_split(line, delimiter)) for line in last[-3:]), default=0)
    known, tables = {*usual, *aliases.values()}, [Table(path)]

    def header(titles: list[str], loosely: bool) -> list[Column]:
        """A loose one is in a comment or split in a way of its own, and must fit well."""
        columns = parse_columns(titles, aliases)
        named = len(known.intersection(column.name for column in columns))
        if loosely:
            fits = named >= len(usual) and len(columns) <= width
            return columns + [Column("")] * (width - len(columns)) if fits else []
        return columns if named >= len(usual) or 2 <= named <= len(columns) <= len(usual) else []

    for number, line in lines:
        table, comment = tables[-1], _COMMENT.match(line)
        cells = [] if comment else _split(line, delimiter)
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        begun = table.rows or len(tables) > 1
        if not any(numeric):
            titles = _split(_attach_units(line), delimiter)
            columns = [] if comment else header(titles, loosely=False)
            if columns := columns or ([] if begun else header(split_titles(line), loosely=True)):
                tables.append(Table(path, columns, number))
                continue
            if comment or not any(each.rows for each in tables):
                continue
        as_usual = any(numeric[first_number : first_number + 1]) and len(cells) == len(usual)
        as_the_last = sum(numeric) >= 3 and len(cells) == width
        if begun or as_usual or as_the_last or 2 * sum(numeric) > len(cells):
            table.lines.append(number)
            table.rows.append(cells)
    for table in tables:
        while len(table.rows) > 1 and _is_summary(table.rows):
            warn(f"{path}, line {table.lines.pop()}: a row of totals is left out")
            table.rows.pop()
    if not any(table.rows for table in tables):
        raise InputError(f"{path}: no rows of {', '.join(usual)}")
    return [table for table in tables if table.rows]


def _is_summary(rows: list[list[str]]) -> bool:
    """Whether the last row says so, or holds the sums of two columns of several others."""
    *others, last = rows
    if any(map(_SUMMARY.fullmatch, last)):
        return True
    sums = 0
    for index, cell in enumerate(last if len(others) >= FEWEST_SUMMED else ()):
        if _NUMBER.fullmatch(cell) and (total := float(cell.replace(",", "."))):
            with contextlib.suppress(ValueError, IndexError):  # then it is no column of numbers
                values = np.array([float(row[index].replace(",", ".")) for row in others])
                decimals = len(re.split("[.,]", cell + ".")[1])
                rounding = 0.51 * 10.0**-decimals * bool((values % 1).any()) + 1e-4 * abs(total)
                if abs(values.sum() - total) <= rounding and np.count_nonzero(values) > 2:
                    sums += 1
    return sums >= 2


def split_titles(line: str) -> list[str]:
    """The names in a line such as `# columns: id, frame, x (mm), y (mm)`."""
    line = _attach_units(re.sub(r"^[\s#%]*([^:]*:)?", "", line)).strip()
    return re.split(r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", line) else r"\s+", line)


def _attach_units(line: str) -> str:
    return re.sub(r" +(?=[(\[])", "", line)


def _delimiter(lines: list[str], width: int) -> str:
    """The first separator that gives the most cells, up to `width`. Commas may be decimal marks."""

    def cells_given(delimiter: str) -> int:
        split = (_split(line, delimiter) for line in lines)
        return sum(
            min(len(cells), width) for cells in split if not any(map(_TWO_NUMBERS.fullmatch, cells))
        )

    return max("\t;|, ", key=cells_given)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
