"""The atoms and their cell, as the checked arrays that the sums take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.symbols import Symbols
from numpy.typing import ArrayLike

from maggs._checks import finite_array, warn_user
from maggs._types import Array
from maggs.media.radii import Radii, radii_of_atoms
from maggs.particles import check_periodicity

RADII_MARK = "has_radii"  # in `Atoms.info`, which ASE's trajectories keep while they drop the array
_CHARGE_COLUMNS = ("charges", "charge", "q", "partial_charges")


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
    lost_radii: bool = False  # they did carry some, or do under another name

    def radii_by(self, name: str, rule: Radii) -> Array:
        is_open = rule is None or (isinstance(rule, Mapping) and {*Symbols(self.numbers)} - rule.keys())
        if self.lost_radii and is_open:
            warn_user(
                "these atoms have lost their arrays['radii'], as in ASE's .traj and .db files, or call it 'radius'. "
                f"So they get van der Waals radii; set that array, or pass {name}="
            )
        return radii_of_atoms(name, rule, self.numbers, self.radii)

    def only(self, atoms: Array) -> "System":
        radii = None if self.radii is None else self.radii[atoms]
        return System(self.positions[atoms], self.charges[atoms], self.cell, self.numbers[atoms], radii)

    def strained(self, strain: Array) -> "System":
        """As ASE strains atoms: about the origin of the coordinates."""
        deformation = np.eye(3) + strain
        cell = self.cell._replace(vectors=self.cell.vectors @ deformation)
        return self._replace(positions=self.positions @ deformation, cell=cell)


def other_charges(atoms: Atoms) -> tuple[str, Array] | None:
    """Charges that a file put elsewhere than among the initial ones, and the expression that gives them."""
    names = [name for column in _CHARGE_COLUMNS for name in atoms.arrays if name.lower() == column]
    places = {f"atoms.arrays[{name!r}]": atoms.arrays[name] for name in names}
    if isinstance(atoms.calc, SinglePointCalculator):
        places["atoms.get_charges()"] = atoms.calc.results.get("charges")
    for place, values in places.items():
        if np.shape(values) == (len(atoms),) and (values := np.asarray(values)).dtype.kind in "if" and values.any():
            return place, values
    return None


def read_atoms(atoms: Atoms) -> System:
    if not atoms.get_initial_charges().any() and (other := other_charges(atoms)):
        raise ValueError(
            f"the charges must be the initial ones, got none there but some in {other[0]}; "
            f"call atoms.set_initial_charges({other[0]})"
        )
    if len(atoms) and "initial_charges" not in atoms.arrays:
        raise ValueError(
            "the atoms have no charges set; call atoms.set_initial_charges(...) first. A file's column 'charge' is "
            "atoms.get_charges(), until you attach a calculator"
        )
    charges = finite_array("initial charges", atoms.get_initial_charges())
    if charges.shape != (len(atoms),):
        raise ValueError(f"initial charges must be one number an atom, got shape {charges.shape}")
    vectors = finite_array("cell", atoms.cell.array)
    check_periodicity(vectors, atoms.pbc)
    cell = UserCell(vectors, atoms.pbc, finite_array("celldisp", atoms.get_celldisp()).reshape(3))
    positions, radii = finite_array("positions", atoms.positions), atoms.arrays.get("radii")
    lost_radii = radii is None and (RADII_MARK in atoms.info or "radius" in atoms.arrays)
    return System(positions, charges, cell, atoms.numbers, radii, lost_radii)


def parse_field(applied_field: ArrayLike | None) -> Array:
    field = np.zeros(3) if applied_field is None else finite_array("applied_field", applied_field).copy()
    if field.shape != (3,):
        raise ValueError(f"applied_field must hold three components in V/Å, got {applied_field!r:.60}")
    return field
