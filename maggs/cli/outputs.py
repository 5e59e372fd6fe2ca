"""The commands' output files: checks before the work starts, and the table of residues."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from ase import Atoms

from maggs._files import check_writable
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.io import BLANK, LABELS, check_picture_path, map_format, write_table


def check_outputs(
    inputs: Iterable[Path], maps: list[Path], picture: Path | None, others: Iterable[Path | None] = ()
) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, (*maps, picture, *others)):
        if path.resolve() in taken:
            raise ValueError(f"each output needs a file of its own, got {path} twice or also as an input")
        taken.add(path.resolve())
        check_writable(path)
    for path in maps:
        map_format(path)
    if picture is not None:
        check_picture_path(picture)


def write_residues(
    path: Path, parts: list[tuple[Path, Atoms]], shares: dict[str, Array], totals: dict[str, float]
) -> None:
    """One row a residue, or an atom if its file has no residues. A last row holds what belongs to no charge."""
    rows, starts, before = [], np.zeros(0, int), 0
    for file, atoms in parts:
        defaults = atoms.get_chemical_symbols(), BLANK, np.arange(1, len(atoms) + 1), BLANK
        labels = [
            np.broadcast_to(atoms.arrays.get(*pair), len(atoms)) for pair in zip(LABELS[1:], defaults, strict=True)
        ]
        firsts = np.flatnonzero(np.append(True, np.any([label[1:] != label[:-1] for label in labels], axis=0)))
        for residue, chain, number, code in zip(*(label[firsts].tolist() for label in labels), strict=True):
            rows.append((file.name, chain.replace(BLANK, ""), residue, number, code.replace(BLANK, "")))
        starts, before = np.append(starts, before + firsts), before + len(atoms)
    rows.append(("", "", "(nonpolar and nonlinear rest)", "", ""))
    columns: dict[str, Iterable[object]] = dict(
        zip(("file", "chain", "residue", "number", "insertion_code"), zip(*rows, strict=True), strict=True)
    )
    charges = np.add.reduceat(np.concatenate([atoms.get_initial_charges() for _, atoms in parts]), starts)
    columns["charge_e"] = [*(charges.round(6) + 0.0), ""]
    for name, share in shares.items():
        energies = np.append(np.add.reduceat(share, starts), totals[name] - share.sum())
        columns[f"{name}_kJ_per_mol"] = (energies / KJ_PER_MOL).round(6) + 0.0
    write_table(path, columns)
