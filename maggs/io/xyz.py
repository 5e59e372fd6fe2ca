"""Extended XYZ. ASE reads each frame, once it is as ASE would have written it."""

import io
import re
from itertools import islice
from typing import BinaryIO

from ase import Atoms

from maggs._files import FilePath
from maggs.io.ase_files import with_stated_charges
from maggs.io.frames import TIME, Block, TextFrames, next_lines
from maggs.io.lammps import LAMMPS_UNITS
from maggs.io.spreadsheets import cells_of, is_number, plain_line, with_points
from maggs.io.text import text_lines

_KEYS = re.compile(r"\b(lattice|properties)\s*=", re.IGNORECASE)
_NINE_FIELDS = re.compile(r'Lattice=\s*" *(?:[^\s"]+ +){8}[^\s"]+ *"')
_MOST_TITLES = 10  # lines


def is_extended_xyz(path: FilePath) -> bool:
    return any(_KEYS.search(line) for line in islice(text_lines(path), _MOST_TITLES + 2))


def is_xyz_of_lammps(path: FilePath) -> bool:
    """Its lengths are in the run's own units."""
    return any(re.match(r"\s*(Timestep=\d+ |Atoms\. Timestep: )", line) for line in islice(text_lines(path), 1, 2))


class ExtendedXyz(TextFrames):
    def __init__(self, path: FilePath, lammps_units: str | None) -> None:
        super().__init__(path)
        self.unit_style = lammps_units if is_xyz_of_lammps(self._readable) else None

    def _next_block(self, file: BinaryIO, is_first: bool) -> Block | None:
        for _ in range(1 + _MOST_TITLES * is_first):
            try:
                (line,) = next_lines(file, 1)
            except EOFError:
                return None
            if found := re.fullmatch(r"(\d+)(\.0*)?(\s*#.*)?", _plain(line)):
                break
        else:
            raise ValueError(f"expected the number of atoms, got {line.decode(errors='replace').strip()[:60]!r}")
        count, comment = int(found[1]), file.readline()
        rows = next_lines(file, count)
        if rows and not comment.strip() and _KEYS.search(_plain(rows[0])):  # a blank line after each line
            comment, rows = rows[0], rows[1:] + next_lines(file, 1)
        if (
            rows and not any(map(is_number, with_points([_plain(rows[0])])[0].split())) and rows[0].endswith(b"\n")
        ):  # the columns' titles
            rows = rows[1:] + next_lines(file, 1)
        return Block([comment], rows)

    def _parse(self, block: Block) -> Atoms:
        import ase.io  # slow to import

        rows, comment = with_points([_plain(row) for row in block.rows]), block.head[0].decode(errors="replace").strip()
        has_cells = bool(rows) and len(cells_of(block.rows[0].decode(errors="replace"))) > 1
        if comment.startswith('"') or (has_cells and not re.search(r'(?<!")="(?!")', comment)):
            comment = " ".join(cells_of(comment))
        comment = _KEYS.sub(lambda key: f"{key[1].capitalize()}=", comment.rstrip(",; \t"))
        comment = _NINE_FIELDS.sub(lambda cell: with_points([cell[0]])[0], comment)
        if columns := re.search(r'Properties=\s*"?([^\s"]+)', comment):
            width = sum(map(int, columns[1].split(":")[2::3]))
            for row in (row for row in rows if len(row.split()) != width):
                raise ValueError(f"expected the {width} columns of {columns[1]}, got {row[:80]!r}")
        try:
            atoms = ase.io.read(io.StringIO("\n".join([str(len(rows)), comment, *rows, ""])), format="extxyz")
        except KeyError as error:
            raise ValueError(f"the species must be chemical symbols, or X for none, got {error}") from None
        units = LAMMPS_UNITS[self.unit_style or "real"]  # Å and fs, as QUIP and GPUMD write
        atoms.positions *= units.length
        atoms.cell.array *= units.length
        for name in ("time", "Time"):
            if is_number(str(atoms.info.get(name))):
                atoms.info[TIME] = float(atoms.info[name]) * units.time
        return with_stated_charges(atoms)


def _plain(line: bytes) -> str:
    return plain_line(line.decode(errors="replace"))
