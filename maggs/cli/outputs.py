"""The commands' output files: checks before the work starts, and the table of residues."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms

from maggs._files import check_writable
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.io import BLANK, check_picture_path, map_format, residue_labels, write_table

_DECIMALS = 6


class _ResidueRow(NamedTuple):
    """The labels in one row of the table of residues. The fields' names are the columns' titles."""

    file: str
    chain: str
    residue: str
    number: int | str
    insertion_code: str


def check_outputs(
    inputs: Iterable[Path], maps: list[Path], picture: Path | None, others: Iterable[Path | None] = ()
) -> None:
    """Refuse an output that would replace an input or another output, cannot be written, or has a wrong suffix.

    None stands for an output that was not asked for.
    """
    taken = {path.resolve() for path in inputs}
    for path in (*maps, picture, *others):
        if path is None:
            continue
        if path.resolve() in taken:
            raise ValueError(f"each output needs a file of its own, got {path} twice or also as an input")
        taken.add(path.resolve())
        check_writable(path)
    for path in maps:
        map_format(path)  # refuses an unknown suffix
    if picture is not None:
        check_picture_path(picture)


def write_residues(
    path: Path, parts: list[tuple[Path, Atoms]], shares: dict[str, Array], totals: dict[str, float]
) -> None:
    """Write each residue's charge and its shares of the energies, in kJ/mol, as CSV.

    A file without residues gets a row for each atom. A last row holds the energy that belongs to no charge.

    Args:
        path: the table's file.
        parts: each input file, with its atoms.
        shares: by the name of an energy, each atom's share of it in eV, for the atoms of all parts in turn.
        totals: the whole energies in eV, by the same names.
    """
    rows, first_atoms = _list_residues(parts)
    rows.append(_ResidueRow("", "", "(nonpolar and nonlinear rest)", "", ""))
    columns: dict[str, Iterable[object]] = {}
    for title in _ResidueRow._fields:
        columns[title] = [getattr(row, title) for row in rows]

    charges = np.concatenate([atoms.get_initial_charges() for _, atoms in parts])
    columns["charge_e"] = [*_rounded(np.add.reduceat(charges, first_atoms)), ""]
    for name, by_atom in shares.items():
        by_residue = np.add.reduceat(by_atom, first_atoms)
        rest = totals[name] - by_atom.sum()
        columns[f"{name}_kJ_per_mol"] = _rounded(np.append(by_residue, rest) / KJ_PER_MOL)
    write_table(path, columns)


def _list_residues(parts: list[tuple[Path, Atoms]]) -> tuple[list[_ResidueRow], list[int]]:
    """Each residue's labels, and the index of its first atom among the atoms of all parts."""
    rows = []
    first_atoms = []
    atoms_before = 0
    for file, atoms in parts:
        serial_numbers = np.arange(1, len(atoms) + 1)
        labels = residue_labels(atoms, default_name=atoms.get_chemical_symbols(), default_number=serial_numbers)
        for first in np.flatnonzero(labels.starts_residue()).tolist():
            name, chain, number, code = (label.item(first) for label in labels)
            rows.append(_ResidueRow(file.name, chain.replace(BLANK, ""), name, number, code.replace(BLANK, "")))
            first_atoms.append(atoms_before + first)
        atoms_before += len(atoms)
    return rows, first_atoms


def _rounded(values: Array) -> Array:
    return values.round(_DECIMALS) + 0.0  # adding zero turns −0.0 into 0.0
