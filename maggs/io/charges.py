"""Reads a list of charges."""

import re

import numpy as np

from maggs._files import FilePath
from maggs._types import Array
from maggs.io.spreadsheets import cells_of, is_number, with_point
from maggs.io.text import read_lines

_TITLE = re.compile(r"(partial[ _]?|initial[ _]?)?(charges?|q)(\W.*|_e)?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(e|a\.?u\.?)[)\]]?", re.IGNORECASE)
_TOTAL = re.compile(r"(total|sum|net)( charge)?:?", re.IGNORECASE)
_NUMERAL = re.compile(r"[+-]?\.?\d|nan$|inf$", re.IGNORECASE)

Lines = dict[int, str]


def read_charges(path: FilePath) -> Array:
    """One number a line, or the column of a table whose title is charge or q.

    Titles, a row of units, a last row of totals and # comments are skipped.
    """
    lines = {number: line.partition("#")[0].rstrip(" \t,;") for number, line in enumerate(read_lines(path), 1)}
    lines = {number: line for number, line in lines.items() if any(cells_of(line))}
    if lines and _TOTAL.fullmatch(_filled(lines[max(lines)])[0]):
        del lines[max(lines)]
    cells = _titled_column(lines) or _only_column(lines)
    if not cells:
        raise ValueError(f"{path} must hold charges, one a line, got no number")
    for number, cell in cells.items():
        if not is_number(cell) or not np.isfinite(float(cell)):
            raise ValueError(
                f"{path}, line {number}: expected one charge, such as -0.834, or a table with a column titled "
                f"'charge', got {lines[number][:60]!r}"
            )
    return np.array([float(cell) for cell in cells.values()])


def _titled_column(lines: Lines) -> Lines:
    """The cells under the title of a table with several columns. A row that does not fit gives an empty one."""
    header, column, width = 0, 0, 0
    for number, line in lines.items():
        titles = _fields(line)
        if _NUMERAL.match(_filled(line)[0]) or (column < min(width, len(titles)) and is_number(titles[column])):
            break
        named = [place for place, title in enumerate(titles) if _TITLE.fullmatch(title)]
        if len(named) == 1:
            header, column, width = number, named[0], len(titles)
    rows = {number: _fields(line) for number, line in lines.items() if number > header}
    if width < 2 or not rows or _is_sentence(lines[header], [lines[number].strip() for number in rows]):
        return {}
    cells = {number: row[column] if column < len(row) <= width else "" for number, row in rows.items()}
    if _UNIT.fullmatch(cells[min(cells)]):
        del cells[min(cells)]
    return cells


def _is_sentence(title: str, below: list[str]) -> bool:
    """Whether a line with the word "charge" stands over one column of numbers, and not over a table."""
    below = [line for line in below if any(map(is_number, _filled(line)))]
    if below and all(is_number(with_point(line)) for line in below) and _has_decimal_commas(below):
        return len(cells_of(title)) != 2 or any("," not in line or line.startswith("-0,") for line in below)
    return not below or len(_filled(below[-1])) == 1


def _only_column(lines: Lines) -> Lines:
    """The lines below all titles."""
    first = next((number for number, line in lines.items() if _NUMERAL.match(_filled(line)[0])), np.inf)
    lines = {number: line for number, line in lines.items() if number >= first}
    if _has_decimal_commas(list(lines.values())):
        lines = {number: with_point(line.strip()) for number, line in lines.items()}
    return {number: " ".join(_filled(line)) for number, line in lines.items()}


def _fields(line: str) -> list[str]:
    cells = cells_of(line)
    return [cell.lstrip("'") for cell in (cells[0].split() if len(cells) == 1 else cells)]


def _filled(line: str) -> list[str]:
    return [cell for cell in _fields(line) if cell] or [""]


def _has_decimal_commas(lines: list[str]) -> bool:
    """Rows of an index and a whole charge look the same, but count up."""
    wholes = [line.partition(",")[0].strip() for line in lines]
    counts_up = len(lines) > 1 and wholes in ([str(n + first) for n in range(len(lines))] for first in (0, 1))
    return not counts_up and not any("." in line for line in lines)
