"""Reads a list of charges."""

import re

import numpy as np

from maggs._files import FilePath
from maggs._types import Array
from maggs.io.spreadsheets import cells_of, is_number, with_point
from maggs.io.text import read_lines

_TITLE = re.compile(r"(partial[ _]?|initial[ _]?)?(charges?|q)(\W.*|_e)?", re.IGNORECASE)


def read_charges(path: FilePath) -> Array:
    """One number a line, or the column of a table whose title is charge or q. Titles and # comments are skipped."""
    lines = {number: line.partition("#")[0].rstrip(" \t,;") for number, line in enumerate(read_lines(path), 1)}
    lines = {number: line for number, line in lines.items() if any(cells_of(line))}
    column, width = 0, 1
    for number, line in list(lines.items()):
        titles = _fields(line)
        if re.match(r"[+-]?\.?\d|nan$|inf$", titles[0], re.IGNORECASE) or (width > 1 and _is_row(line, column, width)):
            break
        named = [place for place, title in enumerate(titles) if _TITLE.fullmatch(title)]
        column, width = (named[0], len(titles)) if len(named) == 1 else (0, 1)
        del lines[number]
    if not lines:
        raise ValueError(f"{path} must hold charges, one a line, got no number")
    if _has_decimal_commas(list(lines.values())) and width == 1:
        lines = {number: with_point(line.strip()) for number, line in lines.items()}
    if len(_fields(next(iter(lines.values())))) == 1:  # what stood above was a sentence
        column, width = 0, 1
    for number, line in lines.items():
        if not _is_row(line, column, width) or not np.isfinite(float(_fields(line)[column])):
            raise ValueError(
                f"{path}, line {number}: expected one charge, such as -0.834, or a table with a column titled "
                f"'charge', got {line[:60]!r}"
            )
    return np.array([float(_fields(line)[column]) for line in lines.values()])


def _fields(line: str) -> list[str]:
    cells = cells_of(line)
    cells = cells[0].split() if len(cells) == 1 else cells
    return [cell.lstrip("'") for cell in cells[next(place for place, cell in enumerate(cells) if cell) :]]


def _is_row(line: str, column: int, width: int) -> bool:
    fields = _fields(line)
    return column < len(fields) <= width and is_number(fields[column])


def _has_decimal_commas(lines: list[str]) -> bool:
    """Rows of an index and a whole charge look the same, but count up."""
    wholes = [line.partition(",")[0].strip() for line in lines]
    counts_up = len(lines) > 1 and wholes in ([str(n + first) for n in range(len(lines))] for first in (0, 1))
    return not counts_up and not any("." in line for line in lines)
