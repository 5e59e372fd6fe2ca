"""An OpenMM system's particles as ASE atoms. A system has no elements, so they are found from the masses."""

from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms, units
from ase.data import atomic_masses, vdw_radii

from maggs._types import Array
from maggs.io import natural_masses

if TYPE_CHECKING:
    import openmm

_MASS_TOLERANCE = 0.1  # amu: how near a mass must be to an element's
# nm. Any bond to a hydrogen is shorter, and any distance across an angle is longer: the least is water's 0.151.
_LONGEST_BOND_TO_HYDROGEN = 0.15


def without_units(quantity: "openmm.unit.Quantity") -> Array:
    """Return a quantity's value in OpenMM's own units: nm, amu, e and kJ/mol."""
    from openmm.unit import md_unit_system

    return np.asarray(quantity.value_in_unit_system(md_unit_system), float)


def atoms_of(system: "openmm.System", charges: Array, pbc: Array) -> Atoms:
    """Return ASE atoms for the system's particles, as yet without positions.

    If the system has virtual sites, those get a radius of zero, and the other atoms that of their element, provided
    that each has one.
    """
    count = len(charges)
    masses = np.array([without_units(system.getParticleMass(index)) for index in range(count)])
    numbers = _elements_by_mass(natural_masses(masses, _short_bonds(system)))
    cell = None
    if pbc.any():
        cell = [without_units(vector) * units.nm for vector in system.getDefaultPeriodicBoxVectors()]
    atoms = Atoms(numbers, charges=charges, cell=cell, pbc=pbc)

    is_virtual = np.array([system.isVirtualSite(index) for index in range(count)])
    if is_virtual.any():
        radii = np.where(is_virtual, 0, vdw_radii[numbers])
        if np.isfinite(radii).all():
            atoms.arrays["radii"] = radii
    return atoms


def _short_bonds(system: "openmm.System") -> Array:
    """Return (bonds, 2): the constraints and harmonic bonds that are short enough to hold a hydrogen.

    That leaves out CHARMM's Urey–Bradley terms and the constraints of angles, which OpenMM stores in the same way.
    """
    rows = [system.getConstraintParameters(index) for index in range(system.getNumConstraints())]
    for force in system.getForces():
        if type(force).__name__ == "HarmonicBondForce":
            rows += [force.getBondParameters(index) for index in range(force.getNumBonds())]
    bonds = [(i, j) for i, j, length, *_ in rows if without_units(length) < _LONGEST_BOND_TO_HYDROGEN]
    return np.array(bonds, int).reshape(-1, 2)


def _elements_by_mass(masses: Array) -> Array:
    """Return the atomic number that fits each mass, or zero, which is ASE's "X", where none does."""
    element_masses = atomic_masses[1 : len(vdw_radii)]
    distinct, inverse = np.unique(masses, return_inverse=True)
    misfits = np.abs(distinct[:, None] - element_masses)
    nearest = 1 + misfits.argmin(axis=1)
    return np.where(misfits.min(axis=1) < _MASS_TOLERANCE, nearest, 0)[inverse]
