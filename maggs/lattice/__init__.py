"""The periodic lattice: nodes carry charge and potential, links carry the displacement."""

from maggs.lattice.gauss import initial_displacement
from maggs.lattice.grid import Grid
from maggs.lattice.operators import curl, divergence, gradient

__all__ = ["Grid", "curl", "divergence", "gradient", "initial_displacement"]
