"""The atoms, as the checked arrays that the sums take."""

from typing import NamedTuple

from ase import Atoms

from maggs._checks import finite_array
from maggs._types import Array
from maggs.particles import check_periodicity


class System(NamedTuple):
    positions: Array
    charges: Array
    cell: Array
    pbc: Array
    numbers: Array
    radii: Array | None  # those that the atoms carry


def read_atoms(atoms: Atoms) -> System:
    if len(atoms) and "initial_charges" not in atoms.arrays:
        raise ValueError("the atoms have no charges set; call atoms.set_initial_charges(...) first")
    charges = finite_array("initial charges", atoms.get_initial_charges())
    if charges.shape != (len(atoms),):
        raise ValueError(f"initial charges must be one number an atom, got shape {charges.shape}")
    cell = finite_array("cell", atoms.cell.array)
    check_periodicity(cell, atoms.pbc)
    positions = finite_array("positions", atoms.positions)
    return System(positions, charges, cell, atoms.pbc, atoms.numbers, atoms.arrays.get("radii"))
