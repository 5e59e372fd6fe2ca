"""The nodes and spacings of a periodic lattice (the paper, section 3.1).

A node array has the grid's shape. A link array has one more dimension in front, for the family of the link: entry
[a][i] belongs to the link from node i to its next neighbour along axis a.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maggs._checks import finite_array, positive_array, whole_number
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.lattice.axes import Axis
from maggs.lattice.cells import cell_lengths, cell_volume
from maggs.lattice.selling import Step, link_weights

BYTES_PER_NODE = 200  # what the hungriest solver holds at once


@dataclass(frozen=True, init=False)
class Grid:
    """A periodic lattice in 2D or 3D, with node 0 at the origin.

    `shape` gives the node counts and `lengths` the sides of the box, or one number for all sides.
    """

    shape: tuple[int, ...]
    lengths: tuple[float, ...]

    def __init__(self, shape: Sequence[int] | Array, lengths: Sequence[float] | Array | float) -> None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape must hold 2 or 3 node counts, got {shape!r}")
        counts = tuple(whole_number("each entry of shape", count, minimum=1) for count in shape)
        sides = positive_array("lengths", lengths)
        if sides.shape not in ((), (len(counts),)):
            raise ValueError(f"lengths must hold one side for each axis of shape {counts}, got {lengths!r}")
        check_grid_fits(counts, BYTES_PER_NODE, "use fewer nodes")
        sides = np.broadcast_to(sides, len(counts))
        # A frozen dataclass refuses plain assignment.
        object.__setattr__(self, "shape", counts)
        object.__setattr__(self, "lengths", tuple(sides.tolist()))

    @property
    def ndim(self) -> int:
        """The number of axes, 2 or 3."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbouring nodes along each axis."""
        return tuple(length / count for length, count in zip(self.lengths, self.shape, strict=True))

    @property
    def volume(self) -> float:
        """The volume of the box, or its area in 2D."""
        return math.prod(self.lengths)

    @property
    def node_volume(self) -> float:
        """The volume that belongs to one node."""
        return self.volume / self.size

    def coordinates(self, link_axis: int | None = None) -> tuple[Array, ...]:
        """Return the coordinates of the nodes, or of the midpoints of the links along `link_axis`.

        There is one read-only array for each axis, and each has the grid's shape.
        """
        lines = []
        for axis, spacing in enumerate(self.spacing):
            offset = 0.5 if axis == link_axis else 0.0
            lines.append(self._places_along(axis, offset) * spacing)
        sparse_mesh = np.meshgrid(*lines, indexing="ij", sparse=True)
        return tuple(np.broadcast_to(coordinate, self.shape) for coordinate in sparse_mesh)

    def _places_along(self, axis: int, offset: float) -> Array:
        """Return, in spacings, the places that lie the fraction `offset` of the way from each node to the next."""
        return np.arange(self.shape[axis]) + offset


@dataclass(frozen=True, init=False, eq=False)
class ShapedGrid(Grid):
    """The lattice of a medium, if its axes are skewed or graded.

    `spacing` and `node_volume` are those of its even part, and `coordinates` gives distances along the lattice's own
    axes. Link arrays hold one family for each of the `steps`: the links from node i to node i + step.
    """

    node_cell: Array  # (3, 3): one step along each axis, as Cartesian rows
    axes: tuple[Axis, ...]
    steps: tuple[Step, ...]  # the three axes, and then any diagonals that a skewed lattice needs

    def __init__(self, node_cell: Array, axes: Sequence[Axis]) -> None:
        """Whether its arrays would fit in memory is for the caller to check: it may only give a medium's outline."""
        counts = tuple(len(axis.widths) for axis in axes)
        object.__setattr__(self, "shape", counts)
        object.__setattr__(self, "lengths", tuple((cell_lengths(node_cell) * counts).tolist()))
        object.__setattr__(self, "node_cell", node_cell)
        object.__setattr__(self, "axes", tuple(axes))
        object.__setattr__(self, "steps", tuple(link_weights(node_cell)))

    @property
    def volume(self) -> float:
        """The volume of the whole lattice, with its graded layers."""
        return self.node_volume * math.prod(float(axis.widths.sum()) for axis in self.axes)

    @property
    def node_volume(self) -> float:
        """The volume that belongs to one node of the even part."""
        return cell_volume(self.node_cell)

    def _places_along(self, axis: int, offset: float) -> Array:
        count = self.shape[axis]
        positions = self.axes[axis].positions
        # The last link counts as one spacing long, even where it joins the two ends of a graded axis.
        with_next = [*positions, positions[-1] + 1]
        return np.interp(np.arange(count) + offset, np.arange(count + 1), with_next)


def link_shape(grid: Grid) -> tuple[int, ...]:
    """Return the shape of the grid's link arrays, which is (families, *grid.shape)."""
    families = len(grid.steps) if isinstance(grid, ShapedGrid) else grid.ndim
    return families, *grid.shape


def node_values(grid: Grid, name: str, value: object) -> Array:
    """Check that a user's argument `name` has one finite number a node, and return it as a float64 array."""
    array = finite_array(name, value)
    if array.shape != grid.shape:
        raise ValueError(f"{name} must have the grid's shape {grid.shape}, got shape {array.shape}")
    return array


def link_values(grid: Grid, name: str, value: object) -> Array:
    """Check that a user's argument `name` has one finite number a link, and return it as a float64 array."""
    array = finite_array(name, value)
    if array.shape != link_shape(grid):
        raise ValueError(f"{name} must have shape {link_shape(grid)}, got shape {array.shape}")
    return array
