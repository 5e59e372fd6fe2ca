"""ASE's constraints, applied as in its velocity Verlet. All vectors are Cartesian."""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from integrators.maxwell.bond_lengths import keep_lengths
from maggs._checks import finite_array
from maggs._types import Array


def other_forces(atoms: Atoms) -> Array:
    """Those of `atoms.calc` and of the constraints that have an energy, such as `Hookean`."""
    forces = np.zeros((len(atoms), 3))
    if atoms.calc is not None:
        forces += finite_array("the forces of atoms.calc", atoms.get_forces(apply_constraint=False))
    for constraint in atoms.constraints:
        if hasattr(constraint, "adjust_potential_energy"):
            constraint.adjust_forces(atoms, forces)
    return redistributed(atoms, forces)


def redistributed(atoms: Atoms, forces: Array) -> Array:
    """In place, as for the middle atom of a linear molecule."""
    for constraint in atoms.constraints:
        if hasattr(constraint, "redistribute_forces_md"):
            constraint.redistribute_forces_md(atoms, forces)
    return forces


def other_energy(atoms: Atoms) -> float:
    energy = 0.0 if atoms.calc is None else atoms.get_potential_energy(apply_constraint=False)
    springs = [constraint for constraint in atoms.constraints if hasattr(constraint, "adjust_potential_energy")]
    return float(energy + sum(spring.adjust_potential_energy(atoms) for spring in springs))


def allowed_displacements(atoms: Atoms, mobilities: Array, displacements: Array) -> Array:
    """`mobilities` are one over the masses, and zero for fixed atoms."""
    displacements = displacements.copy()
    for constraint in atoms.constraints:
        if type(constraint) is FixBondLengths:
            keep_lengths(constraint, atoms, mobilities, displacements, True)
        else:
            positions = atoms.positions + displacements
            constraint.adjust_positions(atoms, positions)
            displacements = positions - atoms.positions
    return displacements


def allowed_momenta(atoms: Atoms, mobilities: Array, momenta: Array) -> Array:
    momenta = momenta * (mobilities > 0)[:, None]
    for constraint in atoms.constraints:
        if type(constraint) is FixBondLengths:
            keep_lengths(constraint, atoms, mobilities, velocities := momenta * mobilities[:, None], False)
            momenta = velocities * atoms.get_masses()[:, None]
        elif hasattr(constraint, "adjust_momenta") and not hasattr(constraint, "adjust_potential_energy"):
            constraint.adjust_momenta(atoms, momenta)
    return momenta
