"""Monte Carlo and molecular dynamics in which particles and their Gauss-law field move together."""

from integrators.maxwell import MaxwellDynamics, UnstableStepError
from integrators.monte_carlo import LatticeMonteCarlo, MonteCarlo, Reservoir, Titration
from integrators.openmm_force import use_in_openmm
from integrators.short_range import ShortRange, fene, harmonic, lennard_jones, wca

__all__ = [
    "LatticeMonteCarlo",
    "MaxwellDynamics",
    "MonteCarlo",
    "Reservoir",
    "ShortRange",
    "Titration",
    "UnstableStepError",
    "fene",
    "harmonic",
    "lennard_jones",
    "use_in_openmm",
    "wca",
]
