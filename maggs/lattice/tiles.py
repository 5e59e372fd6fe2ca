"""An even lattice that has nodes only where they are needed. They come in *tiles*, which are cubes of 8³ nodes.

Tile (a, b, c) holds the nodes whose indices run from 8a, 8b and 8c on. Indices may be negative. A node array has the
shape (tiles, 8, 8, 8), so that a row of nodes along z is one of the processor's vectors.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maggs._types import Array

TILE = 8  # nodes along each side
TILE_SHAPE = (TILE, TILE, TILE)
TILE_NODES = TILE**3
ABSENT = -1  # in place of the number of a tile or of a node that is not there
_TILES_AT_ONCE = 256
_TESTS_AT_ONCE = 2**20  # of a sphere against a tile, which bounds their memory


@dataclass(frozen=True, eq=False)
class Tiles:
    """A set of tiles. They are numbered in the order of their indices, with the last index running fastest."""

    is_present: Array  # a mask over the least box of tiles that holds them all
    first: Array  # (3,): the indices of that box's first tile

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a node array."""
        return (len(self), *TILE_SHAPE)

    @property
    def first_node(self) -> Array:
        """The indices (3,) of the first node of their box."""
        return TILE * self.first

    @property
    def box_shape(self) -> tuple[int, ...]:
        """The node counts of their box."""
        return tuple(TILE * count for count in self.is_present.shape)

    @cached_property
    def indices(self) -> Array:
        """Of each tile, (tiles, 3)."""
        return np.argwhere(self.is_present) + self.first

    @cached_property
    def numbers(self) -> Array:
        """Each tile's number at its place in their box, and `ABSENT` elsewhere."""
        numbers = np.full(self.is_present.shape, ABSENT)
        numbers[self.is_present] = np.arange(len(self))
        return numbers

    @cached_property
    def neighbours(self) -> Array:
        """(tiles, 3, 2): along each axis, the number of the tile behind and that of the tile ahead."""
        steps = np.eye(3, dtype=int)[:, None] * [[-1], [1]]
        return self.numbers_at(self.indices[:, None, None] + steps)

    def numbers_at(self, tiles: Array) -> Array:
        """The numbers of the tiles that have these indices (..., 3)."""
        in_box = tiles - self.first
        is_in_box = ((in_box >= 0) & (in_box < self.is_present.shape)).all(axis=-1)
        flat = np.ravel_multi_index(tuple(np.moveaxis(in_box, -1, 0)), self.is_present.shape, mode="clip")
        return np.where(is_in_box, self.numbers.ravel()[flat], ABSENT)

    def flat_indices(self, nodes: Array) -> Array:
        """Where the nodes with these indices (..., 3) lie in a flattened node array."""
        tiles = self.numbers_at(nodes // TILE)
        in_tile = (nodes % TILE) @ [TILE**2, TILE, 1]
        return np.where(tiles == ABSENT, ABSENT, tiles * TILE_NODES + in_tile)

    def flat_blocks(self, corners: Array, size: int) -> Array:
        """The same for whole cubes of nodes, (cubes, size, size, size), from their first nodes `corners` (cubes, 3)."""
        in_box = (corners - self.first_node)[:, :, None] + np.arange(size)  # (cubes, 3, size)
        # The table gets a rim of absent tiles, which stands for all that lies beyond their box.
        rimmed = np.pad(self.numbers, 1, constant_values=ABSENT)
        tiles = (in_box // TILE + 1).clip(0, np.array(rimmed.shape)[:, None] - 1)
        numbers = rimmed[_across_blocks(tiles)]
        i, j, k = _across_blocks(in_box % TILE)
        return np.where(numbers == ABSENT, ABSENT, numbers * TILE_NODES + (i * TILE + j) * TILE + k)

    def ahead(self, values: Array, axis: int, direction: int = 1, out: Array | None = None) -> Array:
        """For each node, the value at the next one along an axis, or with a `direction` of −1 at the one before.

        A node that has no such neighbour keeps its own value.
        """
        result = np.empty_like(values) if out is None else out
        stride = TILE ** (2 - axis)
        front, back = slice(-stride), slice(stride, None)
        result.ravel()[front if direction > 0 else back] = values.ravel()[back if direction > 0 else front]
        # That is wrong on one face of each tile.
        own_face, their_face = (-1, 0) if direction > 0 else (0, -1)
        neighbours = self.neighbours[:, axis, int(direction > 0)]
        layers = np.moveaxis(values, axis + 1, 1)
        is_alone = neighbours == ABSENT
        sources = np.where(is_alone, np.arange(len(self)), neighbours), np.where(is_alone, own_face, their_face)
        np.moveaxis(result, axis + 1, 1)[:, own_face] = layers[sources]
        return result

    def write_to(self, box: Array, first: Array, values: Array) -> None:
        """Copy node `values` to where they lie in a `box` of whole tiles, whose first tile has the indices `first`."""
        for tiles, places in self._within(box, first):
            _as_tiles(box)[places] = values[tiles]

    def read_from(self, box: Array, first: Array, values: Array) -> None:
        """The reverse. Tiles that lie outside the box keep their `values`."""
        for tiles, places in self._within(box, first):
            values[tiles] = _as_tiles(box)[places]

    def holds(self, other: "Tiles") -> bool:
        """Whether each of the other's tiles is one of these."""
        return bool((self.numbers_at(other.indices) != ABSENT).all())

    def joined(self, other: "Tiles") -> "Tiles":
        return tiles_at(np.vstack([self.indices, other.indices]))

    def shared_with(self, other: "Tiles") -> "Tiles":
        return tiles_at(self.indices[other.numbers_at(self.indices) != ABSENT])

    def widened(self) -> "Tiles":
        """These, and all that touch them, if only by a corner."""
        mask = np.pad(self.is_present, 1)
        for axis in range(3):
            mask = mask | np.roll(mask, 1, axis) | np.roll(mask, -1, axis)
        return Tiles(mask, self.first - 1)

    def coarsened(self) -> "Tiles":
        """The tiles that hold these, on a lattice of twice the spacing."""
        return tiles_at(self.indices // 2)

    def _within(self, box: Array, first: Array) -> Iterator[tuple[Array, tuple[Array, ...]]]:
        """The numbers of the tiles that lie in a box, and their places there. They come in batches, to save memory."""
        in_box = self.indices - first
        tiles = np.flatnonzero(((in_box >= 0) & (TILE * in_box < box.shape)).all(axis=1))
        for batch in np.array_split(tiles, 1 + len(tiles) // _TILES_AT_ONCE):
            yield batch, tuple(in_box[batch].T)


def tiles_at(indices: Array) -> Tiles:
    """The tiles with these indices (n, 3), which may repeat."""
    first = indices.min(axis=0)
    is_present = np.zeros(indices.max(axis=0) - first + 1, bool)
    is_present[*(indices - first).T] = True
    return Tiles(is_present, first)


def tiles_round(centres: Array, reaches: Array) -> Tiles:
    """The tiles that have a node in any sphere. `centres` (spheres, 3) and `reaches` (spheres,) are in spacings."""
    lowest = np.ceil(centres - reaches[:, None]).astype(int) // TILE
    highest = np.floor(centres + reaches[:, None]).astype(int) // TILE
    first = lowest.min(axis=0)
    is_present = np.zeros(highest.max(axis=0) - first + 1, bool)
    spans = (highest - lowest).max(axis=1) + 1
    for span in np.flatnonzero(np.bincount(spans)):
        spheres = np.flatnonzero(spans == span)
        for batch in np.array_split(spheres, 1 + len(spheres) * span**3 // _TESTS_AT_ONCE):
            candidates = lowest[batch, :, None] + np.arange(span)  # (spheres, 3, span)
            from_middle = np.abs(TILE * candidates + (TILE - 1) / 2 - centres[batch, :, None])
            gaps = np.maximum(from_middle - (TILE - 1) / 2, 0)
            x, y, z = _across_blocks(gaps**2)
            is_reached = x + y + z <= reaches[batch, None, None, None] ** 2
            places = np.broadcast_arrays(*_across_blocks(candidates - first[:, None]))
            is_present[*(along[is_reached] for along in places)] = True
    return tiles_at(np.argwhere(is_present) + first)


def middle_tiles(count: int) -> Tiles:
    """A cube of `count` tiles to either side of the origin."""
    return tiles_at(np.array(list(itertools.product(range(-count, count), repeat=3))))


def _across_blocks(by_axis: Array) -> tuple[Array, Array, Array]:
    """Split (blocks, 3, size) into one array an axis, in shapes that broadcast to (blocks, size, size, size)."""
    return by_axis[:, 0, :, None, None], by_axis[:, 1, None, :, None], by_axis[:, 2, None, None, :]


def _as_tiles(box: Array) -> Array:
    """A view of a contiguous box of nodes, whose first three indices pick a tile."""
    a, b, c = (count // TILE for count in box.shape)
    return box.reshape(a, TILE, b, TILE, c, TILE).transpose(0, 2, 4, 1, 3, 5)
