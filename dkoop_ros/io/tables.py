"""Tables as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.io.text import MAX_TABLE_BYTES, read_text
from dkoop_ros.settings import MAX_COORDINATE

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def read_table(
    path: Path,
    columns: Sequence[str],
    text_columns: int = 0,
    aliases: Mapping[str, str] | None = None,
) -> list[tuple[int, list[Any]]]:
    """Each row's line number and values, in the order of `columns`.

    The first `text_columns` hold text, the others numbers. A header may reorder the columns and
    add more. Titles above the table, comments and empty rows are passed over.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), start=1)
        if line.strip(' \t,;|"') and not line.lstrip().startswith("#")
    ]
    delimiter = _delimiter([line for _, line in lines[-20:]], len(columns))
    order, width = list(range(len(columns))), len(columns)
    rows: list[tuple[int, list[Any]]] = []
    for number, line in lines:
        cells, place = _split(line, delimiter), f"{path}, line {number}"
        numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if numeric < len(columns) - text_columns:
            names = [_name(cell, aliases or {}) for cell in cells]
            if set(columns) <= set(names):
                if any(names.count(column) > 1 for column in columns):
                    raise InputError(f"{place}: the header names a column twice")
                order, width = [names.index(column) for column in columns], len(cells)
                continue
            if not rows and not numeric and len(set(names) & set(columns)) >= 2:
                missing = next(column for column in columns if column not in names)
                raise InputError(f"{place}: the header has no column {missing!r}")
            if not rows and numeric <= len(cells) / 2:  # a title, or a header in other words
                continue
        if not max(order) < len(cells) <= width:
            raise InputError(f"{place}: expected {', '.join(columns)}, found {len(cells)} values")
        values = [cells[i] for i in order]
        named = zip(columns[text_columns:], values[text_columns:], strict=True)
        rows.append((number, [*values[:text_columns], *(_number(v, c, place) for c, v in named)]))
    if not rows:
        raise InputError(f"{path}: no rows of {', '.join(columns)}")
    return rows


def _delimiter(lines: list[str], width: int) -> str:
    """The first separator that gives most lines enough cells. A comma may be a decimal mark."""
    for delimiter in ("\t", ";", "|", ",", " "):
        split = [_split(line, delimiter) for line in lines]
        tidy = [
            c for c in split if len(c) >= width and not re.fullmatch(r"[\d.+-]+ +[\d.+-]+", c[1])
        ]
        if 2 * len(tidy) >= len(lines):
            return delimiter
    return " "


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


def _name(cell: str, aliases: Mapping[str, str]) -> str:
    name = re.sub(r"[\s_-]+", "_", re.sub(r"[(\[].*", "", cell).strip().lower())
    return aliases.get(name, name)


def _number(cell: str, column: str, place: str) -> float:
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    if not abs(value) < MAX_COORDINATE:
        limit = f"a number of size under {MAX_COORDINATE:g}"
        raise InputError(f"{place}: {column} must be {limit}, not {cell[:40]!r}")
    return value
