"""What LAMMPS's files say of themselves: units, atom styles, and the frames of a dump."""

import re
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.data import atomic_numbers

from maggs._checks import one_of
from maggs._files import FilePath
from maggs._types import Array
from maggs.io.frames import TIME, TYPES, Block, TextFrames, next_lines
from maggs.io.text import text_lines

STEP = "maggs_step"  # in `Atoms.info`


class LammpsUnits(NamedTuple):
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


class DataHeader(NamedTuple):
    units: str | None
    columns: str | None


def atom_columns(style: str) -> str:
    """From the name of an atom style, or from the columns themselves."""
    words = [{"q": "charge", "mol": "resid"}.get(word, word) for word in style.split()]
    return " ".join(words) if len(words) > 1 else _ATOM_STYLES[one_of("atom_style", style.strip(), _ATOM_STYLES)]


def read_data_header(path: FilePath) -> DataHeader:
    lines = text_lines(path)
    found = re.search(rf"\bunits\s*[=:]?\s*({'|'.join(LAMMPS_UNITS)})\b", next(lines, ""))
    section = next((line for line in lines if line.split()[:1] == ["Atoms"] or line.startswith("Atoms#")), "")
    style = re.split(r"[/\s]", section.partition("#")[2].strip())[0]
    rows = [row for line in islice(lines, 1000) if (row := line.partition("#")[0].split())[:1] and row[0].isdigit()]
    # Two styles have six columns. The third is a type, which counts from 1, or else a charge.
    thirds = [row[2] for row in rows if len(row) == len(rows[0]) and len(row) in (6, 9)]
    if style not in _ATOM_STYLES and any(re.fullmatch(r"0|-\d+|[-+]?\d*\.\d*(e.*)?", third) for third in thirds):
        style = "charge"
    return DataHeader(found[1] if found else None, _ATOM_STYLES.get(style))


def is_lammps_dump(path: FilePath) -> bool:
    return next(text_lines(path), "").startswith("ITEM:")


class LammpsDump(TextFrames):
    """Frames are in Å and e, sorted by id. The box's corner is their `celldisp`."""

    def __init__(self, path: FilePath, unit_style: str | None) -> None:
        """The dump's own `ITEM: UNITS` goes before `unit_style`."""
        super().__init__(path)
        first, second = [*islice(text_lines(self._readable), 2), ""][:2]
        self.unit_style = second.strip() if first.startswith("ITEM: UNITS") else unit_style
        self.units = LAMMPS_UNITS[one_of("the units of LAMMPS", self.unit_style or "real", LAMMPS_UNITS)]

    def _next_block(self, file: BinaryIO, is_first: bool) -> Block | None:
        try:
            head = next_lines(file, 1)
        except EOFError:
            return None
        if not (head[0].startswith(b"ITEM:") or b"ITEM:".startswith(head[0])):
            raise ValueError(f"expected an ITEM line, got {head[0].decode(errors='replace').strip()[:60]!r}")
        while not head[-1].startswith(b"ITEM: ATOMS"):
            head += next_lines(file, 1)
        return Block(head, next_lines(file, int(_items(head)["NUMBER"][1][0])))

    def _parse(self, block: Block) -> Atoms:
        items = _items(block.head)
        titles, (cell, corner, pbc) = items["ATOMS"][0][1:], _box(items["BOX"])

        def columns(*names: str, kind: type = float) -> Array:
            places = [titles.index(name) for name in names]
            return np.loadtxt(block.rows, kind, usecols=places, ndmin=2) if block.rows else np.empty((0, len(names)))

        form = next((form for form in ("", "s", "u", "su") if {f"{x}{form}" for x in "xyz"} <= set(titles)), None)
        if form is None:
            raise ValueError(f"expected the columns x y z, xs ys zs, xu yu zu or xsu ysu zsu, got {' '.join(titles)}")
        places = columns(*(f"{x}{form}" for x in "xyz"))
        positions = places @ cell + corner if "s" in form else places
        atoms = Atoms(positions=positions * self.units.length, cell=cell * self.units.length, pbc=pbc)
        atoms.set_celldisp(corner * self.units.length)
        if "q" in titles:
            atoms.set_initial_charges(columns("q")[:, 0] * self.units.charge)
        if "element" in titles:
            atoms.numbers = [atomic_numbers.get(name.capitalize(), 0) for name in columns("element", kind=str)[:, 0]]
        for title, name, kind in (("type", TYPES, str), ("mol", "residuenumbers", int), ("mass", "masses", float)):
            if title in titles:
                atoms.new_array(name, columns(title, kind=kind)[:, 0])
        atoms.info[STEP] = int(items["TIMESTEP"][1][0])
        if "TIME" in items:
            atoms.info[TIME] = float(items["TIME"][1][0]) * self.units.time
        if "id" in titles:
            atoms.new_array("ids", columns("id", kind=int)[:, 0])
            atoms = atoms[np.argsort(atoms.arrays["ids"])]
        return atoms


def _items(head: list[bytes]) -> dict[str, list[list[str]]]:
    """By their first word: the words of the ITEM line, and of each line below it."""
    items: dict[str, list[list[str]]] = {}
    for words in (line.decode(errors="replace").split() for line in head):
        if words[0] == "ITEM:":
            lines = items[words[1]] = [words[1:]]
        else:
            lines.append(words)
    return items


def _box(item: list[list[str]]) -> tuple[Array, Array, list[bool]]:
    """The cell, its corner and the periodic axes. The manual's "Howto triclinic" has the formulas."""
    words, rows = item[0], np.array(item[1:], float)
    pbc = [word == "pp" for word in words if re.fullmatch("[pfsm]{2}", word)] or [True] * 3
    if "abc" in words:
        return rows[:, :3], rows[:, 3], pbc
    xy, xz, yz = rows[:, 2] if rows.shape[1] > 2 else (0.0, 0.0, 0.0)
    low = rows[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
    high = rows[:, 1] - (max(0, xy, xz, xy + xz), max(0, yz), 0)
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low, pbc
