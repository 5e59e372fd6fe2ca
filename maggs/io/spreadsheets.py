"""Reads lines that a spreadsheet has saved, and writes tables that one will open."""

import csv
import re
from collections.abc import Iterable, Mapping

from maggs._files import FilePath, atomic_path

_WITH_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")  # -0,834
_WITH_THOUSANDS = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+|[+-]?\d{1,3}(\.\d{3})+,\d+")  # 1,234.5 or 1.234,5
_EMPTY_LAST_CELLS = re.compile(r'(?:[,;\s]|(?<=[,;\t])"")+$')
# What a spreadsheet would not take for text.
_NOT_TEXT = re.compile(
    r"""[\s=+\-@'"].*"""  # a formula, or a start that it would drop
    r"|[\d.,:/%-]+|[\d.]+e[+-]?\d+"  # a number, or a date or time in digits
    r"|true|false"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(-?\d+|(?<=\d...)|(?<=-...))",  # a date, such as SEP2
    re.IGNORECASE | re.DOTALL,
)


def cells_of(line: str) -> list[str]:
    """The cells between semicolons, tabs or commas, without quotes. A line with none of them is one cell.

    Decimal commas become points, unless they stand bare between blanks, where they could also end a cell.
    """
    line = _EMPTY_LAST_CELLS.sub("", line)
    delimiter = _delimiter_of(line)
    if delimiter is None:
        return [line.strip()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [with_decimal_point(cell.strip()) for cell in cells]


def _delimiter_of(line: str) -> str | None:
    """The character between a line's cells, or None if it is one cell. Blanks count only where there are quotes."""
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    if ";" in unquoted:
        return ";"
    if "\t" in unquoted:
        return "\t"
    if "," in unquoted and not _has_decimal_commas_between_blanks(unquoted):
        return ","
    if line.lstrip().startswith('"') or ' "' in line:
        return " "
    return None


def _has_decimal_commas_between_blanks(text: str) -> bool:
    """Whether the text is like "1,5 2,5": with a comma between digits, blanks between fields, and no point."""
    return bool(re.search(r"\d,\d", text) and re.search(r"[^,\s] +[^,\s]", text) and "." not in text)


def with_decimal_point(cell: str) -> str:
    """Write a number with a decimal point, and without marks between its thousands. Other text stays as it is."""
    if _WITH_THOUSANDS.fullmatch(cell):
        thousands_mark = "," if cell.rfind(".") > cell.rfind(",") else "."
        cell = cell.replace(thousands_mark, "")
    return cell.replace(",", ".") if _WITH_DECIMAL_COMMA.fullmatch(cell) else cell


def plain_line(line: str) -> str:
    """The line with blanks between its fields, in place of a spreadsheet's quotes, commas and semicolons."""
    if '"' in line or "," in line or ";" in line:
        return " ".join(cells_of(line)).strip()
    return line.strip()


def with_decimal_points(lines: list[str]) -> list[str]:
    """Turn the commas that `plain_line` has left between digits into points.

    They are decimal commas, unless some number outside the comments has a point. Then the lines stay as they are.
    """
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
    """Write columns under their titles as CSV.

    Text that a spreadsheet would take for something else gets a leading apostrophe.
    """
    titles = list(columns)
    rows = list(zip(*columns.values(), strict=True))
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in (titles, *rows):
            writer.writerow([_marked_as_text(cell) for cell in row])


def _marked_as_text(cell: object) -> object:
    if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell):
        return f"'{cell}"
    return cell
