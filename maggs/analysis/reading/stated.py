"""Elements and radii that a run's files state, also where MDAnalysis drops them or puts a guess in their place."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from MDAnalysis import Universe
from MDAnalysis.guesser.default_guesser import DefaultGuesser

from maggs._checks import warn_user
from maggs._types import Array
from maggs.analysis.reading.topology import AMBER_TOPOLOGIES, format_name
from maggs.io import atomic_numbers_by_type, plain_suffix, text_lines, topology_rows

# AutoDock's types are the elements' symbols, but for these.
_AUTODOCK_ELEMENTS = {"A": "C", "NA": "N", "NS": "N", "OA": "O", "OS": "O", "SA": "S", "HD": "H", "HS": "H"}
_FORTRAN_WIDTH = re.compile(r"%FORMAT\s*\(\d*[A-Za-z](\d+)")


def stated_atomic_numbers(universe: Universe, first_frame: Atoms | None) -> Array:
    """The atomic numbers (atoms,) that the topology states, or else the first frame. Zero stands where neither does."""
    atoms = universe.atoms
    kind = _topology_format(universe)
    elements = getattr(universe._topology, "elements", None)
    numbers = np.zeros(len(atoms), int) if elements is None else _numbers_of(atoms.elements)
    is_guess = elements is not None and np.any(elements.is_guessed)

    if kind == "ITP" and (elements is None or is_guess):
        is_the_users = numbers != _numbers_of(DefaultGuesser(None).guess_types(atoms.types))
        numbers = np.where(is_the_users & (numbers > 0), numbers, _gromacs_numbers(universe))
    elif kind == "PDBQT" and elements is None:
        numbers = _numbers_of([_AUTODOCK_ELEMENTS.get(name, name) for name in atoms.types])
    if first_frame is not None:
        numbers = np.where(numbers > 0, numbers, first_frame.numbers)
    return numbers


def stated_radii(universe: Universe, first_frame: Atoms | None) -> Array | None:
    """The radii (atoms,) in Å that the topology states, or else the first frame. None if neither does."""
    if hasattr(universe.atoms, "radii"):
        return universe.atoms.radii.astype(float)
    if _topology_format(universe) in AMBER_TOPOLOGIES:
        radii = _amber_radii(universe.filename)
        if len(radii) == len(universe.atoms) and radii.any():  # Programs that know no radii write zeros.
            return radii
    return None if first_frame is None else first_frame.arrays.get("radii")


def _topology_format(universe: Universe) -> str | None:
    """MDAnalysis's name for it, or None if there is no file. Warn if one that has more to say is no longer there."""
    path = universe.filename
    kind = format_name(universe.kwargs.get("topology_format"), path)
    if kind is None and isinstance(path, str) and plain_suffix(path) in (".prmtop", ".parm7", ".top", ".itp"):
        warn_user(f"{path} is no longer there, so the radii and elements that it states are guessed; open it anew")
    return kind


def _numbers_of(symbols: Array | list[str]) -> Array:
    """The atomic number of each symbol, in any case. It is zero for what is no element's."""
    distinct, inverse = np.unique(np.asarray(symbols, str), return_inverse=True)
    return np.array([atomic_numbers.get(symbol.capitalize(), 0) for symbol in distinct], int)[inverse]


def _gromacs_numbers(universe: Universe) -> Array:
    """The atomic numbers in the table of atom types, for a universe that MDAnalysis's own parser has made."""
    options = universe.kwargs
    folders = [Path(options["include_dir"])] if "include_dir" in options else []
    # That parser takes every other keyword argument for a macro.
    defines = {name: "" for name, value in options.items() if value is not None and value is not False}
    by_type = atomic_numbers_by_type(topology_rows(universe.filename, folders, defines))
    return np.array([by_type.get(name, 0) for name in universe.atoms.types])


def _amber_radii(path: str) -> Array:
    """The section RADII of an AMBER topology, in Å. It is empty if the file has none."""
    lines = text_lines(path)
    has_radii = any(line.split() == ["%FLAG", "RADII"] for line in lines)  # which leaves `lines` after the flag
    if not has_radii:
        return np.zeros(0)
    width = 16  # of a number
    radii = []
    for line in takewhile(lambda line: not line.startswith("%FLAG"), lines):
        stated_width = _FORTRAN_WIDTH.match(line)
        if stated_width:
            width = int(stated_width[1])
        elif not line.startswith("%"):
            row = line.rstrip()
            radii += [row[start : start + width] for start in range(0, len(row), width)]
    try:
        return np.array(radii, float)
    except ValueError as error:
        raise ValueError(f"the section RADII of {path} must hold numbers: {error}") from None
