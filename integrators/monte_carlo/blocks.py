"""Cuts the cell into blocks, so that threads can share a sweep and a large system's field stays in the cache.

Blocks have colours, as a chessboard has. Those of one colour share no link and no neighbour, so the order in which they
are done changes nothing. An order that depended on the moves themselves would bias the sampling. So the blocks are
laid at random for each sweep, and a move that would leave its block is refused.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import Model, Splines, locate
from integrators.particles import centre
from maggs._runtime import LANES, inlined, kernel
from maggs._types import Array, Point
from maggs.lattice import wrap


class Blocks(NamedTuple):
    counts: tuple[int, ...]  # one, or an even number from four up
    offsets: tuple[int, ...]  # the first node of the first
    numbers: Array  # of each block, by its three indices. They run colour by colour.
    colours: int

    @property
    def per_colour(self) -> int:
        return self.numbers.size // self.colours

    def regions(self, shape: tuple[int, ...]) -> Array:
        """The first node and the size of each block."""
        if self.colours == 1:
            return np.array([[0, 0, 0, *shape]])
        indices = np.transpose(np.unravel_index(np.argsort(self.numbers, axis=None), self.counts))
        first, after = (-(-(indices + end) * shape // self.counts) for end in (0, 1))
        return np.hstack([(first + self.offsets) % shape, after - first])


WHOLE = Blocks((1, 1, 1), (0, 0, 0), np.zeros((1, 1, 1), np.int64), 1)


def lay_blocks(splines: Splines, nodes: int, distance: float, fixed_axis: int, rng: np.random.Generator) -> Blocks:
    """At least `nodes` and `distance` wide, along the two axes that take most, but never along the `fixed_axis`."""
    counts = []
    for axis, (count, spacing) in enumerate(zip(splines.shape, splines.spacing, strict=True)):
        width = max(nodes + LANES * (axis == 2), math.ceil(distance / spacing))  # vectors overhang along z
        counts.append(count // (2 * width) * 2 if count >= 4 * width and axis != fixed_axis else 1)
    counts[2 - int(np.argmin(counts[::-1]))] = 1
    if max(counts) == 1:
        return WHOLE
    colour = np.ravel_multi_index(tuple(np.indices(counts) % 2), (2, 2, 2)).ravel()
    numbers = np.argsort(np.argsort(colour, kind="stable")).reshape(counts)
    return Blocks(tuple(counts), tuple(rng.integers(splines.shape).tolist()), numbers, 2 ** (3 - counts.count(1)))


@inlined
def _index(blocks: Blocks, splines: Splines, axis: int, coordinate: float) -> int:
    if blocks.counts[axis] == 1:
        return 0
    node = wrap(math.floor(coordinate / splines.spacing[axis]) - blocks.offsets[axis], splines.shape[axis])
    return node * blocks.counts[axis] // splines.shape[axis]


@inlined
def block_of(blocks: Blocks, splines: Splines, point: Point) -> int:
    x, y, z = point
    return blocks.numbers[_index(blocks, splines, 0, x), _index(blocks, splines, 1, y), _index(blocks, splines, 2, z)]


def cubes_round_charges(model: Model, particles: Array, blocks: Blocks, side: int) -> tuple[Array, Array]:
    """The first node of a cube round each mobile charge, block by block, and where each block's cubes start."""
    moving = particles[particles["mobile"] & (particles["charge"] != 0)]
    rows = np.empty((len(moving), 4), np.int64)
    _middle_nodes(model.splines, moving, blocks, rows)
    rows = rows[np.argsort(rows[:, 3], kind="stable")]
    return rows[:, :3] - side // 2, np.searchsorted(rows[:, 3], np.arange(blocks.numbers.size + 1))


@kernel
def _middle_nodes(splines: Splines, particles: Array, blocks: Blocks, rows: Array) -> None:
    for atom in range(len(particles)):
        for axis in range(3):
            piece, first, _, _ = locate(splines, axis, particles[atom].position[axis])
            rows[atom, axis] = first + splines.extents[piece, 1] // 2
        rows[atom, 3] = block_of(blocks, splines, centre(particles[atom]))
