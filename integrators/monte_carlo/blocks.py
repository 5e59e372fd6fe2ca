"""Cuts the cell into blocks, so that threads can share a sweep and a large system's field stays in the cache.

Blocks have colours, as the squares of a checkerboard have. Those of one colour share no link and no neighbour, so the
order in which they are done changes nothing. An order that depended on the moves themselves would bias the sampling.
So the blocks are laid at random for each sweep, and a move that would leave its block is refused.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import Model, Splines, locate
from integrators.particles import centre
from maggs._runtime import LANES, inlined, kernel
from maggs._types import Array, Point
from maggs.lattice import wrap


class Checkerboard(NamedTuple):
    """One way to cut the lattice into coloured blocks."""

    counts: tuple[int, ...]  # the blocks along each axis: one, or an even number from four up
    offsets: tuple[int, ...]  # the node at which the first block starts
    numbers: Array  # of shape `counts`: the number of each block. The numbers run colour by colour.
    colours: int

    @property
    def per_colour(self) -> int:
        """How many blocks share a colour, and so can be done at once."""
        return self.numbers.size // self.colours

    def regions(self, shape: tuple[int, ...]) -> Array:
        """Return (blocks, 6): the first node and the size of each block by number, on a lattice of this shape."""
        if self.colours == 1:
            return np.array([[0, 0, 0, *shape]])
        by_number = np.argsort(self.numbers, axis=None)
        indices = np.transpose(np.unravel_index(by_number, self.counts))
        starts = _divide_rounding_up(indices * shape, self.counts)
        stops = _divide_rounding_up((indices + 1) * shape, self.counts)
        return np.hstack([(starts + self.offsets) % shape, stops - starts])


def _divide_rounding_up(numbers: Array, divisors: tuple[int, ...]) -> Array:
    return -(-numbers // divisors)


ONE_BLOCK = Checkerboard(counts=(1, 1, 1), offsets=(0, 0, 0), numbers=np.zeros((1, 1, 1), np.int64), colours=1)


def lay_blocks(
    splines: Splines, least_nodes: int, least_width: float, uncut_axis: int, rng: np.random.Generator
) -> Checkerboard:
    """Lay blocks at a random offset, each at least `least_nodes` nodes and `least_width` Å wide.

    Only the two axes that take most blocks are cut, and never `uncut_axis`, which is −1 if there is no such axis.
    """
    counts = _block_counts(splines, least_nodes, least_width, uncut_axis)
    if max(counts) == 1:
        return ONE_BLOCK
    parities = np.indices(counts) % 2
    colour_of_block = np.ravel_multi_index(tuple(parities), (2, 2, 2)).ravel()
    by_colour = np.argsort(colour_of_block, kind="stable")
    numbers = np.argsort(by_colour).reshape(counts)
    offsets = rng.integers(splines.shape).tolist()
    cut_axes = 3 - counts.count(1)
    return Checkerboard(tuple(counts), tuple(offsets), numbers, colours=2**cut_axes)


def _block_counts(splines: Splines, least_nodes: int, least_width: float, uncut_axis: int) -> list[int]:
    """Count the blocks along each axis. A count is even, so that colours alternate across the periodic boundary too."""
    counts = []
    for axis, (nodes, spacing) in enumerate(zip(splines.shape, splines.spacing, strict=True)):
        overhang = LANES if axis == 2 else 0  # The processor's vectors run along z, and overhang a move's nodes.
        width = max(least_nodes + overhang, math.ceil(least_width / spacing))
        if axis != uncut_axis and nodes >= 4 * width:
            counts.append(nodes // (2 * width) * 2)
        else:
            counts.append(1)
    axis_with_fewest = min((2, 1, 0), key=lambda axis: counts[axis])  # In a tie, the last axis stays whole.
    counts[axis_with_fewest] = 1
    return counts


@inlined
def _index_along(blocks: Checkerboard, splines: Splines, axis: int, coordinate: float) -> int:
    """Return the index along one axis of the block that holds a coordinate, in Å."""
    if blocks.counts[axis] == 1:
        return 0
    node = math.floor(coordinate / splines.spacing[axis])
    from_first_block = wrap(node - blocks.offsets[axis], splines.shape[axis])
    return from_first_block * blocks.counts[axis] // splines.shape[axis]


@inlined
def block_of(blocks: Checkerboard, splines: Splines, point: Point) -> int:
    """Return the number of the block that holds a point, in Å."""
    i = _index_along(blocks, splines, 0, point[0])
    j = _index_along(blocks, splines, 1, point[1])
    k = _index_along(blocks, splines, 2, point[2])
    return blocks.numbers[i, j, k]


def cubes_round_charges(model: Model, particles: Array, blocks: Checkerboard, side: int) -> tuple[Array, Array]:
    """Put a cube of `side` nodes round each mobile charge, and sort the cubes by block.

    Returns:
        (cubes, 3): the first node of each cube, not wrapped into the lattice.
        (blocks + 1,): where each block's cubes start among those.
    """
    moving = particles[particles["mobile"] & (particles["charge"] != 0)]
    middles = np.empty((len(moving), 3), np.int64)
    block_numbers = np.empty(len(moving), np.int64)
    _locate_charges(model.splines, moving, blocks, middles, block_numbers)
    order = np.argsort(block_numbers, kind="stable")
    starts = np.searchsorted(block_numbers[order], np.arange(blocks.numbers.size + 1))
    return middles[order] - side // 2, starts


@kernel
def _locate_charges(
    splines: Splines, particles: Array, blocks: Checkerboard, middles: Array, block_numbers: Array
) -> None:
    """Write the middle node of each charge's spline into `middles` (charges, 3), and its block into `block_numbers`."""
    for atom in range(len(particles)):
        for axis in range(3):
            piece, first_node, _, _ = locate(splines, axis, particles[atom].position[axis])
            width = splines.extents[piece, 1]
            middles[atom, axis] = first_node + width // 2
        block_numbers[atom] = block_of(blocks, splines, centre(particles[atom]))
