"""Chooses how fast light must be for the atoms to keep their own inertia.

A moving charge drags its magnetic field along, which adds the mass 4U/3c², for the energy U = q²/(2√π εσ) of a Gaussian
cloud of width σ. That grows as the time step squared over the spacing cubed, and matters most for hydrogen.
"""

import math

from ase import units

from integrators.field import LatticeCharges
from integrators.maxwell.waves import speed_of_light, substeps_for
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB

# The added mass over an atom's own. Damping is a drag on it, ten times as strong as friction is on the atom, which
# would cool light atoms and warm heavy ones. So less is allowed then.
_MOST_ADDED, _MOST_ADDED_IF_DAMPED = 0.03, 0.01
_MOST_ROUNDS = 16


def rounds_for(lattice: LatticeCharges, mobilities: Array, timestep: float, is_damped: bool) -> int:
    """Into how many shorter steps each time step is cut. `mobilities` are one over the masses."""
    grid, particles = lattice.field.grid, lattice.particles
    width = min(grid.spacing) * math.sqrt(lattice.plan.smearing.order / 12)
    energies = COULOMB * (particles["charge"] * particles["scale"]) ** 2 / (2 * math.sqrt(math.pi) * width)
    added = 4 / 3 * energies * mobilities / speed_of_light(grid, timestep / substeps_for(lattice.field)) ** 2
    needed = math.sqrt(added.max() / (_MOST_ADDED_IF_DAMPED if is_damped else _MOST_ADDED))
    if needed > _MOST_ROUNDS:
        warn_user(
            f"the field adds {added.max() / _MOST_ROUNDS**2:.1%} to the mass of atom {added.argmax()}; use a timestep "
            f"below {timestep * _MOST_ROUNDS / needed / units.fs:.2g} fs, or a coarser lattice (accuracy, spacing)"
        )
    return min(max(math.ceil(needed), 1), _MOST_ROUNDS)
