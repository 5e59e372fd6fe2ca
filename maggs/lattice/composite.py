"""A composite lattice: a fine one inside ever coarser ones, out to where space is as good as endless.

Each *level* is a set of tiles, and has twice the spacing of the last. A node stands in the middle of its own cubic
cell, so eight nodes of one level fill a cell of the next, which is their *parent* and is said to be *covered*. Charge
and potential live on the nodes that are not covered, which are called *leaves*. The covered ones serve the multigrid.

Where a level ends, each of its outermost nodes has a link to the coarser leaf beyond it. The four links through one
face of that leaf make a *join*. So the whole is one network of resistors, and Gauss's law holds exactly at each leaf.

    a ──╮
    │    ├── C      Across a join, in two dimensions: the nodes a and b, and the coarser leaf C.
    b ──╯

Each link of a join is 1.5 spacings long, so the path a–C–b adds a conductance of ⅓ to the 1 of the link a–b. That link
is therefore *narrowed* by ⅓. Where ε is uniform, a uniform field is then exact in any direction.

The outermost level's joins lead to infinity, where the potential is zero. They amount to Robin's boundary condition
∂φ/∂n = −φ cos θ / r, which a net charge's potential obeys.

Lengths are in the finest spacing. Node arrays have the shape (tiles, 8, 8, 8), with the tiles in this order:

    tile 0 | the levels that hold only parents | the outermost level | ... | the finest level, whose *depth* is 0

Tile 0 stands for any that is absent, and has no charge, potential or conductance. Link arrays have one more dimension
in front, for the axis, and each link is stored at the node that it leaves.
"""

import itertools
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice.tiles import ABSENT, TILE, TILE_NODES, TILE_SHAPE, Tiles, middle_tiles

HALF = TILE // 2
# Beyond the outermost level come levels without leaves, which hold only parents: 16³, 8³, 4³ and 2³ of its 32³ nodes.
_LEVELS_OF_PARENTS = 4
OUTERMOST_TILES = middle_tiles(2)
_JOIN_LENGTH = 1.5  # from a node to the coarser one beyond it, across the join
_NARROWING = 0.5 / _JOIN_LENGTH  # the share of a link's face that each join beside it takes over


class Joins(NamedTuple):
    """All have one row a join, and nodes are indices in a flat node array."""

    fine: Array  # (joins, 4): the nodes inside
    coarse: Array  # the leaf outside; node 0 for infinity
    links: Array  # the coarser level's own link through the same face, in a flat link array; tile 0's if it has none
    weights: Array  # the conductance of each of the four links for ε = 1


