"""The statistics of mobile ions: their density in a potential, its slope, and their pressure.

`model.py` says what a model must give. There are three: `boltzmann.py`, `linear.py`, and `bikerman.py` over `sites.py`.
`reservoir.py` has them for a lattice that is open to infinity, where no ions need to be counted.

The part of each node that is open to a species is its *room*. An array of rooms has the shape (1, *lattice) if all
species share one, and else (species, *lattice).
"""

from collections.abc import Sequence

from maggs._types import Array
from maggs.lattice import network_of, scaled
from maggs.solvers.ions.bikerman import BikermanIons
from maggs.solvers.ions.boltzmann import BoltzmannIons
from maggs.solvers.ions.linear import LinearIons
from maggs.solvers.ions.model import Conserved, Equilibrium, IonModel, by_room
from maggs.solvers.ions.reservoir import CrowdedReservoir, Reservoir
from maggs.solvers.problem import Species
from maggs.solvers.solution import Solution


def ion_model(linear: bool, site_volume: float) -> type[IonModel]:
    """The model of the size-modified Poisson–Boltzmann equation, the linearised one, or the plain one."""
    if site_volume:
        return BikermanIons
    return LinearIons if linear else BoltzmannIons


def energy_by_log_accessibility(
    solution: Solution, species: Sequence[Species], accessibility: Array, linear: bool, site_volume: float
) -> Array:
    """The derivative of a solution's energy by the logarithm of each room's `accessibility` at each node, in kT.

    More room for the ions lowers the energy by the work that their excess pressure does on it.
    """
    of_species = ion_model(linear, site_volume).excess_pressures(solution, species, accessibility, site_volume)
    pressures = by_room(of_species, len(accessibility))
    for pressure in pressures:
        scaled(pressure, network_of(solution.grid).widths, -solution.grid.node_volume, out=pressure)
    return pressures
