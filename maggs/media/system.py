"""The atoms and their cell, as the checked arrays that the sums take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.symbols import Symbols
from numpy.typing import ArrayLike

from maggs._checks import atom_positions, finite_array, warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, is_orthorhombic, reduction
from maggs.media.radii import Radii, radii_of_atoms
from maggs.particles import check_periodicity

RADII_MARK = "has_radii"  # in `Atoms.info`, which ASE's trajectories keep while they drop the array
_CHARGE_COLUMNS = ("charges", "charge", "q", "partial_charges")


class UserCell(NamedTuple):
    """The cell as the atoms have it. An axis that is not periodic is called open."""

    vectors: Array  # (3, 3), Å, as rows; that of an open axis may be zero
    pbc: Array  # (3,): True along the periodic axes
    origin: Array  # (3,), Å: ASE's celldisp

    @property
    def periodic_vectors(self) -> Array:
        """(periodic axes, 3), Å"""
        return self.vectors[self.pbc]

    def same_as(self, other: "UserCell") -> bool:
        return all(map(np.array_equal, self, other))

    def open_directions(self, *, follow_cell: bool = False) -> Array:
        """Unit vectors (open axes, 3): a slab's normal, or x, y and z.

        With `follow_cell`, a cell that is open all round gives its own axes, if they are at right angles.
        """
        if self.pbc.all():
            return np.empty((0, 3))
        if self.pbc.any():
            return self._slab_normal()[None]
        if follow_cell and cell_volume(self.vectors) and is_orthorhombic(self.vectors):
            return self.vectors / cell_lengths(self.vectors)[:, None]
        return np.eye(3)

    def complete_vectors(self) -> Array:
        """(3, 3): the periodic vectors, and unit vectors along the open axes."""
        vectors = self.vectors.copy()
        vectors[~self.pbc] = self.open_directions()
        return vectors

    def compact_vectors(self) -> Array:
        """(3, 3): the shortest periodic vectors of the same lattice, and unit vectors along the open axes."""
        vectors = self.complete_vectors()
        if self.pbc.any():
            vectors[self.pbc] = reduction(self.periodic_vectors) @ self.periodic_vectors
        return vectors

    def _slab_normal(self) -> Array:
        """It points up: to the side of the third vector, or without one along the nearest Cartesian axis."""
        normal = np.cross(*self.periodic_vectors)
        upward = normal @ self.vectors[~self.pbc][0]
        if upward == 0:
            upward = normal[np.abs(normal).argmax()]
        return normal * np.sign(upward) / np.linalg.norm(normal)


class System(NamedTuple):
    """What maggs reads from ASE's atoms. The arrays may be the atoms' own, so never write to them."""

    positions: Array  # (atoms, 3), Å
    charges: Array  # (atoms,), e
    cell: UserCell
    numbers: Array  # (atoms,): atomic numbers
    radii: Array | None  # (atoms,), Å: those that the atoms carry
    lost_radii: bool = False  # they did carry some, or do under another name
    widths: Array | None = None  # (atoms,), Å: of the Gaussian charges on conductors, and zero for a point

    def radii_by(self, name: str, rule: Radii) -> Array:
        """Each atom's radius in Å, from the user's argument `name`, and from the atoms where that leaves it open."""
        if self.lost_radii and self._is_left_open_by(rule):
            warn_user(
                "these atoms have lost their arrays['radii'], as in ASE's .traj and .db files, or call it 'radius'. "
                f"So they get van der Waals radii; set that array, or pass {name}="
            )
        return radii_of_atoms(name, rule, self.numbers, self.radii)

    def _is_left_open_by(self, rule: Radii) -> bool:
        if isinstance(rule, Mapping):
            return not set(Symbols(self.numbers)) <= rule.keys()
        return rule is None


def read_atoms(atoms: Atoms, *, needs_charges: bool = True) -> System:
    """The atoms with their initial charges. Unless it `needs_charges`, those are zero if none have been set."""
    if not needs_charges and not atoms.get_initial_charges().any():
        return read_geometry(atoms)
    charges = read_charges(atoms)
    return read_geometry(atoms)._replace(charges=charges)


def read_geometry(atoms: Atoms) -> System:
    """The atoms as if they had no charge."""
    if not isinstance(atoms, Atoms):
        raise ValueError(f"atoms must be ASE Atoms, got {type(atoms).__name__}")
    vectors = finite_array("cell", atoms.cell.array)
    check_periodicity(vectors, atoms.pbc)
    origin = finite_array("celldisp", atoms.get_celldisp()).reshape(3)
    positions = atom_positions(atoms.positions)
    radii = atoms.arrays.get("radii")
    lost_radii = radii is None and (RADII_MARK in atoms.info or "radius" in atoms.arrays)
    cell = UserCell(vectors, atoms.pbc, origin)
    return System(positions, np.zeros(len(atoms)), cell, atoms.numbers, radii, lost_radii)


def read_charges(atoms: Atoms) -> Array:
    """The initial charges, (atoms,), in e."""
    charges = atoms.get_initial_charges()
    elsewhere = None if charges.any() else other_charges(atoms)
    if elsewhere is not None:
        expression, _ = elsewhere
        raise ValueError(
            f"the charges must be the initial ones, got none there but some in {expression}; "
            f"call atoms.set_initial_charges({expression})"
        )
    if len(atoms) and "initial_charges" not in atoms.arrays:
        raise ValueError(
            "the atoms have no charges set; call atoms.set_initial_charges(...) first. A file's column 'charge' is "
            "atoms.get_charges(), until you attach a calculator"
        )
    charges = finite_array("initial charges", charges)
    if charges.shape != (len(atoms),):
        raise ValueError(f"initial charges must be one number an atom, got shape {charges.shape}")
    return charges


def other_charges(atoms: Atoms) -> tuple[str, Array] | None:
    """Charges that a file put elsewhere than among the initial ones: the expression that gives them, and they."""
    candidates = {}
    for column in _CHARGE_COLUMNS:
        for name, values in atoms.arrays.items():
            if name.lower() == column:
                candidates[f"atoms.arrays[{name!r}]"] = values
    if isinstance(atoms.calc, SinglePointCalculator):
        candidates["atoms.get_charges()"] = atoms.calc.results.get("charges")
    for expression, candidate in candidates.items():
        values = np.asarray(candidate)
        if values.shape == (len(atoms),) and values.dtype.kind in "if" and values.any():
            return expression, values
    return None


def parse_field(applied_field: ArrayLike | None) -> Array:
    """A private copy of the field, (3,), in V/Å. None is zero."""
    if applied_field is None:
        return np.zeros(3)
    field = finite_array("applied_field", applied_field).copy()
    if field.shape != (3,):
        raise ValueError(f"applied_field must hold three components in V/Å, got {applied_field!r:.60}")
    return field