class CompositeLattice:
    """Made from the tiles of each level, the finest first.

    Each level must lie within the next with nodes to spare on all sides, and the last must be `OUTERMOST_TILES`.

    Attributes:
        levels: those, and then the levels that hold only parents. A level's place in this list is its *depth*.
        outermost: the depth of the last level that has leaves.
        spans: for each level, its tiles in a node array.
    """

    def __init__(self, levels: Sequence[Tiles]) -> None:
        self.outermost = len(levels) - 1
        self.levels = [*levels, *[middle_tiles(1)] * _LEVELS_OF_PARENTS]
        ends = 1 + np.cumsum([len(level) for level in self.levels[::-1]])[::-1]
        self.spans = [slice(end - len(level), end) for end, level in zip(ends.tolist(), self.levels, strict=True)]
        self.shape = (int(ends[0]), *TILE_SHAPE)
        self.size = self.shape[0] * TILE_NODES

    @property
    def coarse_tiles(self) -> slice:
        """All but those of the finest level."""
        return slice(0, self.spans[0].start)

    def same_as(self, other: "CompositeLattice") -> bool:
        if self is other:
            return True
        return self.spans == other.spans and all(map(Tiles.holds, self.levels, other.levels))

    def flat_indices(self, depth: int, in_level: Array) -> Array:
        """Turn indices in one level's own flat node array into those in the whole lattice's. Absent nodes become 0."""
        return np.where(in_level == ABSENT, 0, in_level + self.spans[depth].start * TILE_NODES)

    def nodes_at(self, depth: int, indices: Array) -> Array:
        """Where the nodes of one level that have these `indices` (..., 3) lie in a flat node array."""
        return self.flat_indices(depth, self.levels[depth].flat_indices(indices))

    def depths_and_indices(self, nodes: Array) -> tuple[Array, Array]:
        """The inverse of `nodes_at`, for `nodes` (n,)."""
        tiles, *in_tile = np.unravel_index(nodes, self.shape)
        indices = np.vstack([np.zeros((1, 3), int), *(level.indices for level in reversed(self.levels))])
        return self.depths[tiles], TILE * indices[tiles] + np.stack(in_tile, axis=-1)

    def nodes_ahead(self, nodes: Array, axis: int, direction: int = 1) -> Array:
        """The next nodes along an axis, or with a `direction` of −1 those before. Where none is, the node itself."""
        stride = TILE ** (2 - axis)
        ahead = nodes + direction * stride
        place_in_tile = nodes // stride % TILE
        on_side = np.flatnonzero(place_in_tile == (TILE - 1 if direction > 0 else 0))
        tiles, in_tile = np.divmod(nodes[on_side], TILE_NODES)
        next_tile_starts = self.neighbours[tiles, axis, int(direction > 0)]
        in_next_tile = in_tile - direction * stride * (TILE - 1)
        ahead[on_side] = np.where(next_tile_starts == 0, nodes[on_side], next_tile_starts + in_next_tile)
        return ahead

    @cached_property
    def depths(self) -> Array:
        """Of each tile."""
        depths = np.zeros(self.shape[0], int)
        for depth, span in enumerate(self.spans):
            depths[span] = depth
        return depths

    @cached_property
    def neighbours(self) -> Array:
        """(tiles, 3, 2): along each axis, the first node of the tile behind and of the tile ahead, in a flat array."""
        neighbours = np.zeros((self.shape[0], 3, 2), np.int64)
        for level, span in zip(self.levels, self.spans, strict=True):
            neighbours[span] = np.where(level.neighbours == ABSENT, 0, level.neighbours + span.start)
        return neighbours * TILE_NODES

    @cached_property
    def parents(self) -> Array:
        """(tiles,): the parent of each tile's first node, in a flat array. Its 4³ parents all lie in one tile."""
        parents = np.zeros(self.shape[0], np.int64)
        for depth, level in enumerate(self.levels[:-1]):
            parents[self.spans[depth]] = self.nodes_at(depth + 1, HALF * level.indices)
        return parents

    @cached_property
    def is_coarse_leaf(self) -> Array:
        """A mask of the leaves among the `coarse_tiles`. On the finest level, all nodes are leaves."""
        is_leaf = np.ones((self.coarse_tiles.stop, *TILE_SHAPE), bool)
        is_leaf[: self.spans[self.outermost].start] = False
        octant = np.ravel_multi_index(tuple(np.indices((HALF,) * 3)), TILE_SHAPE).ravel()
        is_leaf.ravel()[self.parents[self.spans[self.outermost].start :, None] + octant] = False
        return is_leaf

    @cached_property
    def is_coarse_link(self) -> Array:
        """A mask (3, coarse tiles, 8, 8, 8) of the links that start and end on no covered node."""
        is_link = np.zeros((3, *self.is_coarse_leaf.shape), bool)
        for depth in range(1, self.outermost + 1):
            is_leaf = self.is_coarse_leaf[self.spans[depth]]
            for axis in range(3):
                is_link[axis, self.spans[depth]] = is_leaf & self.levels[depth].ahead(is_leaf, axis)
        return is_link

    @cached_property
    def joins(self) -> Joins:
        """Those round each level that has leaves, from the finest on."""
        sides = itertools.product(range(self.outermost + 1), range(3), (False, True))
        parts = [self._joins_on_side(*side) for side in sides]
        fine, coarse, links, weights = map(np.concatenate, zip(*parts, strict=True))
        return Joins(fine.astype(np.uint32), coarse.astype(np.uint32), links, weights.astype(np.float32))

    @cached_property
    def join_spans(self) -> list[slice]:
        """For each level that has leaves, which of the `joins` lie round it."""
        counts = [HALF**2 * int((level.neighbours == ABSENT).sum()) for level in self.levels[: self.outermost + 1]]
        return list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(counts, initial=0))))

    def weigh_links(self, links: Array) -> None:
        """Multiply a link array of ε by each link's face area over its length. Links that are not there become zero."""
        flat = links.reshape(3, -1, TILE_NODES)
        for depth, span in enumerate(self.spans):
            count = span.stop - span.start
            given = span.start, self._open_sides, self._face_shares(depth), 2.0**depth, flat
            run_threaded(_weigh_links, count, count * TILE_NODES, *given)
        links[:, self.coarse_tiles] *= self.is_coarse_link

    def link_weights(self, nodes: Array, axis: int) -> Array:
        """The same factors, for the links that leave some `nodes` (n,) along one axis, within the outermost level."""
        tiles, in_tile = np.divmod(nodes, TILE_NODES)
        weights = self._face_shares(0)[self._open_sides[tiles], axis, in_tile] * 2.0 ** self.depths[tiles]
        is_coarse = tiles < self.coarse_tiles.stop
        weights[is_coarse] *= self.is_coarse_link[axis].ravel()[nodes[is_coarse]]
        return weights

    def weigh_nodes(self, values: Array) -> None:
        """Multiply a node array by each leaf's volume. The other nodes become zero."""
        values[self.coarse_tiles] *= self.is_coarse_leaf
        for depth in range(1, self.outermost + 1):
            values[self.spans[depth]] *= 8.0**depth

    def fill_parents(self, values: Array, share: float) -> None:
        """Give each covered node `share` times the sum over its eight children: 1 for a sum, and ⅛ for a mean."""
        for span in self.spans[:-1]:
            count = span.stop - span.start
            run_threaded(_fill_parents, count, count * TILE_NODES, span.start, self.parents, share, values.reshape(-1))

    def hand_to_children(self, values: Array, depth: int) -> None:
        """Share what each covered node holds equally among its children, from the level `depth` down to the leaves."""
        for span in reversed(self.spans[:depth]):
            values[span] += self._of_parents(values, span) / 8
        values[self.coarse_tiles] *= self.is_coarse_leaf

    def copy_to_children(self, values: Array, depth: int) -> None:
        """Give each node of the levels that are finer than `depth` the value of its ancestor there."""
        for span in reversed(self.spans[:depth]):
            values[span] = self._of_parents(values, span)

    def _face_shares(self, depth: int) -> Array:
        """The joins to infinity all end at one potential, so they drive no false flux."""
        return _face_shares(_NARROWING if depth < self.outermost else 0.0)

    def _of_parents(self, values: Array, tiles: slice) -> Array:
        parent_in_tile = np.ravel_multi_index(tuple(np.indices(TILE_SHAPE) // 2), TILE_SHAPE)
        return values.ravel()[self.parents[tiles, None, None, None] + parent_in_tile]

    @cached_property
    def _open_sides(self) -> Array:
        """For each tile, the set of its sides that have no neighbour, as `_face_shares` takes it."""
        return (self.neighbours == 0).reshape(-1, 6) @ 2 ** np.arange(6)

    def _joins_on_side(self, depth: int, axis: int, is_ahead: bool) -> Joins:
        level = self.levels[depth]
        tiles = np.flatnonzero(level.neighbours[:, axis, int(is_ahead)] == ABSENT)
        nodes_on_side, inner_parents = _side_of_a_tile(axis, is_ahead)
        fine = ((tiles + self.spans[depth].start)[:, None, None] * TILE_NODES + nodes_on_side).reshape(-1, 4)

        inside = (HALF * level.indices[tiles, None] + inner_parents).reshape(-1, 3)
        outside = inside + np.eye(3, dtype=int)[axis] * (1 if is_ahead else -1)
        coarse = self.nodes_at(depth + 1, outside)
        link_starts = self.nodes_at(depth + 1, inside) if is_ahead else coarse
        lengths = np.full(len(fine), _JOIN_LENGTH)
        if depth == self.outermost:
            face_middles = inside + outside + 1.0  # in this level's spacings, from the middle of the lattice
            lengths = _lengths_to_infinity(face_middles, axis)
        return Joins(fine, coarse, axis * self.size + link_starts, 2.0**depth / lengths)


def _lengths_to_infinity(faces: Array, axis: int) -> Array:
    """The length of a link that takes as much flux through a face as all of space does from a charge at the origin.

    `faces` (n, 3) are their middles, in spacings. The potential 1/r falls at the rate cos θ / r² across a face, as if
    it reached zero after r / cos θ. The node itself lies half a spacing further in.
    """
    return 0.5 + (faces**2).sum(axis=1) / np.abs(faces[:, axis])


@cache
def _side_of_a_tile(axis: int, is_ahead: bool) -> tuple[Array, Array]:
    """The nodes on one side in groups (16, 4), as indices in a flat tile; and the indices (16, 3) of their parents."""
    nodes = np.moveaxis(np.arange(TILE_NODES).reshape(TILE_SHAPE), axis, 0)[-1 if is_ahead else 0]
    groups = nodes.reshape(HALF, 2, HALF, 2).transpose(0, 2, 1, 3).reshape(-1, 4)
    return groups, np.column_stack(np.unravel_index(groups[:, 0], TILE_SHAPE)) // 2


@cache
def _face_shares(narrowing: float) -> Array:
    """How much of its face each link of a tile keeps, (64, 3, 512), for each set of sides that have no neighbour.

    Such a set is a number with one bit for each side, in the order of `neighbours`.
    """
    shares = np.ones((64, 3, *TILE_SHAPE), np.float32)
    indices = np.indices(TILE_SHAPE)
    for side in range(6):
        axis, is_ahead = divmod(side, 2)
        is_open = (np.arange(64) >> side) % 2 == 1
        on_side = indices[axis] == (TILE - 1 if is_ahead else 0)
        for along in {0, 1, 2} - {axis}:
            within_a_join = on_side & (indices[along] % 2 == 0)
            shares[is_open, along] -= narrowing * within_a_join
        if is_ahead:
            shares[is_open, axis] *= ~on_side  # The join takes the place of these.
    return shares.reshape(64, 3, TILE_NODES)


@kernel
def _weigh_links(
    start: int, stop: int, first: int, open_sides: Array, face_shares: Array, spacing: float, links: Array
) -> None:
    for tile in range(first + start, first + stop):
        for axis in range(3):
            for node in range(TILE_NODES):
                links[axis, tile, node] *= face_shares[open_sides[tile], axis, node] * np.float32(spacing)


@kernel
def _fill_parents(start: int, stop: int, first: int, parents: Array, share: float, values: Array) -> None:
    for tile in range(first + start, first + stop):
        for i in range(HALF):
            for j in range(HALF):
                row = np.uint64(tile * TILE_NODES + 2 * (i * TILE + j) * TILE)
                parent_row = parents[tile] + (i * TILE + j) * TILE
                for k in range(HALF):
                    total = 0.0
                    for child in (0, 1, TILE, TILE + 1):
                        node = row + np.uint64(2 * k + child)
                        total += values[node] + values[node + np.uint64(TILE**2)]
                    values[np.uint64(parent_row + k)] = share * total
