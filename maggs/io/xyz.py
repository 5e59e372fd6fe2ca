"""Reads extended XYZ. Each frame is first tidied into what ASE would have written, and then ASE parses it.

A frame is a line with the number of atoms, a comment line with keys such as Lattice= and Properties=, and a row for
each atom. A file that has been through a spreadsheet or an editor may have more: titles, quotes and blank lines.
"""

import io
import re
from itertools import islice
from typing import BinaryIO

from ase import Atoms

from maggs._files import FilePath
from maggs.io.ase_files import with_stated_charges
from maggs.io.frames import TIME, FrameLines, TextFrames, next_lines
from maggs.io.lammps import LAMMPS_UNITS
from maggs.io.spreadsheets import cells_of, is_number, plain_line, with_decimal_points
from maggs.io.text import first_lines, text_lines

_KEYS = re.compile(r"\b(lattice|properties)\s*=", re.IGNORECASE)
_LATTICE = re.compile(r'Lattice=\s*" *(?:[^\s"]+ +){8}[^\s"]+ *"')  # with nine fields between blanks
_PROPERTIES = re.compile(r'Properties=\s*"?([^\s"]+)')
_QUOTED_VALUE = re.compile(r'(?<!")="(?!")')  # a spreadsheet would have doubled that quote
_ATOM_COUNT = re.compile(r"(\d+)(\.0*)?(\s*#.*)?")
_LAMMPS_COMMENT = re.compile(r"\s*(Timestep=\d+ |Atoms\. Timestep: )")
_MOST_TITLE_LINES = 10  # above the first frame


def is_extended_xyz(path: FilePath) -> bool:
    """Whether Lattice= or Properties= stands where the first frame's comment line may be."""
    return any(_KEYS.search(line) for line in islice(text_lines(path), _MOST_TITLE_LINES + 2))


def is_xyz_of_lammps(path: FilePath) -> bool:
    """Whether LAMMPS wrote this XYZ file, so that its lengths are in the run's own units."""
    _, comment = first_lines(path, 2)
    return bool(_LAMMPS_COMMENT.match(comment))


class ExtendedXyz(TextFrames):
    """An extended XYZ file. `lammps_units` counts only if LAMMPS wrote it."""

    def __init__(self, path: FilePath, lammps_units: str | None) -> None:
        super().__init__(path)
        self.unit_style = lammps_units if is_xyz_of_lammps(self._readable) else None

    def _next_frame_lines(self, file: BinaryIO, is_first: bool) -> FrameLines | None:
        count = _read_atom_count(file, _MOST_TITLE_LINES if is_first else 0)
        if count is None:
            return None
        comment = file.readline()
        rows = next_lines(file, count)
        if rows and not comment.strip() and _KEYS.search(_plain(rows[0])):  # a blank line follows each line
            comment = rows[0]
            rows = rows[1:] + next_lines(file, 1)
        if rows and _is_row_of_titles(rows[0]):
            rows = rows[1:] + next_lines(file, 1)
        return FrameLines([comment], rows)

    def _parse(self, lines: FrameLines) -> Atoms:
        import ase.io  # slow to import

        rows = with_decimal_points([_plain(row) for row in lines.rows])
        comment = _tidy_comment(lines)
        _check_row_widths(rows, comment)
        text = "\n".join([str(len(rows)), comment, *rows, ""])
        try:
            atoms = ase.io.read(io.StringIO(text), format="extxyz")
        except KeyError as error:
            raise ValueError(f"the species must be chemical symbols, or X for none, got {error}") from None

        units = LAMMPS_UNITS[self.unit_style or "real"]  # Å and fs, as QUIP and GPUMD write
        atoms.positions *= units.length
        atoms.cell.array *= units.length
        for name in ("time", "Time"):
            if is_number(str(atoms.info.get(name))):
                atoms.info[TIME] = float(atoms.info[name]) * units.time
        return with_stated_charges(atoms)


def _read_atom_count(file: BinaryIO, most_titles: int) -> int | None:
    """Read a frame's first line, after at most so many lines of title. Return None at the end of the file."""
    for _ in range(1 + most_titles):
        try:
            (line,) = next_lines(file, 1)
        except EOFError:
            return None
        found = _ATOM_COUNT.fullmatch(_plain(line))
        if found:
            return int(found[1])
    raise ValueError(f"expected the number of atoms, got {_decode(line).strip()[:60]!r}")


def _is_row_of_titles(row: bytes) -> bool:
    """Whether a whole line holds no number, and so names the columns."""
    (text,) = with_decimal_points([_plain(row)])
    return not any(map(is_number, text.split())) and row.endswith(b"\n")


def _tidy_comment(lines: FrameLines) -> str:
    """The frame's comment line: not cut into cells, with its keys spelt as ASE does, and with decimal points."""
    comment = _decode(lines.head[0]).strip()
    rows_have_cells = bool(lines.rows) and len(cells_of(_decode(lines.rows[0]))) > 1
    if comment.startswith('"') or (rows_have_cells and not _QUOTED_VALUE.search(comment)):
        comment = " ".join(cells_of(comment))
    comment = comment.rstrip(",; \t")
    comment = _KEYS.sub(lambda key: f"{key[1].capitalize()}=", comment)
    return _LATTICE.sub(lambda lattice: with_decimal_points([lattice[0]])[0], comment)


def _check_row_widths(rows: list[str], comment: str) -> None:
    """Refuse a row that has more or fewer fields than Properties= lists, as name:type:width for each quantity."""
    found = _PROPERTIES.search(comment)
    if found is None:
        return
    properties = found[1]
    width = sum(map(int, properties.split(":")[2::3]))
    for row in rows:
        if len(row.split()) != width:
            raise ValueError(f"expected the {width} columns of {properties}, got {row[:80]!r}")


def _decode(line: bytes) -> str:
    return line.decode(errors="replace")


def _plain(line: bytes) -> str:
    return plain_line(_decode(line))
