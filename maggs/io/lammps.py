"""What LAMMPS's files say of themselves: units, atom styles, and the frames of a dump."""

import re
from collections.abc import Iterable
from itertools import islice, takewhile
from typing import BinaryIO, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.data import atomic_numbers

from maggs._checks import one_of
from maggs._files import FilePath
from maggs._types import Array
from maggs.io.frames import TIME, TYPES, FrameLines, TextFrames, next_lines
from maggs.io.spreadsheets import is_number
from maggs.io.text import first_lines, text_lines

STEP = "maggs_step"  # the key in `Atoms.info` of a dump's step number


class LammpsUnits(NamedTuple):
    """The sizes of the units in one of LAMMPS's unit styles."""

    length: float  # Å
    charge: float  # e
    time: float  # ps
    timestep: float  # LAMMPS's default, in ps


# From the manual's pages for `units` and `timestep`. Reduced units have no size, and are taken as they are.
LAMMPS_UNITS = {
    "real": LammpsUnits(1.0, 1.0, 1e-3, 1e-3),
    "metal": LammpsUnits(1.0, 1.0, 1.0, 1e-3),
    "nano": LammpsUnits(10.0, 1.0, 1e3, 0.45),
    "micro": LammpsUnits(1e4, 1e-12 * units.C, 1e6, 2e6),
    "si": LammpsUnits(1e10, units.C, 1e12, 1e4),
    "cgs": LammpsUnits(1e8, units.C / 2.99792458e9, 1e12, 1e4),
    "electron": LammpsUnits(units.Bohr, 1.0, 1e-3, 1e-6),
    "lj": LammpsUnits(1.0, 1.0, 1.0, 0.005),
}
# From its page for `read_data`, with MDAnalysis's names for the columns that matter.
_ATOM_STYLES = {
    "full": "id resid type charge x y z",
    "amoeba": "id resid type charge x y z",
    "electron": "id type charge _ _ x y z",
    "sphere": "id type _ _ x y z",
    "ellipsoid": "id type _ _ x y z",
    **dict.fromkeys(("charge", "dipole", "dielectric"), "id type charge x y z"),
    **dict.fromkeys(("atomic", "hybrid"), "id type x y z"),
    **dict.fromkeys(("bond", "angle", "molecular"), "id resid type x y z"),
}
_MDANALYSIS_COLUMN_NAMES = {"q": "charge", "mol": "resid"}

_UNITS_IN_TITLE = re.compile(rf"\bunits\s*[=:]?\s*({'|'.join(LAMMPS_UNITS)})\b")
_NO_ATOM_TYPE = re.compile(r"0|-\d+|[-+]?\d*\.\d*(e.*)?")  # zero, a negative number, or one with a point
_BOX_VECTORS = ("avec", "bvec", "cvec")
_LINES_TO_GUESS_FROM = 1000
_COORDINATE_SUFFIXES = ("", "s", "u", "su")  # of a dump's x, y and z: s for scaled, and u for unwrapped
# A dump's further columns: the title, the name in `Atoms.arrays`, and the type.
_OTHER_COLUMNS = (("type", TYPES, str), ("mol", "residuenumbers", int), ("mass", "masses", float))


class DataHeader(NamedTuple):
    """What a data file says of its own layout. What it does not say is None."""

    units: str | None  # the unit style, such as "real"
    columns: str | None  # of its atoms, with MDAnalysis's names, such as "id type charge x y z"


def atom_columns(style: str) -> str:
    """The columns of a data file's atoms, with MDAnalysis's names. `style` is an atom style, or the columns."""
    words = style.split()
    if len(words) > 1:
        return " ".join(_MDANALYSIS_COLUMN_NAMES.get(word, word) for word in words)
    return _ATOM_STYLES[one_of("atom_style", style.strip(), _ATOM_STYLES)]


