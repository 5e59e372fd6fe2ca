"""Lagrange's interpolation between graded or coarse nodes. Unlike a spline, it does not blur."""

import itertools

import numpy as np

from maggs._types import Array
from maggs.lattice import OUTERMOST_TILES, TILE
from maggs.media.box import Box
from maggs.media.tiled_box import TiledBox, in_steps_of_level
from maggs.solvers import Stencil, add_transfer


def lagrange_stencil(nodes: Array, places: Array, points: int) -> Stencil:
    """For each of the `places`, the nearest `points` of the rising `nodes`, and their weights."""
    first = (np.searchsorted(nodes, places) - points // 2).clip(0, len(nodes) - points)
    indices = first[:, None] + np.arange(points)
    used = nodes[indices]
    weights = np.ones(indices.shape)
    for own, other in itertools.permutations(range(points), 2):
        weights[:, own] *= (places - used[:, other]) / (used[:, own] - used[:, other])
    return Stencil(indices, weights)


def cubic_values(box: Box, values: Array, points: Array) -> Array:
    """Node `values` at Cartesian `points` (n, 3), in a box that is open all round."""
    places = box.even_indices(points)
    x, y, z = (lagrange_stencil(nodes.positions, places[:, axis], 4) for axis, nodes in enumerate(box.network.axes))
    result = np.zeros(len(points))
    for i, j in np.ndindex(4, 4):
        lines = values[x.indices[:, i, None], y.indices[:, j, None], z.indices]
        result += x.weights[:, i] * y.weights[:, j] * (lines * z.weights).sum(axis=1)
    return result


def quadratic_potential(box: TiledBox, values: Array, points: Array) -> Array:
    """Node `values` of a composite lattice at Cartesian `points` (n, 3), each from the finest level that surrounds it.

    They must be a potential: beyond the outermost level, they are taken to fall as a net charge's does.
    """
    usable_nodes = -OUTERMOST_TILES.first_node[0] - 2  # The stencil needs a node on each side of the nearest.
    reach = usable_nodes * 2**box.lattice.outermost * box.spacing
    times_too_far = np.maximum(np.abs(points - box.origin).max(axis=1) / reach, 1)
    points = box.origin + (points - box.origin) / times_too_far[:, None]
    result = np.empty(len(points))
    left = np.arange(len(points))
    for depth, level in enumerate(box.lattice.levels):
        places = in_steps_of_level(box.even_indices(points[left]), depth)
        nearest = np.round(places).astype(int)
        nodes = box.lattice.flat_indices(depth, level.flat_blocks(nearest - 1, 3))
        is_held = nodes.all(axis=(1, 2, 3))
        x, y, z = (_quadratic_weights(offsets) for offsets in (places - nearest)[is_held].T)
        result[left[is_held]] = np.einsum("pijk,pi,pj,pk->p", values.ravel()[nodes[is_held]], x, y, z)
        left = left[~is_held]
    return result / times_too_far


def on_finest_nodes(box: TiledBox, values: Array, first: Array, counts: Array, width: int, depth: int = 0) -> Array:
    """Node `values` on a block of `counts` (3,) nodes of one level, from the indices `first` (3,) on.

    Where the level has no node, it is interpolated from the next, by a stencil whose `width` is 2 or 3 nodes.
    """
    level = box.lattice.levels[depth]
    first_tile = first // TILE
    start = TILE * first_tile
    stop = TILE * ((first + counts - 1) // TILE + 1)
    block = np.zeros(stop - start)
    if depth < box.lattice.outermost:
        coarse_first, coarse_counts = first // 2 - 1, counts // 2 + 4  # the parents, and one more on each side
        coarse = on_finest_nodes(box, values, coarse_first, coarse_counts, width, depth + 1)
        stencils = []
        for low, high, coarse_low, count in zip(start, stop, coarse_first, coarse_counts, strict=True):
            places = in_steps_of_level(np.arange(low, high), 1) - coarse_low
            wanted = places.clip(1, count - 2)  # The block is of whole tiles, and its rim is cut off again.
            stencils.append(_centred_stencil(wanted, width))
        add_transfer(coarse, stencils, block)
    level.write_to(block, first_tile, values[box.lattice.spans[depth]])
    return np.ascontiguousarray(block[tuple(map(slice, first - start, first - start + counts))])


def _centred_stencil(places: Array, width: int) -> Stencil:
    """Through the three nodes round each place's nearest, or through the two on either side of it."""
    nearest = np.round(places).astype(int)
    indices = nearest[:, None] + np.arange(-1, 2)
    if width == 2:
        return Stencil(indices, np.maximum(1 - np.abs(indices - places[:, None]), 0))
    return Stencil(indices, _quadratic_weights(places - nearest))


def _quadratic_weights(offsets: Array) -> Array:
    """Of the nodes −1, 0 and 1, for places at these `offsets` (n,) from node 0."""
    return np.column_stack([offsets * (offsets - 1) / 2, 1 - offsets**2, offsets * (offsets + 1) / 2])
