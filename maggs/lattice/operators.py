"""The differences ∇_h, ∇_h· and ∇_h× (the paper, section 3.1), and the nodal mean m_h (section 4).

A node array has the grid's shape, and a link array the shape (ndim, *grid.shape). Entry [a][i] of a link array lies
between node i and its next neighbour along axis a.
"""

import numpy as np
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs.lattice.grid import Grid, ShapedGrid, link_values, node_values
from maggs.lattice.network import network_of, outflow, to_density, to_flux


def _forward_difference(grid: Grid, values: Array, axis: int) -> Array:
    """Return (the value at the next node along `axis` − the value here) / spacing."""
    if isinstance(grid, ShapedGrid):
        raise ValueError("grid must be even and rectangular for a gradient or a curl, got a skewed or graded one")
    return (np.roll(values, -1, axis) - values) / grid.spacing[axis]


def gradient(grid: Grid, potential: ArrayLike) -> Array:
    """Return the gradient of node values, on the links, by forward differences."""
    values = node_values(grid, "potential", potential)
    return np.stack([_forward_difference(grid, values, axis) for axis in range(grid.ndim)])


def divergence(grid: Grid, field: ArrayLike) -> Array:
    """Return the divergence of link values, at the nodes: the flux that leaves each node, over its volume."""
    links = link_values(grid, "field", field)
    leaving = outflow(to_flux(grid, links), network_of(grid).steps)
    return to_density(grid, leaving).reshape(grid.shape)


def curl(grid: Grid, field: ArrayLike) -> Array:
    """Return the curl of link values, on the plaquettes, which are the squares of four links.

    It has three components in 3D, with the shape (3, *grid.shape). In 2D it is a scalar, with the grid's shape.
    """
    links = link_values(grid, "field", field)

    def in_plane(a: int, b: int) -> Array:
        return _forward_difference(grid, links[b], a) - _forward_difference(grid, links[a], b)

    if grid.ndim == 2:
        return in_plane(0, 1)
    return np.stack([in_plane(1, 2), in_plane(2, 0), in_plane(0, 1)])


def node_average(links: Array) -> Array:
    """Return each component's mean over the two links that meet at a node: the paper's m_h."""
    return np.stack([0.5 * (component + np.roll(component, 1, axis)) for axis, component in enumerate(links)])
