"""Point charges in a uniform medium: charges onto nodes, forces back, and the pairs at short range."""

from maggs.particles.boundaries import check_periodicity
from maggs.particles.coulomb import CoulombSum, check_accuracy, potentials_at
from maggs.particles.exclusions import (
    ExclusionRows,
    Exclusions,
    Periods,
    SupercellWatch,
    nearest_image,
    parse_exclusions,
    periods_of,
)
from maggs.particles.gaussians import self_potential
from maggs.particles.matrix import cloud_potential, coulomb_matrix
from maggs.particles.mesh import (
    first_node,
    interpolate,
    mode_numbers,
    reciprocal_cell,
    spline_table,
    spline_transform,
    spline_weights,
    spread,
)
from maggs.particles.pairs import Lists, NeighbourList
