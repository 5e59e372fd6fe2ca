"""The atoms and their cell, as the checked arrays that the sums take."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.particles import check_periodicity


class UserCell(NamedTuple):
    vectors: Array
    pbc: Array
    origin: Array  # ASE's celldisp

    def same_as(self, other: "UserCell | None") -> bool:
        return other is not None and all(map(np.array_equal, self, other))


class System(NamedTuple):
    positions: Array
    charges: Array
    cell: UserCell
    numbers: Array
    radii: Array | None  # those that the atoms carry

    def only(self, atoms: Array) -> "System":
        radii = None if self.radii is None else self.radii[atoms]
        return System(self.positions[atoms], self.charges[atoms], self.cell, self.numbers[atoms], radii)

    def strained(self, strain: Array) -> "System":
        """As ASE strains atoms: about the origin of the coordinates."""
        deformation = np.eye(3) + strain
        cell = self.cell._replace(vectors=self.cell.vectors @ deformation)
        return self._replace(positions=self.positions @ deformation, cell=cell)


def read_atoms(atoms: Atoms) -> System:
    if len(atoms) and "initial_charges" not in atoms.arrays:
        raise ValueError("the atoms have no charges set; call atoms.set_initial_charges(...) first")
    charges = finite_array("initial charges", atoms.get_initial_charges())
    if charges.shape != (len(atoms),):
        raise ValueError(f"initial charges must be one number an atom, got shape {charges.shape}")
    vectors = finite_array("cell", atoms.cell.array)
    check_periodicity(vectors, atoms.pbc)
    cell = UserCell(vectors, atoms.pbc, finite_array("celldisp", atoms.get_celldisp()).reshape(3))
    return System(finite_array("positions", atoms.positions), charges, cell, atoms.numbers, atoms.arrays.get("radii"))


def parse_field(applied_field: ArrayLike | None) -> Array:
    field = np.zeros(3) if applied_field is None else finite_array("applied_field", applied_field).copy()
    if field.shape != (3,):
        raise ValueError(f"applied_field must hold three components in V/Å, got {applied_field!r:.60}")
    return field