def read_data_header(path: FilePath) -> DataHeader:
    """Find a data file's unit style in its first line, and its atom style in the comment after "Atoms"."""
    lines = text_lines(path)
    stated_units = _UNITS_IN_TITLE.search(next(lines, ""))
    heading = next(filter(_is_atoms_heading, lines), "")
    comment = heading.partition("#")[2].strip()
    style = re.split(r"[/\s]", comment)[0]  # without an accelerator's suffix, or a hybrid's styles
    if style not in _ATOM_STYLES and _has_charges_in_third_column(islice(lines, _LINES_TO_GUESS_FROM)):
        style = "charge"
    return DataHeader(stated_units[1] if stated_units else None, _ATOM_STYLES.get(style))


def read_general_box(path: FilePath) -> Array | None:
    """The vectors (3, 3) of a data file's general triclinic box, as rows in its own units. None for any other box."""
    vectors = np.eye(3)  # LAMMPS's defaults
    is_general = False
    for line in takewhile(lambda line: not _is_atoms_heading(line), islice(text_lines(path), 1, None)):
        *numbers, name = line.partition("#")[0].split() or [""]
        if name in _BOX_VECTORS:
            if len(numbers) != 3 or not all(map(is_number, numbers)):
                raise ValueError(f"{path} must have three numbers before {name}, got {line.strip()[:60]!r}")
            vectors[_BOX_VECTORS.index(name)] = numbers
            is_general = True
    return vectors if is_general else None


def _is_atoms_heading(line: str) -> bool:
    return line.split()[:1] == ["Atoms"] or line.startswith("Atoms#")


def _has_charges_in_third_column(lines: Iterable[str]) -> bool:
    """Whether the lines after "Atoms" are in the style "charge".

    Two styles have six columns, or nine with image flags. The third is a type, which counts from 1, or else a charge.
    """
    rows = []
    for line in lines:
        fields = line.partition("#")[0].split()
        if fields and fields[0].isdigit():
            rows.append(fields)
    if not rows or len(rows[0]) not in (6, 9):
        return False
    return any(_NO_ATOM_TYPE.fullmatch(row[2]) for row in rows if len(row) == len(rows[0]))


def is_lammps_dump(path: FilePath) -> bool:
    return next(text_lines(path), "").startswith("ITEM:")


class _DumpItem(NamedTuple):
    """One entry in the head of a dump's frame, split into words."""

    words: list[str]  # that follow "ITEM:", such as ["BOX", "BOUNDS", "pp", "pp", "pp"]
    rows: list[list[str]]  # the lines below it


class LammpsDump(TextFrames):
    """A text dump. Its frames are in Å and e, with the atoms sorted by id. The box's corner is their `celldisp`.

    The dump's own `ITEM: UNITS` goes before `unit_style`. Without either, the units are "real".
    """

    def __init__(self, path: FilePath, unit_style: str | None) -> None:
        super().__init__(path)
        first, second = first_lines(self._readable, 2)
        self.unit_style = second.strip() if first.startswith("ITEM: UNITS") else unit_style
        self.units = LAMMPS_UNITS[one_of("the units of LAMMPS", self.unit_style or "real", LAMMPS_UNITS)]

    def _next_frame_lines(self, file: BinaryIO, is_first: bool) -> FrameLines | None:
        try:
            head = next_lines(file, 1)
        except EOFError:
            return None
        is_cut_item = b"ITEM:".startswith(head[0])
        if not head[0].startswith(b"ITEM:") and not is_cut_item:
            raise ValueError(f"expected an ITEM line, got {head[0].decode(errors='replace').strip()[:60]!r}")
        while not head[-1].startswith(b"ITEM: ATOMS"):
            head += next_lines(file, 1)
        items = _parse_items(head)
        if "NUMBER" not in items or not items["NUMBER"].rows:
            raise ValueError(f"expected ITEM: NUMBER OF ATOMS and its value, got the items {', '.join(items)}")
        atom_count = int(items["NUMBER"].rows[0][0])
        return FrameLines(head, next_lines(file, atom_count))

    def _parse(self, lines: FrameLines) -> Atoms:
        items = _parse_items(lines.head)
        table = _AtomTable(items["ATOMS"].words[1:], lines.rows)
        cell, corner, pbc = _parse_box(items["BOX"])
        length = self.units.length
        atoms = Atoms(positions=table.positions(cell, corner) * length, cell=cell * length, pbc=pbc)
        atoms.set_celldisp(corner * length)

        if "q" in table.titles:
            atoms.set_initial_charges(table.column("q", float) * self.units.charge)
        if "radius" in table.titles:
            atoms.new_array("radii", table.column("radius", float) * length)
        elif "diameter" in table.titles:
            atoms.new_array("radii", table.column("diameter", float) * length / 2)
        if "element" in table.titles:
            atoms.numbers = [atomic_numbers.get(name.capitalize(), 0) for name in table.column("element", str)]
        for title, name, dtype in _OTHER_COLUMNS:
            if title in table.titles:
                atoms.new_array(name, table.column(title, dtype))

        atoms.info[STEP] = int(items["TIMESTEP"].rows[0][0])
        if "TIME" in items:
            atoms.info[TIME] = float(items["TIME"].rows[0][0]) * self.units.time
        if "id" in table.titles:
            atoms.new_array("ids", table.column("id", int))
            atoms = atoms[np.argsort(atoms.arrays["ids"])]
        return atoms


