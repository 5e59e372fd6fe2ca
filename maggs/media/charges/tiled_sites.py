"""Splines on a composite lattice.

A spline always has the finest spacing. Where a level lacks one of its nodes, that node's value is interpolated linearly
from the next coarser level, and its charge is spread with the same weights. So the energy stays smooth as a charge
passes a join.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.media.charges.sites import Sites
from maggs.media.discrete import CompositeMedium, DiscreteMedium
from maggs.media.tiled_box import TiledBox
from maggs.particles import spline_table


class _Blocks(NamedTuple):
    """The cubes of nodes that splines reach on one level. All have one row a cube."""

    nodes: Array  # (cubes, n, n, n): indices in a flat array; 0 where the level has none
    lacking: Array  # which cubes lack any. These alone go on to the next level.
    from_coarser: Array  # (lacking, 3, n, m): along each axis, the weights of that level's m nodes for each of the n


class TiledSites(Sites):
    """Splines at `points` (sites, 3), in Å.

    Attributes:
        is_far: a mask of those that reach beyond the levels which atoms lie on. They can be neither spread nor read.
    """

    def __init__(self, medium: CompositeMedium, points: Array) -> None:
        self.medium = medium
        self.points = points
        self._box = box = medium.nodes
        self._index_rates = np.ones((1, 3))
        self._folded = self._folded_scaled = None
        self.indices = box.even_indices(points)

        order = medium.spline_order
        lower_ends = self.indices - 0.5 * order
        below = np.floor(lower_ends)
        self._weights, self._slopes = _spline_weights(lower_ends - below, order)
        self._blocks = _blocks_on_levels(box, below.astype(int) + 1, order)

        beyond = np.arange(len(points))
        for blocks in self._blocks:
            beyond = beyond[blocks.lacking]
        self.is_far = np.zeros(len(points), bool)
        self.is_far[beyond] = True

    def _on_nodes(self, charges: Array) -> Array:
        x, y, z = self._weights.transpose(1, 0, 2)
        amounts = ((charges[:, None] * x)[:, :, None] * y[:, None])[..., None] * z[:, None, None]
        nodes = np.zeros(self._box.node_shape)
        for blocks in self._blocks:
            np.add.at(nodes.ravel(), blocks.nodes.ravel(), amounts.ravel())
            left_over = amounts[blocks.lacking] * (blocks.nodes[blocks.lacking] == 0)
            amounts = _along_each_axis(blocks.from_coarser.swapaxes(2, 3), left_over)
        nodes[0] = 0
        if len(self._blocks) > 1:  # Some of the coarser nodes are covered, and only leaves can hold a charge.
            self._box.lattice.hand_to_children(nodes, self._box.solute_depth)
        return nodes

    def _interpolate(self, values: Array) -> Array:
        """A covered node must hold the mean of its children."""
        coarsest, *finer = reversed(self._blocks)
        cubes = values.ravel()[coarsest.nodes]
        for blocks in finer:
            from_coarser = _along_each_axis(blocks.from_coarser, cubes)
            cubes = values.ravel()[blocks.nodes]
            cubes[blocks.lacking] = np.where(blocks.nodes[blocks.lacking] == 0, from_coarser, cubes[blocks.lacking])
        # Entry (a, b, c) of this is the value, differentiated along each axis whose index is 1.
        both = _along_each_axis(np.stack([self._weights, self._slopes], axis=2), cubes)
        return both[:, [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def sites_in(medium: DiscreteMedium, points: Array, point_count: int | None = None) -> Sites:
    """The kind of `Sites` that the medium's lattice needs."""
    return TiledSites(medium, points) if isinstance(medium, CompositeMedium) else Sites(medium, points, point_count)


def _spline_weights(offsets: Array, order: int) -> tuple[Array, Array]:
    """The weights (sites, 3, order) of the nodes along each axis, and their slopes by the `offsets` (sites, 3)."""
    weights = np.zeros((*offsets.shape, order))
    slopes = np.zeros(weights.shape)
    for coefficients in spline_table(order)[:, :order]:  # Horner's rule
        slopes = slopes * offsets[..., None] + weights
        weights = weights * offsets[..., None] + coefficients
    return weights, slopes


def _blocks_on_levels(box: TiledBox, corners: Array, size: int) -> list[_Blocks]:
    """For cubes of `size` finest nodes from their first nodes `corners` (cubes, 3) on."""
    levels = []
    for depth in box.solute_depths:
        nodes = box.lattice.flat_indices(depth, box.lattice.levels[depth].flat_blocks(corners, size))
        lacking = np.flatnonzero(nodes.reshape(len(nodes), size**3).min(axis=1, initial=1) == 0)
        places = (corners[lacking, :, None] + np.arange(size) - 0.5) / 2  # among the next level's nodes
        # Finer node i lies between the coarser nodes (i − 1) // 2 and the next, so `size` of them need this many.
        corners, size = (corners[lacking] - 1) // 2, size // 2 + 2
        coarser = corners[:, :, None] + np.arange(size)
        levels.append(_Blocks(nodes, lacking, np.maximum(1 - np.abs(places[..., None] - coarser[:, :, None]), 0)))
        if not len(lacking):
            break
    return levels


def _along_each_axis(matrices: Array, cubes: Array) -> Array:
    """Apply `matrices` (cubes, 3, m, n) along the three axes of `cubes` (cubes, n, n, n)."""
    count, _, m, n = matrices.shape
    along_x = matrices[:, 0] @ cubes.reshape(count, n, n * n)
    along_z = along_x.reshape(count, m * n, n) @ matrices[:, 2].swapaxes(1, 2)
    return matrices[:, 1, None] @ along_z.reshape(count, m, n, m)
