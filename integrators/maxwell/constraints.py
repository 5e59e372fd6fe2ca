"""The forces that are not electrostatic, and ASE's constraints, applied as in its velocity Verlet.

All vectors are Cartesian, and (atoms, 3). `mobilities` are (atoms,): one over the masses, and zero for fixed atoms.
"""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from integrators.maxwell.bond_lengths import keep_lengths
from maggs._checks import finite_array
from maggs._types import Array


def other_forces(atoms: Atoms) -> Array:
    """Return the forces (eV/Å) of `atoms.calc`, and of the constraints that have an energy, such as `Hookean`."""
    forces = np.zeros((len(atoms), 3))
    if atoms.calc is not None:
        forces += finite_array("the forces of atoms.calc", atoms.get_forces(apply_constraint=False))
    for constraint in atoms.constraints:
        if _has_energy(constraint):
            constraint.adjust_forces(atoms, forces)
    return redistributed(atoms, forces)


def other_energy(atoms: Atoms) -> float:
    """Return the energy (eV) that belongs to `other_forces`."""
    energy = 0.0 if atoms.calc is None else atoms.get_potential_energy(apply_constraint=False)
    springs = [constraint for constraint in atoms.constraints if _has_energy(constraint)]
    return float(energy + sum(spring.adjust_potential_energy(atoms) for spring in springs))


def redistributed(atoms: Atoms, forces: Array) -> Array:
    """Let the constraints pass forces from one atom to others, in place, and return the same array.

    A rigid linear molecule does that with the force on its middle atom.
    """
    for constraint in atoms.constraints:
        if hasattr(constraint, "redistribute_forces_md"):
            constraint.redistribute_forces_md(atoms, forces)
    return forces


def allowed_displacements(atoms: Atoms, mobilities: Array, displacements: Array) -> Array:
    """Return the displacements (Å) from the present positions, corrected so that the constraints hold after them."""
    displacements = displacements.copy()
    for constraint in atoms.constraints:
        if type(constraint) is FixBondLengths:
            keep_lengths(constraint, atoms, mobilities, displacements, is_move=True)
        else:
            positions = atoms.positions + displacements
            constraint.adjust_positions(atoms, positions)
            displacements = positions - atoms.positions
    return displacements


def allowed_momenta(atoms: Atoms, mobilities: Array, momenta: Array) -> Array:
    """Return the momenta without the parts that would move a fixed atom or break a constraint."""
    is_mobile = mobilities > 0
    momenta = momenta * is_mobile[:, None]
    for constraint in atoms.constraints:
        if type(constraint) is FixBondLengths:
            velocities = momenta * mobilities[:, None]
            keep_lengths(constraint, atoms, mobilities, velocities, is_move=False)
            momenta = velocities * atoms.get_masses()[:, None]
        elif hasattr(constraint, "adjust_momenta") and not _has_energy(constraint):
            constraint.adjust_momenta(atoms, momenta)
    return momenta


def _has_energy(constraint: object) -> bool:
    """Return whether a constraint is really a spring, which acts by its forces."""
    return hasattr(constraint, "adjust_potential_energy")
