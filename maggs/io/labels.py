"""The names, residues and chains that ASE atoms carry in their `arrays`."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from maggs._types import Array

LABELS = ("atomtypes", "residuenames", "chains", "residuenumbers", "insertioncodes")  # the first holds atoms' names
BLANK = "."  # a chain or an insertion code that is not given; ASE cannot write an empty one


class ResidueLabels(NamedTuple):
    """What tells each atom's residue from the others. Each array has shape (atoms,)."""

    names: Array
    chains: Array
    numbers: Array
    insertion_codes: Array

    def starts_residue(self) -> Array:
        """A mask of the atoms that start a residue, which are the first and each whose labels differ from the last."""
        changes = [label[1:] != label[:-1] for label in self]
        return np.append(True, np.any(changes, axis=0))


def residue_labels(atoms: Atoms, default_name: ArrayLike, default_number: ArrayLike) -> ResidueLabels:
    """The atoms' labels. Where they have none, a default stands in, with one value for all atoms or one for each."""

    def label(name: str, default: ArrayLike) -> Array:
        return np.broadcast_to(atoms.arrays.get(name, default), len(atoms))

    return ResidueLabels(
        names=label("residuenames", default_name),
        chains=label("chains", BLANK),
        numbers=label("residuenumbers", default_number),
        insertion_codes=label("insertioncodes", BLANK),
    )
