"""Lines that a spreadsheet has saved, and tables that one will open."""

import csv
import re
from collections.abc import Iterable, Mapping

from maggs._files import FilePath, atomic_path

_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+|[+-]?\d{1,3}(\.\d{3})+,\d+")
_EMPTY_END = re.compile(r'(?:[,;\s]|(?<=[,;\t])"")+$')
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"""[\s=+\-@'"].*|[\d.,:/%-]+|[\d.]+e[+-]?\d+|true|false"""
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(-?\d+|(?<=\d...)|(?<=-...))",
    re.IGNORECASE | re.DOTALL,
)


def cells_of(line: str) -> list[str]:
    """The cells between semicolons, tabs or commas, without quotes. A line with none of them is one cell.

    Decimal commas become points, unless they stand bare between blanks, where they could also end a cell.
    """
    line = _EMPTY_END.sub("", line)
    bare = re.sub(r'"[^"]*"', "", line).strip(" ")
    if ";" in bare or "\t" in bare:
        delimiter = ";" if ";" in bare else "\t"
    elif "," in bare and not (re.search(r"\d,\d", bare) and re.search(r"[^,\s] +[^,\s]", bare) and "." not in bare):
        delimiter = ","
    elif line.lstrip().startswith('"') or ' "' in line:
        delimiter = " "
    else:
        return [line.strip()]
    return [with_point(cell.strip()) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def with_point(cell: str) -> str:
    if _GROUPED.fullmatch(cell):
        cell = cell.replace("," if cell.rfind(".") > cell.rfind(",") else ".", "")
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def plain_line(line: str) -> str:
    """With blanks between its fields."""
    return " ".join(cells_of(line)).strip() if '"' in line or "," in line or ";" in line else line.strip()


def with_points(lines: list[str]) -> list[str]:
    """Of plain lines. The commas that are left between digits are decimal ones, unless some number has a point."""
    if any(re.search(r"\d\.\d", line) for line in lines if not line.startswith(("#", "REMARK"))):
        return lines
    return [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines]


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def write_table(path: FilePath, columns: Mapping[str, Iterable[object]]) -> None:
    """As CSV. Text that a spreadsheet would take for something else gets a leading apostrophe."""
    rows = [columns, *zip(*columns.values(), strict=True)]
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell for cell in row]
            for row in rows
        )
