"""The atoms that `maggs solve` is given by their residues, as for --focus."""

import re

import numpy as np
from ase import Atoms

from maggs._types import Array
from maggs.io import BLANK, ResidueLabels, residue_labels

# Perhaps a chain and a colon; then a number, perhaps with an insertion code or with the last number of a range.
_NUMBERED = re.compile(r"(?:(?P<chain>\w+):)?(?P<first>-?\d+)(?:-(?P<last>-?\d+)|(?P<code>[A-Za-z]))?")


def focus_of(residues: list[str] | None, parts: list[Atoms]) -> Array | None:
    """A mask of the atoms of all `parts` in turn. Without any `residues`, it picks the smaller of two partners."""
    if residues is None:
        return None
    if not residues:
        if len(parts) < 2:
            raise ValueError("--focus needs residues, such as LIG, 57 or A:57-60, or a second file; got neither")
        smaller = min(parts, key=len)
        return np.concatenate([np.full(len(atoms), atoms is smaller) for atoms in parts])
    return named_atoms("--focus", residues, parts)


def named_atoms(option: str, residues: list[str], parts: list[Atoms]) -> Array:
    """A mask of the atoms of all `parts` in turn that lie in the `residues`, which this `option` gave."""
    # In a file without residues each atom is one, named by its element and numbered from 1, as `--residues` has it.
    by_part = [residue_labels(atoms, atoms.get_chemical_symbols(), np.arange(1, len(atoms) + 1)) for atoms in parts]
    labels = ResidueLabels(*map(np.concatenate, zip(*by_part, strict=True)))
    masks = [_atoms_of(residue, labels) for residue in residues]
    for residue, mask in zip(residues, masks, strict=True):
        if not mask.any():
            raise ValueError(
                f"{option} must name residues of the structure, such as LIG, 57 or A:57-60, got {residue!r}"
            )
    return np.any(masks, axis=0)


def _atoms_of(residue: str, labels: ResidueLabels) -> Array:
    has_name = labels.names == residue
    numbered = _NUMBERED.fullmatch(residue)
    if has_name.any() or numbered is None:  # A ligand's name may look like a number.
        return has_name
    first = int(numbered["first"])
    is_meant = (labels.numbers >= first) & (labels.numbers <= int(numbered["last"] or first))
    if numbered["last"] is None:
        is_meant &= labels.insertion_codes == (numbered["code"] or BLANK)
    if numbered["chain"]:
        is_meant &= labels.chains == numbered["chain"]
    return is_meant
