"""Where the lattice of a varying medium lies in space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid, Network, cell_lengths, network_of, scaled


@dataclass(frozen=True, eq=False)
class Box:
    """Along an open axis, all surfaces and charges lie in the even middle, so they need not know of the grading."""

    grid: Grid
    node_cell: Array  # one step along each axis, as Cartesian rows
    anchor: Array  # a point of the even lattice, the same wherever the box moves
    first: Array  # how many steps from the anchor node 0 would be, were all axes even

    @cached_property
    def network(self) -> Network:
        return network_of(self.grid)

    @cached_property
    def periodic(self) -> Array:
        return np.array([not axis.graded for axis in self.network.axes])

    @cached_property
    def frame(self) -> Array:
        """The box's own Cartesian axes, as rows: the last step runs along z, and the middle one in the yz plane."""
        rotation, triangle = np.linalg.qr(self.node_cell[::-1].T)
        return (rotation * np.sign(triangle.diagonal())).T[::-1]

    @cached_property
    def local_cell(self) -> Array:
        """`node_cell` in that frame."""
        return np.triu(self.node_cell @ self.frame.T)

    @cached_property
    def local_period(self) -> Array:
        """The whole box in that frame, were all axes even."""
        return self.local_cell * np.array(self.grid.shape)[:, None]

    @cached_property
    def to_indices(self) -> Array:
        return np.linalg.inv(self.node_cell)

    @cached_property
    def end_weights(self) -> Array:
        """Each node's share of the volume of the open axes' outermost layers."""
        weights = scaled(np.ones(self.grid.shape), self.network.widths)
        weights[tuple(slice(None) if periodic else slice(1, -1) for periodic in self.periodic)] = 0
        return np.divide(weights, weights.sum(), out=weights)

    def indices(self, positions: Array) -> Array:
        """Where points of the even part lie among the nodes, wrapped into the box."""
        return (np.einsum("ia,ab->ib", positions - self.anchor, self.to_indices) - self.first) % self.grid.shape

    def points(self, indices: Sequence[Array]) -> list[Array]:
        """The Cartesian x, y and z of places among the nodes, which come as three arrays that broadcast."""
        steps = [
            np.interp(along, np.arange(len(axis.positions)), axis.positions) + first if axis.graded else along
            for along, axis, first in zip(indices, self.network.axes, self.first, strict=True)
        ]
        return [
            sum(along * size for along, size in zip(steps, column, strict=True) if size) + start
            for column, start in zip(self.node_cell.T, self.anchor, strict=True)
        ]


def cell_box(cell: Array, shape: Sequence[int]) -> Box:
    """A lattice that fills an orthorhombic cell."""
    return Box(Grid(shape, cell_lengths(cell)), cell / np.array(shape)[:, None], np.zeros(3), np.zeros(3, int))
