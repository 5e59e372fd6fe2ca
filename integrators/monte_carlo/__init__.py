"""The two samplers, and one file for each kind of move."""

from integrators.monte_carlo.lattice_gas import LatticeMonteCarlo
from integrators.monte_carlo.reactions import Reservoir, Titration
from integrators.monte_carlo.sampler import MonteCarlo
