"""The periodic lattice: nodes carry charge and potential, links carry the displacement (paper, section 3)."""

from maggs.lattice.cells import (
    cell_lengths,
    cell_volume,
    is_orthorhombic,
    local_density,
    reduction,
    times,
    wrapped_fractions,
)
from maggs.lattice.gauss import (
    check_neutral,
    initial_displacement,
    initial_flux,
    line_sums,
    neutrality_tolerance,
    restore_gauss_law,
)
from maggs.lattice.grid import Grid, node_values
from maggs.lattice.network import (
    after,
    before,
    link_permittivities,
    link_resistances,
    network_shape,
    network_spacing,
    outflow,
    to_displacement,
    to_flux,
    wrap,
)
from maggs.lattice.operators import curl, divergence, gradient, node_average

__all__ = ["Grid", "curl", "divergence", "gradient", "initial_displacement"]
