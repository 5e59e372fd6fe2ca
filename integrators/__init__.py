"""Monte Carlo and molecular dynamics in which particles and their Gauss-law field move together."""

from integrators.maxwell import MaxwellDynamics, UnstableStepError
from integrators.monte_carlo import LatticeMonteCarlo, MonteCarlo

__all__ = ["LatticeMonteCarlo", "MaxwellDynamics", "MonteCarlo", "UnstableStepError"]
