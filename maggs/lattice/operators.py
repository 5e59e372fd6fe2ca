"""The differences ∇_h, ∇_h· and ∇_h× (paper, section 3.1), and the nodal mean m_h (section 4).

Entry [a][i] of a link array lies between node i and its next neighbour along a.
"""

import numpy as np
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs.lattice.grid import Grid, ShapedGrid, link_values, node_values
from maggs.lattice.network import network_of, outflow, to_density, to_flux


def _forward_difference(grid: Grid, values: Array, axis: int) -> Array:
    if isinstance(grid, ShapedGrid):
        raise ValueError("grid must be even and rectangular for a gradient or a curl, got a skewed or graded one")
    return (np.roll(values, -1, axis) - values) / grid.spacing[axis]


def gradient(grid: Grid, potential: ArrayLike) -> Array:
    """The gradient of node values, on the links."""
    values = node_values(grid, "potential", potential)
    return np.stack([_forward_difference(grid, values, axis) for axis in range(grid.ndim)])


def divergence(grid: Grid, field: ArrayLike) -> Array:
    """The divergence of link values, at the nodes."""
    links = link_values(grid, "field", field)
    return to_density(grid, outflow(to_flux(grid, links), network_of(grid).steps)).reshape(grid.shape)


def curl(grid: Grid, field: ArrayLike) -> Array:
    """The curl of link values, on the plaquettes: three components in 3D, and a scalar in 2D."""
    links = link_values(grid, "field", field)

    def in_plane(a: int, b: int) -> Array:
        return _forward_difference(grid, links[b], a) - _forward_difference(grid, links[a], b)

    return in_plane(0, 1) if grid.ndim == 2 else np.stack([in_plane(1, 2), in_plane(2, 0), in_plane(0, 1)])


def node_average(links: Array) -> Array:
    """Each component's mean over the two links that meet at a node: the paper's m_h."""
    return np.stack([0.5 * (part + np.roll(part, 1, axis)) for axis, part in enumerate(links)])
