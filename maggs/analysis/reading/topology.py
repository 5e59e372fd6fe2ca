"""What a topology file says and MDAnalysis's parser loses or mistakes: units, atom styles, charges and box angles."""

import os
import warnings
from itertools import islice
from typing import NamedTuple

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.lib.util import NamedStream, guess_format

from maggs._checks import one_of, warn_user
from maggs._types import Array
from maggs.io import LAMMPS_UNITS, is_number, read_data_header, text_lines

AMBER_TOPOLOGIES = ("TOP", "PRMTOP", "PARM7")  # MDAnalysis's names for the one format

_ABSURD_CHARGE = 1e5  # e
_OCTAHEDRON_ANGLE = 109.4712  # degrees: arccos(−1/3)
_DODECAHEDRON_ANGLE = 60  # degrees
_ANGLE_TOLERANCE = 0.01  # degrees


class TopologyHeader(NamedTuple):
    """What a topology file says beyond its atoms. What it does not say is None."""

    lammps_units: str | None = None  # the unit style, such as "real"
    lammps_columns: str | None = None  # of a data file's atoms, such as "id type charge x y z"
    amber_box: Array | None = None  # (6,): three lengths in Å, and three angles in degrees


def format_name(stated: object, path: object) -> str | None:
    """MDAnalysis's name of a file's format: the one `stated`, or else its guess. None if `path` is no file."""
    if not isinstance(path, str | os.PathLike) or isinstance(path, NamedStream) or not os.path.isfile(path):
        return None
    stated = getattr(stated, "format", stated)  # of a parser's class
    if isinstance(stated, list):  # a reader that knows several formats
        stated = stated[0]
    if isinstance(stated, str):
        return stated.upper()
    return str(guess_format(str(path)) or "?")


def read_topology_header(universe: Universe) -> TopologyHeader:
    """Read it from the universe's topology file. The user's unit style goes before a data file's, but not a dump's."""
    path = universe.filename
    unit_style = universe.kwargs.get("lammps_units")
    columns = None
    amber_box = None
    kind = format_name(universe.kwargs.get("topology_format"), path)
    if kind == "DATA":
        stated_style, columns = read_data_header(path)
        unit_style = unit_style or stated_style
    elif kind == "LAMMPSDUMP":
        lines = list(islice(text_lines(path), 2))
        if lines[0].startswith("ITEM: UNITS"):
            unit_style = lines[1].strip()
    elif kind in AMBER_TOPOLOGIES:
        amber_box = _read_amber_box(path)

    if unit_style:
        one_of("lammps_units", unit_style, LAMMPS_UNITS)
    if unit_style == "lj":
        warn_user("LAMMPS's reduced units have no size, so its lengths are taken as Å and its charges as e")
    return TopologyHeader(unit_style, columns, amber_box)


def topology_charges(universe: Universe, header: TopologyHeader) -> Array | None:
    """The topology's charges, (atoms,) in e, or None if it has none.

    Two things need repair for LAMMPS: MDAnalysis guesses the atom style by the number of columns, and it converts no
    charge.
    """
    charges = getattr(universe.atoms, "charges", None)
    columns = (header.lammps_columns or "").split()
    # MDAnalysis's guess finds the charges only in the fourth column.
    if columns and "atom_style" not in universe.kwargs and columns[3] != "charge":
        guessed = _data_file_charges(universe.filename)
        if np.array_equal(charges, guessed):  # type: ignore[arg-type]  # so the user has set none
            charges = _data_file_charges(universe.filename, atom_style=header.lammps_columns)
    if charges is None:
        return None
    unit = LAMMPS_UNITS[header.lammps_units or "real"].charge
    if np.abs(charges).max() * unit > _ABSURD_CHARGE:  # so they are in e already
        return charges
    return charges.astype(float) * unit


def has_charges_of_its_file(universe: Universe) -> bool:
    """Whether the user has left the topology's charges as they were read. This reads the file again."""
    options = universe.kwargs
    charges = universe.atoms.charges
    if format_name(options.get("topology_format"), universe.filename) is None:
        # `load_universe` has made the topology from the first frame of one of its files.
        candidates = [file[0].get_initial_charges() for file in options.get("frame_files", {}).values()]
    else:
        given = {name: options[name] for name in ("topology_format", "atom_style", "include_dir") if name in options}
        with warnings.catch_warnings(action="ignore"):  # the user has seen them
            fresh = Universe(universe.filename, to_guess=(), **given)
            candidates = [getattr(fresh.atoms, "charges", ())]
    for stated in candidates:
        if len(stated) == len(charges) and np.allclose(stated, charges, rtol=1e-6, atol=0):
            return True
    return False


def _data_file_charges(path: str, **options: object) -> Array | None:
    """The charges that MDAnalysis reads from a LAMMPS data file with these options."""
    universe = Universe(path, format="DATA", to_guess=(), **options)
    return getattr(universe.atoms, "charges", None)


def _read_amber_box(path: str) -> Array | None:
    """The three lengths and three angles of the box in an AMBER topology, or None if it has none.

    The file holds only one angle. That stands for all three of a truncated octahedron's, for a rhombic
    dodecahedron's two of 60°, or else for β.
    """
    lines = text_lines(path)
    has_box = any(line.startswith("%FLAG BOX_DIMENSIONS") for line in lines)  # which leaves `lines` after the flag
    if not has_box:
        return None
    words = next(line for line in lines if not line.startswith("%")).split()
    if len(words) != 4 or not all(map(is_number, words)):
        return None
    angle, *lengths = map(float, words)
    if abs(angle - _OCTAHEDRON_ANGLE) < _ANGLE_TOLERANCE:
        angles = [np.degrees(np.arccos(-1 / 3))] * 3
    elif abs(angle - _DODECAHEDRON_ANGLE) < _ANGLE_TOLERANCE:
        angles = [_DODECAHEDRON_ANGLE, 90, _DODECAHEDRON_ANGLE]
    else:
        angles = [90, angle, 90]
    return np.array([*lengths, *angles], float)