class _AtomTable(NamedTuple):
    """The atoms of one frame of a dump, as text."""

    titles: list[str]  # of the columns
    rows: list[bytes]  # one for each atom

    def columns(self, titles: list[str], dtype: type) -> Array:
        """The values under these titles, with shape (atoms, titles)."""
        if not self.rows:
            return np.empty((0, len(titles)))
        indices = [self.titles.index(title) for title in titles]
        return np.loadtxt(self.rows, dtype, usecols=indices, ndmin=2)

    def column(self, title: str, dtype: type) -> Array:
        return self.columns([title], dtype)[:, 0]

    def positions(self, cell: Array, corner: Array) -> Array:
        """Cartesian positions in the dump's units, (atoms, 3), from whichever kind of coordinates it has."""
        for suffix in _COORDINATE_SUFFIXES:
            titles = [axis + suffix for axis in "xyz"]
            if set(titles) <= set(self.titles):
                coordinates = self.columns(titles, float)
                return coordinates @ cell + corner if "s" in suffix else coordinates
        raise ValueError(f"expected the columns x y z, xs ys zs, xu yu zu or xsu ysu zsu, got {' '.join(self.titles)}")


def _parse_items(head: list[bytes]) -> dict[str, _DumpItem]:
    """The items in a frame's head, by their first word, such as "BOX" or "NUMBER"."""
    items = {}
    for line in head:
        words = line.decode(errors="replace").split()
        if words[0].startswith("ITEM:"):
            words = ["ITEM:", *" ".join(words).removeprefix("ITEM:").split()]
            item = _DumpItem(words[1:], [])
            items[words[1]] = item
        else:
            item.rows.append(words)
    return items


def _parse_box(item: _DumpItem) -> tuple[Array, Array, list[bool]]:
    """The cell (3, 3) and its corner (3,) in the dump's units, and the periodic axes.

    The manual's "Howto triclinic" has the formulas.
    """
    rows = np.array(item.rows, float)
    boundaries = [word for word in item.words if re.fullmatch("[pfsm]{2}", word)]
    pbc = [boundary == "pp" for boundary in boundaries] or [True] * 3
    if "abc" in item.words:  # a general triclinic box: each row has a vector, and a coordinate of the corner
        return rows[:, :3], rows[:, 3], pbc

    # Each row has the bounds of the upright box that holds the tilted one, and perhaps a tilt.
    xy, xz, yz = rows[:, 2] if rows.shape[1] > 2 else (0.0, 0.0, 0.0)
    low = rows[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
    high = rows[:, 1] - (max(0, xy, xz, xy + xz), max(0, yz), 0)
    tilts = np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    return np.diag(high - low) + tilts, low, pbc
