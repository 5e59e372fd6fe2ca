"""The periodic lattice: nodes carry charge and potential, links carry the displacement (the paper, section 3)."""

from maggs.lattice.axes import Axis, even_axis, graded_axis, open_axis
from maggs.lattice.cells import (
    cell_heights,
    cell_lengths,
    cell_volume,
    is_orthorhombic,
    local_density,
    reduction,
    times,
    wrapped_fractions,
)
from maggs.lattice.composite import HALF, OUTERMOST_TILES, CompositeLattice, Joins
from maggs.lattice.diagonals import add_diagonal_outflow
from maggs.lattice.endless_axis import endless_modes
from maggs.lattice.gauss import (
    CrossSums,
    check_neutral,
    initial_displacement,
    initial_flux,
    line_sums,
    neutrality_tolerance,
    restore_gauss_law,
)
from maggs.lattice.grid import Grid, ShapedGrid, link_shape, node_values
from maggs.lattice.network import (
    Network,
    add_scaled,
    after,
    ahead,
    before,
    link_fields,
    link_resistances,
    network_of,
    network_shape,
    outflow,
    scaled,
    to_charge,
    to_density,
    to_displacement,
    to_flux,
    wrap,
)
from maggs.lattice.operators import curl, divergence, gradient, node_average
from maggs.lattice.selling import AXIS_STEPS, Step, link_weights, weakest_axis, weights_by_strain
from maggs.lattice.tiles import ABSENT, TILE, TILE_NODES, Tiles, middle_tiles, tiles_at, tiles_round

__all__ = ["Grid", "curl", "divergence", "gradient", "initial_displacement"]
