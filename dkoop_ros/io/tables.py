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
_TWO_NUMBERS = re.compile(r"[\d.+-]+\s+[\d.+-]+")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!


def read_table(
    path: Path,
    columns: Sequence[str],
    text_columns: int = 0,
    aliases: Mapping[str, str] | None = None,
    optional: Sequence[str] = (),
) -> list[tuple[int, list[Any]]]:
    """Each row's line number and values, in the order of `columns` and then of `optional`.

    The first `text_columns` hold text, the others numbers. A header may reorder the columns and
    add more. Optional ones need a header, hold text, and are empty where they are missing.
    Titles above the table, comments and empty rows are passed over.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), start=1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    delimiter = _delimiter([line for _, line in lines[-20:]], len(columns))
    order, width, begun = list(range(len(columns))), len(columns), False
    extras: dict[str, int] = {}
    rows: list[tuple[int, list[Any]]] = []
    for number, line in lines:
        cells, place = _split(line, delimiter), f"{path}, line {number}"
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not any(numeric):
            names = [_name(cell, aliases or {}) for cell in cells]
            if len(set(names) & set(columns)) >= 2 and (
                len(names) <= width or set(columns) <= set(names)
            ):
                order, width, begun = _order(names, columns, place), len(cells), True
                present = [column for column in optional if column in names]
                extras = dict(zip(present, _order(names, present, place), strict=True))
                continue
        shaped_as_a_row = any(numeric[text_columns : text_columns + 1]) and len(cells) == width
        title = not begun and not shaped_as_a_row and 2 * sum(numeric) <= len(cells)
        if title or not (rows or any(numeric)):
            continue
        if not max(order) < len(cells) <= width:
            raise InputError(f"{place}: expected {', '.join(columns)}, found {len(cells)} values")
        values, begun = [cells[i] for i in order], True
        named = zip(columns[text_columns:], values[text_columns:], strict=True)
        numbers = [_number(value, column, place) for column, value in named]
        given = {column: cells[i] for column, i in extras.items() if i < len(cells)}
        rows.append(
            (number, [*values[:text_columns], *numbers, *(given.get(c, "") for c in optional)])
        )
    if not rows:
        raise InputError(f"{path}: no rows of {', '.join(columns)}")
    return rows


def _order(names: list[str], columns: Sequence[str], place: str) -> list[int]:
    for column in columns:
        if names.count(column) != 1:
            fault = "two columns" if column in names else "no column"
            raise InputError(f"{place}: the header has {fault} {column!r}")
    return [names.index(column) for column in columns]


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


def _name(cell: str, aliases: Mapping[str, str]) -> str:
    name = re.sub(r"[\s_-]+", "_", re.sub(r"[(\[].*", "", cell).strip().lower())
    return aliases.get(name, name)


def _number(cell: str, column: str, place: str) -> float:
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    if not abs(value) < MAX_COORDINATE:
        limit = f"a number of size under {MAX_COORDINATE:g}"
        raise InputError(f"{place}: {column} must be {limit}, not {cell[:40]!r}")
    return value
