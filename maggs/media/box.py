"""Where the nodes of a medium's lattice lie in space.

Along a periodic axis the nodes are evenly spaced. Along an open axis they are so only in the middle, the *even part*.
From there to both ends the axis is *graded*: its layers of nodes grow ever thicker.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid, Network, Step, ahead, cell_lengths, network_of, scaled

_BITS_OF_ANY_INDEX = 40


class Layout(NamedTuple):
    """Evenly spaced nodes, as the kernels that draw spheres take them.

    Node (i, j, k) lies at corner + (i, j, k) @ cell. They are stored in tiles, of which a plain lattice has just one.
    """

    cell: Array  # (3, 3), Å: one step along each axis, as rows, in a frame that makes the matrix upper triangular
    corner: Array  # (3,), Å
    shape: tuple[int, ...]  # the node counts
    wraps: bool  # whether indices beyond those lead round to the other end
    tile_starts: Array  # for each tile in their box, its first node in a flat array; negative if it is absent
    tile_bits: int  # how many of an index's lowest bits count within a tile
    rows: int  # a tile's node count along the second axis
    columns: int  # and along the third

    @property
    def node_volume(self) -> float:
        return float(self.cell.diagonal().prod())


@dataclass(frozen=True, eq=False)
class Box:
    """In the even part, node (i, j, k) lies at anchor + (first + (i, j, k)) @ node_cell.

    All atoms and their surfaces lie in the even part, so they need not know of the grading.
    """

    grid: Grid
    node_cell: Array  # (3, 3), Å: one step along each axis, as Cartesian rows
    anchor: Array  # (3,), Å: a point of the even lattice, the same wherever the box moves
    first: Array  # (3,): how many steps from the anchor node 0 would be, were all axes even

    @cached_property
    def network(self) -> Network:
        """The lattice's axes, and its families of links."""
        return network_of(self.grid)

    @property
    def node_shape(self) -> tuple[int, ...]:
        """That of a node array."""
        return self.grid.shape

    @property
    def steps(self) -> tuple[Step, ...]:
        """For each family of links, from a link's first node to its second."""
        return self.network.steps

    @cached_property
    def layouts(self) -> list[Layout]:
        """The sets of evenly spaced nodes that the atoms' surfaces are drawn on."""
        _, rows, columns = shape = self.grid.shape
        one_tile = np.zeros((1, 1, 1), int)
        return [Layout(self.local_cell, np.zeros(3), shape, True, one_tile, _BITS_OF_ANY_INDEX, rows, columns)]

    @cached_property
    def periodic(self) -> Array:
        """(3,): True along the periodic axes."""
        return np.array([not axis.graded for axis in self.network.axes])

    @property
    def open_axes(self) -> list[int]:
        return np.flatnonzero(~self.periodic).tolist()

    @cached_property
    def periodic_directions(self) -> Array:
        """Orthonormal rows (periodic axes, 3) that span the periodic axes."""
        if not self.periodic.any():
            return np.empty((0, 3))
        return np.linalg.qr(self.node_cell[self.periodic].T)[0].T

    @cached_property
    def frame(self) -> Array:
        """The box's own Cartesian axes, as rows: the last step runs along z, and the middle one in the yz plane."""
        rotation, triangle = np.linalg.qr(self.node_cell[::-1].T)
        return (rotation * np.sign(triangle.diagonal())).T[::-1]

    @cached_property
    def local_cell(self) -> Array:
        """`node_cell` in that frame, where it is upper triangular."""
        return np.triu(self.node_cell @ self.frame.T)

    @cached_property
    def local_period(self) -> Array:
        """The whole box in that frame, were all axes even."""
        return self.local_cell * np.array(self.grid.shape)[:, None]

    @cached_property
    def to_indices(self) -> Array:
        """(3, 3), 1/Å: a Cartesian row vector times this is that vector in steps."""
        return np.linalg.inv(self.node_cell)

    @cached_property
    def even_part(self) -> tuple[Array, Array]:
        """The indices (3,) of its first node and of its last."""
        graded = np.array([axis.graded for axis in self.network.axes])
        return graded, np.array(self.grid.shape) - 1 - graded

    @cached_property
    def end_weights(self) -> Array:
        """Each node's share of the volume of the open axes' outermost layers."""
        volumes = scaled(np.ones(self.grid.shape), self.network.widths)
        inner_nodes = tuple(slice(None) if periodic else slice(1, -1) for periodic in self.periodic)
        volumes[inner_nodes] = 0
        return np.divide(volumes, volumes.sum(), out=volumes)

    def same_as(self, other: "Box") -> bool:
        """Whether all nodes lie at the same points."""
        own = (self.node_cell, self.anchor, self.first, *self.network.widths)
        theirs = (other.node_cell, other.anchor, other.first, *other.network.widths)
        return all(map(np.array_equal, own, theirs))

    def even_indices(self, positions: Array) -> Array:
        """The indices (points, 3) that `positions` (points, 3) would have among the nodes, were all axes even.

        They are not whole numbers, and along periodic axes they are wrapped into the box. In the even part they are
        the true indices. Beyond it, they compare with `Axis.positions`.
        """
        indices = np.einsum("ia,ab->ib", positions - self.anchor, self.to_indices) - self.first
        if self.periodic.any():
            indices[:, self.periodic] %= np.array(self.grid.shape)[self.periodic]
        return indices

    def flat_indices(self, nodes: Array) -> Array:
        """Where the `nodes` (..., 3) lie in a flattened node array. Indices beyond the lattice are wrapped."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(nodes, -1, 0)), self.grid.shape, mode="wrap"))

    def ahead(self, values: Array, step: Step, direction: int = 1) -> Array:
        """For each node, the value one step on, or with a `direction` of −1 one step back."""
        return ahead(values, step, direction)

    def nodes_ahead(self, nodes: Array, step: Step, direction: int = 1) -> Array:
        """The nodes one step on or back from these. Both are indices in a flat array."""
        indices = np.transpose(np.unravel_index(nodes, self.grid.shape))
        return self.flat_indices(indices + direction * np.array(step))

    def nearest_nodes(self, indices: Array) -> tuple[Array, Array]:
        """For places among the nodes (n, 3): the nearest node in a flat array, and the steps (n, 3) from there."""
        nearest = np.round(indices).astype(int)
        return self.flat_indices(nearest), indices - nearest

    def points_on_links(self, first_nodes: Array, step: Step, along: Array) -> Array:
        """The Cartesian points (n, 3) that lie the shares `along` (n,) of the way along some links of one family."""
        indices = np.unravel_index(first_nodes, self.grid.shape) + np.outer(step, along)
        return np.column_stack(self.points(list(indices)))

    def link_weights(self, first_nodes: Array, step: Step) -> Array:
        """The face area over the length of some links of one family, in Å. They must lie in the even part."""
        return np.full(len(first_nodes), self.network.weights[self.steps.index(step)])

    def is_beyond_even_part(self, indices: Array) -> Array:
        """A mask (points,) of the `even_indices` that lie where the lattice is graded."""
        first, last = self.even_part
        is_beyond = (indices < first) | (indices > last)
        return np.asarray(is_beyond[:, ~self.periodic].any(axis=1))

    def points(self, indices: Sequence[Array]) -> list[Array]:
        """The Cartesian x, y and z of places among the nodes, whose indices come as three arrays that broadcast."""
        steps = []
        for along, axis, first in zip(indices, self.network.axes, self.first, strict=True):
            if axis.graded:
                steps.append(np.interp(along, np.arange(len(axis.positions)), axis.positions) + first)
            else:
                steps.append(along)
        return cartesian_points(self.anchor, self.node_cell, steps)


def cartesian_points(origin: Array, vectors: Array, coordinates: Sequence[Array]) -> list[Array]:
    """The x, y and z of origin + Σ coordinates[a] × vectors[a]. Zero components are skipped, to keep arrays small."""
    points = []
    for start, components in zip(origin, vectors.T, strict=True):
        terms = [along * component for along, component in zip(coordinates, components, strict=True) if component]
        points.append(sum(terms) + start)
    return points


def layers_at_ends(values: Array, axis: int) -> Array:
    """The first and the last layer of node values across an axis, of shape (2, n, m)."""
    return np.moveaxis(values, axis, 0)[[0, -1]]


def cell_box(cell: Array, shape: Sequence[int]) -> Box:
    """A lattice that fills an orthorhombic cell."""
    return Box(Grid(shape, cell_lengths(cell)), cell / np.array(shape)[:, None], np.zeros(3), np.zeros(3, int))
