"""Minimisers of the field energy under Gauss's law, with or without mobile ions."""

from maggs.solvers.coarsening import Stencil, add_transfer
from maggs.solvers.composite import (
    CompositeNetwork,
    CompositeSolution,
    EndlessVacuum,
    minimize_on_composite,
    rehearse_composite_solve,
)
from maggs.solvers.direct import inverse_symbol, laplacian_symbol, uniform_potential
from maggs.solvers.fft import forward_fft, inverse_fft
from maggs.solvers.ions import CrowdedReservoir, Reservoir, by_room, energy_by_log_accessibility
from maggs.solvers.minimizer import METHODS, Minimizer, minimize
from maggs.solvers.problem import Species, site_volume_for
from maggs.solvers.solution import ConvergenceError, Solution

__all__ = ["ConvergenceError", "Minimizer", "Solution", "Species", "minimize"]
