"""The nodes and spacings of a periodic rectangular lattice (paper, section 3.1)."""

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
        counts = tuple(whole_number("each entry of shape", n, minimum=1) for n in shape)
        sides = positive_array("lengths", lengths)
        if sides.shape not in ((), (len(counts),)):
            raise ValueError(f"lengths must hold one side for each axis of shape {counts}, got {lengths!r}")
        check_grid_fits(counts, BYTES_PER_NODE, "use fewer nodes")
        object.__setattr__(self, "shape", counts)
        object.__setattr__(self, "lengths", tuple(np.broadcast_to(sides, len(counts)).tolist()))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.lengths, self.shape, strict=True))

    @property
    def volume(self) -> float:
        return math.prod(self.lengths)

    @property
    def node_volume(self) -> float:
        return self.volume / self.size

    def coordinates(self, link_axis: int | None = None) -> tuple[Array, ...]:
        """One array an axis, of the grid's shape: the nodes, or the midpoints of the links along an axis."""
        lines = [
            (np.arange(n) + (0.5 if axis == link_axis else 0.0)) * h
            for axis, (n, h) in enumerate(zip(self.shape, self.spacing, strict=True))
        ]
        return tuple(np.broadcast_to(x, self.shape) for x in np.meshgrid(*lines, indexing="ij", sparse=True))


@dataclass(frozen=True, init=False, eq=False)
class ShapedGrid(Grid):
    """The lattice of a medium, if its axes are skewed or graded. `spacing` is that of its even part.

    Link arrays hold one family for each row of `steps`: the links from node i to node i + step.
    """

    node_cell: Array  # one step along each axis, as Cartesian rows
    axes: tuple[Axis, ...]
    steps: tuple[Step, ...]

    def __init__(self, node_cell: Array, axes: Sequence[Axis]) -> None:
        counts = [len(axis.widths) for axis in axes]
        super().__init__(counts, cell_lengths(node_cell) * counts)
        for name, value in (("node_cell", node_cell), ("axes", tuple(axes)), ("steps", tuple(link_weights(node_cell)))):
            object.__setattr__(self, name, value)

    @property
    def volume(self) -> float:
        return self.node_volume * math.prod(float(axis.widths.sum()) for axis in self.axes)

    @property
    def node_volume(self) -> float:
        return cell_volume(self.node_cell)

    def coordinates(self, link_axis: int | None = None) -> tuple[Array, ...]:
        """Distances along the lattice's own axes."""
        lines = [
            np.interp(
                np.arange(n) + 0.5 * (index == link_axis), np.arange(n + 1), [*axis.positions, axis.positions[-1] + 1]
            )
            * h
            for index, (axis, n, h) in enumerate(zip(self.axes, self.shape, self.spacing, strict=True))
        ]
        return tuple(np.broadcast_to(x, self.shape) for x in np.meshgrid(*lines, indexing="ij", sparse=True))


def link_shape(grid: Grid) -> tuple[int, ...]:
    return len(grid.steps) if isinstance(grid, ShapedGrid) else grid.ndim, *grid.shape


def node_values(grid: Grid, name: str, value: object) -> Array:
    """A user's array with one finite number a node."""
    array = finite_array(name, value)
    if array.shape != grid.shape:
        raise ValueError(f"{name} must have the grid's shape {grid.shape}, got shape {array.shape}")
    return array


def link_values(grid: Grid, name: str, value: object) -> Array:
    """A user's array with one finite number a link."""
    array = finite_array(name, value)
    if array.shape != link_shape(grid):
        raise ValueError(f"{name} must have shape {link_shape(grid)}, got shape {array.shape}")
    return array
