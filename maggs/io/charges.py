"""Reads a list of charges, from a plain file or from a table that a spreadsheet has saved."""

import re
from typing import NamedTuple

import numpy as np

from maggs._files import FilePath
from maggs._types import Array
from maggs.io.spreadsheets import cells_of, is_number, with_decimal_point
from maggs.io.text import read_lines

_CHARGE_TITLE = re.compile(r"(partial[ _]?|initial[ _]?)?(charges?|q)(\W.*|_e)?", re.IGNORECASE)  # "q", "Charge (e)"
_CHARGE_UNIT = re.compile(r"[(\[]?(e|a\.?u\.?)[)\]]?", re.IGNORECASE)  # "e", "[a.u.]"
_TOTAL_LABEL = re.compile(r"(total|sum|net)( charge)?:?", re.IGNORECASE)
_START_OF_NUMBER = re.compile(r"[+-]?\.?\d|nan$|inf$", re.IGNORECASE)

_ByLine = dict[int, str]  # text, by the number of its line in the file, from 1


class _ChargeColumn(NamedTuple):
    """Where a table has its charges."""

    title_line: int  # the number of the line with the titles
    position: int  # among the columns, from 0
    table_width: int  # the number of titles


def read_charges(path: FilePath) -> Array:
    """Read one number a line, or the column of a table whose title is charge or q.

    Titles, a row of units, a last row of totals and # comments are skipped.
    """
    lines = _lines_with_content(path)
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


def _lines_with_content(path: FilePath) -> _ByLine:
    """The file's lines, without comments, empty rows and a last row of totals."""
    lines = {}
    for number, line in enumerate(read_lines(path), 1):
        content = line.partition("#")[0].rstrip(" \t,;")
        if any(cells_of(content)):
            lines[number] = content
    if lines:
        last = max(lines)
        if _TOTAL_LABEL.fullmatch(_filled_fields(lines[last])[0]):
            del lines[last]
    return lines


def _titled_column(lines: _ByLine) -> _ByLine:
    """The cells under the charges' title in a table with several columns, or nothing if there is no such table.

    A row that does not fit the titles gives an empty cell.
    """
    column = _find_charge_column(lines)
    if column is None or column.table_width < 2:
        return {}
    rows = {number: line for number, line in lines.items() if number > column.title_line}
    if not rows or _is_sentence(lines[column.title_line], [line.strip() for line in rows.values()]):
        return {}
    cells = {}
    for number, line in rows.items():
        fields = _fields(line)
        fits = column.position < len(fields) <= column.table_width
        cells[number] = fields[column.position] if fits else ""
    first = min(cells)
    if _CHARGE_UNIT.fullmatch(cells[first]):
        del cells[first]
    return cells


def _find_charge_column(lines: _ByLine) -> _ChargeColumn | None:
    """Find the last line above the numbers in which exactly one field is a title for charges."""
    column = None
    for number, line in lines.items():
        fields = _fields(line)
        if _starts_with_number(line):
            break
        if column is not None and column.position < len(fields) and is_number(fields[column.position]):
            break
        positions = [position for position, field in enumerate(fields) if _CHARGE_TITLE.fullmatch(field)]
        if len(positions) == 1:
            column = _ChargeColumn(number, positions[0], len(fields))
    return column


def _is_sentence(title: str, below: list[str]) -> bool:
    """Whether a line with the word "charge" stands over one column of numbers, and not over a table."""
    rows = [line for line in below if any(map(is_number, _filled_fields(line)))]
    if not rows:
        return True
    if all(is_number(with_decimal_point(row)) for row in rows) and _has_decimal_commas(rows):
        # A row such as "1,5" is one number or two cells. It is two only under two titles, and if all rows can be.
        has_two_titles = len(cells_of(title)) == 2
        has_lone_number = any("," not in row or row.startswith("-0,") for row in rows)
        return not has_two_titles or has_lone_number
    return len(_filled_fields(rows[-1])) == 1


def _only_column(lines: _ByLine) -> _ByLine:
    """The text of each line from the first that starts with a number. Those above it are titles."""
    rows: _ByLine = {}
    for number, line in lines.items():
        if rows or _starts_with_number(line):
            rows[number] = line
    if _has_decimal_commas(list(rows.values())):
        rows = {number: with_decimal_point(line.strip()) for number, line in rows.items()}
    return {number: " ".join(_filled_fields(line)) for number, line in rows.items()}


def _fields(line: str) -> list[str]:
    """A line's cells, or its words if it is one cell; without the apostrophe by which a spreadsheet marks text."""
    cells = cells_of(line)
    if len(cells) == 1:
        cells = cells[0].split()
    return [cell.lstrip("'") for cell in cells]


def _filled_fields(line: str) -> list[str]:
    """The fields that are not empty. A line without any gives one empty field, so that there is always a first."""
    return [field for field in _fields(line) if field] or [""]


def _starts_with_number(line: str) -> bool:
    return bool(_START_OF_NUMBER.match(_filled_fields(line)[0]))


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether any commas in these lines are decimal ones.

    They are not if some number has a point. Rows of an index and a whole charge look the same too, but count up.
    """
    if any("." in line for line in lines):
        return False
    before_commas = [line.partition(",")[0].strip() for line in lines]
    indices = [str(index) for index in range(len(lines) + 1)]
    counts_up = len(lines) > 1 and before_commas in (indices[:-1], indices[1:])  # from 0, or from 1
    return not counts_up
