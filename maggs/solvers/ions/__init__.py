"""The statistics of mobile ions: their density in a potential, its slope, and their pressure.

`model.py` says what a model must give. `boltzmann.py` and `linear.py` are the two that there are.
`reservoir.py` has both for a lattice that is open to infinity, where no ions need to be counted.
"""

from collections.abc import Sequence

from maggs._types import Array
from maggs.lattice import network_of, scaled
from maggs.solvers.ions.boltzmann import BoltzmannIons
from maggs.solvers.ions.linear import LinearIons
from maggs.solvers.ions.model import Equilibrium, IonModel
from maggs.solvers.ions.reservoir import Reservoir
from maggs.solvers.problem import Species
from maggs.solvers.solution import Solution


def ion_model(linear: bool) -> type[IonModel]:
    """The model of the linearised Poisson–Boltzmann equation, or of the full one."""
    return LinearIons if linear else BoltzmannIons


def energy_by_log_accessibility(
    solution: Solution, species: Sequence[Species], accessibility: Array, linear: bool
) -> Array:
    """The derivative of a solution's energy by the logarithm of each node's accessibility, in kT.

    More room for the ions lowers the energy by the work that their excess pressure does on it.
    """
    pressure = ion_model(linear).excess_pressure(solution, species, accessibility)
    return scaled(pressure, network_of(solution.grid).widths, -solution.grid.node_volume, out=pressure)
