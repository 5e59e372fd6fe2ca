"""Chooses how fast light must be for the atoms to keep their own inertia.

A moving charge drags its magnetic field along, which adds the mass 4U/3c², for the energy U = C q²/(2√π εσ) of a
Gaussian cloud of width σ. That grows as the time step squared over the spacing cubed, and matters most for hydrogen.

Light crosses a fixed share of a spacing in each sub-step. So cutting a time step into n rounds makes it n times as
fast, and the added mass n² times as small.
"""

import math

from ase import units

from integrators.field import LatticeCharges
from integrators.maxwell.waves import speed_of_light, substeps_for
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB

_MOST_ADDED = 0.03  # the added mass, over an atom's own
# Damping is a drag on the added mass, ten times as strong as friction is on the atom. That would cool light atoms and
# warm heavy ones, so less is allowed then.
_MOST_ADDED_IF_DAMPED = 0.01
_MOST_ROUNDS = 16


def rounds_for(lattice: LatticeCharges, mobilities: Array, timestep: float, is_damped: bool) -> int:
    """Return into how many rounds each time step is to be cut, and warn if the most that are allowed are too few.

    `mobilities` are (atoms,): one over the masses, and zero for fixed atoms.
    """
    added = _relative_added_masses(lattice, mobilities, timestep)
    allowed = _MOST_ADDED_IF_DAMPED if is_damped else _MOST_ADDED
    needed = math.sqrt(added.max() / allowed)
    if needed > _MOST_ROUNDS:
        warn_user(
            f"the field adds {added.max() / _MOST_ROUNDS**2:.1%} to the mass of atom {added.argmax()}; use a timestep "
            f"below {timestep * _MOST_ROUNDS / needed / units.fs:.2g} fs, or a coarser lattice (accuracy, spacing)"
        )
    return min(max(math.ceil(needed), 1), _MOST_ROUNDS)


def _relative_added_masses(lattice: LatticeCharges, mobilities: Array, timestep: float) -> Array:
    """Return the mass that the field would add to each atom, over its own, if a time step were one round."""
    grid = lattice.field.grid
    width = min(grid.spacing) * math.sqrt(lattice.plan.smearing.order / 12)  # a B-spline's standard deviation
    screened_charges = lattice.particles["charge"] * lattice.particles["scale"]
    energies = COULOMB * screened_charges**2 / (2 * math.sqrt(math.pi) * width)
    speed = speed_of_light(grid, timestep / substeps_for(lattice.field))
    return 4 / 3 * energies * mobilities / speed**2
