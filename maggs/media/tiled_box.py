"""Where the nodes of a composite lattice lie in space. `maggs.lattice.composite` describes its levels and its arrays.

Only a cavity with open boundaries has one. Its axes are x, y and z, and its outer levels hold plain solvent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from maggs._types import Array
from maggs.lattice import ABSENT, AXIS_STEPS, TILE, TILE_NODES, CompositeLattice, Step
from maggs.media.box import Box, Layout


@dataclass(frozen=True, eq=False)
class TiledBox:
    """Node (i, j, k) of the finest level lies at origin + (i, j, k) × spacing.

    The surfaces ask the same of it as of a `Box`, where each of those methods is described.
    """

    lattice: CompositeLattice
    spacing: float  # Å, of the finest level
    origin: Array  # (3,), Å
    solute_depth: int  # the level that holds all atoms and their surfaces: the finest, unless there is a focus

    steps: ClassVar[tuple[Step, ...]] = AXIS_STEPS
    periodic: ClassVar[Array] = np.zeros(3, bool)
    frame: ClassVar[Array] = np.eye(3)
    local_period: ClassVar[Array] = np.eye(3)  # any will do, since nothing repeats

    @property
    def node_shape(self) -> tuple[int, ...]:
        return self.lattice.shape

    @property
    def local_cell(self) -> Array:
        return self.spacing * np.eye(3)

    @property
    def solute_depths(self) -> range:
        """The levels that the atoms shape."""
        return range(self.solute_depth + 1)

    @cached_property
    def layouts(self) -> list[Layout]:
        layouts = []
        for depth in self.solute_depths:
            level = self.lattice.levels[depth]
            first_tile = self.lattice.spans[depth].start
            starts = np.where(level.numbers == ABSENT, ABSENT, (first_tile + level.numbers) * TILE_NODES)
            corner = self.spacing * in_finest_steps(level.first_node, depth)
            cell = 2**depth * self.local_cell
            layouts.append(Layout(cell, corner, level.box_shape, False, starts, TILE.bit_length() - 1, TILE, TILE))
        return layouts

    def same_as(self, other: "TiledBox") -> bool:
        """Whether all nodes lie at the same points."""
        in_place = self.spacing == other.spacing and np.array_equal(self.origin, other.origin)
        return in_place and self.solute_depth == other.solute_depth and self.lattice.same_as(other.lattice)

    def even_indices(self, positions: Array) -> Array:
        """The places (points, 3) of Cartesian `positions` among the finest nodes, were there such nodes everywhere."""
        return (positions - self.origin) / self.spacing

    def ahead(self, values: Array, step: Step, direction: int = 1) -> Array:
        """Where a level ends, a node keeps its own value. So do all nodes of the levels of plain solvent."""
        result = np.empty_like(values)
        in_solvent = slice(self.lattice.spans[self.solute_depth].start)
        result[in_solvent] = values[in_solvent]
        for depth in self.solute_depths:
            span = self.lattice.spans[depth]
            self.lattice.levels[depth].ahead(values[span], step.index(1), direction, out=result[span])
        return result

    def nodes_ahead(self, nodes: Array, step: Step, direction: int = 1) -> Array:
        return self.lattice.nodes_ahead(nodes, step.index(1), direction)

    def points_on_links(self, first_nodes: Array, step: Step, along: Array) -> Array:
        depths, indices = self.lattice.depths_and_indices(first_nodes)
        return self.origin + self.spacing * in_finest_steps(indices + np.outer(along, step), depths[:, None])

    def link_weights(self, first_nodes: Array, step: Step) -> Array:
        """Each link's face area over its length, (n,), in Å; zero unless it joins two leaves of one level."""
        return self.spacing * self.lattice.link_weights(first_nodes, step.index(1))

    def nearest_nodes(self, indices: Array) -> tuple[Array, Array]:
        """The nearest node (n,) on the finest level that has one there, and that level's steps (n, 3) from it."""
        nodes = np.zeros(len(indices), int)
        offsets = np.zeros(indices.shape)
        for depth in reversed(self.solute_depths):
            on_level = in_steps_of_level(indices, depth)
            nearest = np.round(on_level).astype(int)
            found = self.lattice.nodes_at(depth, nearest)
            is_there = found != 0
            nodes[is_there] = found[is_there]
            offsets[is_there] = (on_level - nearest)[is_there]
        return nodes, offsets


AnyBox = Box | TiledBox


def in_finest_steps(indices: Array, depth: int | Array) -> Array:
    """Turn places among the nodes of one level into those among the finest. A node lies amid its children."""
    return (indices + 0.5) * 2.0**depth - 0.5


def in_steps_of_level(indices: Array, depth: int) -> Array:
    """The inverse of `in_finest_steps`."""
    return (indices + 0.5) / 2**depth - 0.5
