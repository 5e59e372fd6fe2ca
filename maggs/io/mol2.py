"""Reads a small molecule from a Tripos MOL2 file, through MDAnalysis's parser."""

import io
import warnings

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from maggs._checks import finite_array, tell_user
from maggs._files import FilePath
from maggs._types import Array
from maggs.io.elements import guess_atomic_number
from maggs.io.frames import NoSuchModelError
from maggs.io.labels import BLANK, LABELS
from maggs.io.protonation import equalised_charges
from maggs.io.text import read_lines

MOLECULE_RECORD = "@<TRIPOS>MOLECULE"
# Not CA, NA or HG, which are also AMBER's types of carbon, nitrogen and hydrogen.
_WRITTEN_IN_CAPITALS = ("Cl", "Br", "Fe", "Zn", "Mg", "Mn", "Li", "Si", "Se", "Al")


def read_mol2(path: FilePath, model: int | None) -> Atoms:
    """Return one of the file's molecules, counting from 1, with its charges and the labels that `read_pqr` gives.

    The format has no radii. A molecule without charges gets those of PDB2PQR.
    """
    import MDAnalysis

    lines = _lines_of_molecule(path, model)
    try:
        with warnings.catch_warnings(action="ignore"):  # of elements and masses that it cannot guess
            group = MDAnalysis.Universe(io.StringIO("\n".join(lines)), format="MOL2", to_guess=()).atoms
    except Exception as error:  # The parser fails in many ways.
        raise ValueError(f"cannot read {path} as MOL2: {type(error).__name__}: {error}") from error
    stated_count = lines[2].split()[:1]
    if stated_count != [str(len(group))]:
        raise ValueError(f"{path} must hold as many atoms as it states, {''.join(stated_count)}, got {len(group)}")

    numbers = [_element(kind, name) for kind, name in zip(group.types, group.names, strict=True)]
    atoms = Atoms(numbers, finite_array(f"the positions in {path}", group.positions))
    charges = getattr(group, "charges", np.zeros(len(group)))
    if not charges.any():
        charges = _estimated_charges(path, lines, atoms)
    atoms.set_initial_charges(finite_array(f"the charges in {path}", charges))

    blanks = [BLANK] * len(atoms)
    names = group.resnames if hasattr(group, "resnames") else ["LIG"] * len(atoms)
    for label, column in zip(LABELS, (group.names, names, blanks, group.resids, blanks), strict=True):
        atoms.new_array(label, np.array(column, int if label == "residuenumbers" else "U16"))
    return atoms


def _lines_of_molecule(path: FilePath, model: int | None) -> list[str]:
    """Those of the chosen molecule, without comments."""
    lines = [line.strip() for line in read_lines(path) if not line.lstrip().startswith("#")]
    starts = [number for number, line in enumerate(lines) if line == MOLECULE_RECORD]
    count = len(starts)
    if not count:
        raise ValueError(f"{path} must be a MOL2 file, got one without the line {MOLECULE_RECORD}")
    if (model is None and count > 1) or not 1 <= (1 if model is None else model) <= count:
        raise NoSuchModelError(f"{path} holds {count} molecules; choose one with --model, counting from 1", count)
    index = (model or 1) - 1
    record, *rest = lines[starts[index] : [*starts, len(lines)][index + 1]]
    return [record, "molecule", *filter(None, rest[1:])]  # Its name may be a blank line.


def _element(kind: str, name: str) -> int:
    """A SYBYL type, such as C.ar, starts with its element. GAFF's, such as ca, are in lower case and do not."""
    symbol = kind.partition(".")[0]
    if symbol in atomic_numbers:
        return int(atomic_numbers[symbol])
    if symbol in ("cl", "br") or (symbol.isupper() and symbol.capitalize() in _WRITTEN_IN_CAPITALS):
        return int(atomic_numbers[symbol.capitalize()])
    return int(atomic_numbers.get(symbol[:1].upper()) or guess_atomic_number(name, ""))


def _estimated_charges(path: FilePath, lines: list[str], atoms: Atoms) -> Array:
    if 6 in atoms.numbers and 1 not in atoms.numbers:
        raise ValueError(f"{path} has neither charges nor hydrogens; add both, as with antechamber or Open Babel")
    try:
        charges = np.array(equalised_charges(lines))
    except ValueError as error:
        raise ValueError(f"{path} has no charges, and {error}; or add them, as with antechamber") from error
    tell_user(
        f"{path} has no charges, so it gets PDB2PQR's rough ones, which add up to {charges.sum().round(2) + 0:g} e"
    )
    return charges
