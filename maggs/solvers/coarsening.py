"""How nodes merge into blocks from one level of a hierarchy to the next, and transfers between levels.

A block is a node of the next coarser level. Merging is decided along each axis on its own, so a transfer between two
levels is the product of three small sparse matrices, one for each axis.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Axis, Network

# Two neighbours merge only if they are less than this many times as wide as the thinnest pair along any axis. Wider
# cells wait for the others, since sweeps smooth only along the strong links.
_WIDEST_MERGED = 1.5


class AxisBlocks(NamedTuple):
    """The merging along one axis. A block holds one or two nodes. Widths are in the grid's unit of length."""

    starts: Array  # (blocks + 1,): the first node of each block, and then the node count
    parents: Array  # (nodes,): the block of each node
    widths: Array  # (nodes,)
    coarse_widths: Array  # (blocks,)


class Stencil(NamedTuple):
    """A sparse matrix along one axis: entry n of the result is Σ_m weights[n, m] × source[indices[n, m]]."""

    indices: Array  # (entries of the result, terms)
    weights: Array  # (entries of the result, terms)


def coarsenings(network: Network) -> Iterator[list[AxisBlocks]]:
    """Yield the blocks along the three axes, level by level, down to a single node."""
    all_widths = [spacing * axis.widths for axis, spacing in zip(network.axes, network.spacing, strict=True)]
    while any(len(widths) > 1 for widths in all_widths):
        all_pairs = [_pair_widths(widths, axis) for widths, axis in zip(all_widths, network.axes, strict=True)]
        thinnest = min(pairs.min(initial=np.inf) for pairs in all_pairs)
        level = []
        for widths, pairs in zip(all_widths, all_pairs, strict=True):
            thin_pairs = np.flatnonzero(pairs < _WIDEST_MERGED * thinnest)
            level.append(_merge(widths, thin_pairs))
        yield level
        all_widths = [blocks.coarse_widths for blocks in level]


def _pair_widths(widths: Array, axis: Axis) -> Array:
    """Return the mean width of each two neighbours, (nodes − 1,). All pairs of a periodic axis count as alike."""
    if axis.graded:
        return 0.5 * (widths[1:] + widths[:-1])
    return np.full(len(widths) - 1, widths.mean())


def _merge(widths: Array, thin_pairs: Array) -> AxisBlocks:
    """Merge in twos the run of nodes from the first thin pair to the last. A pair is given by its first node."""
    start = stop = 0
    if len(thin_pairs):
        start = thin_pairs[0]
        stop = thin_pairs[-1] + 2
    run_sizes = np.full((stop - start + 1) // 2, 2)
    if (stop - start) % 2:
        # One node is left over. Leaving the widest alone keeps the blocks alike.
        run_sizes[np.argmax(widths[start:stop:2])] = 1

    sizes = np.concatenate([np.ones(start, int), run_sizes, np.ones(len(widths) - stop, int)])
    starts = np.concatenate([[0], np.cumsum(sizes)])
    parents = np.repeat(np.arange(len(sizes)), sizes)
    coarse_widths = np.add.reduceat(widths, starts[:-1])
    return AxisBlocks(starts, parents, widths, coarse_widths)


def block_sum(blocks: AxisBlocks, weights: Array | float = 1.0) -> Stencil:
    """Return the stencil that sums node values over each block, with one weight for all nodes or one for each."""
    first = blocks.starts[:-1]
    last = blocks.starts[1:] - 1
    indices = np.stack([first, last], axis=1)
    taken = np.broadcast_to(weights, blocks.parents.shape)[indices]
    taken[first == last, 1] = 0  # A block of one node must not count it twice.
    return Stencil(indices, taken)


def add_transfer(source: Array, stencils: Sequence[Stencil], target: Array, factor: Array | None = None) -> None:
    """Apply one stencil along each of the three axes of `source`, and add the result to `target`.

    A `factor` has the shape of `source`, and multiplies it first.
    """
    work = 2 * max(source.size, target.size)
    make_row = partial(np.zeros, source.shape[2])
    run_threaded(_add_transfer, len(target), work, source, factor, tuple(stencils), target, scratch=make_row)


@kernel
def _add_transfer(
    start: int, stop: int, source: Array, factor: Array | None, stencils: tuple[Stencil, ...], target: Array, row: Array
) -> None:
    """For each row of `target`, combine whole rows of `source` in the scratch `row`, and then apply the z stencil."""
    x_indices, x_weights = stencils[0]
    y_indices, y_weights = stencils[1]
    z_indices, z_weights = stencils[2]
    for i in range(start, stop):
        for j in range(target.shape[1]):
            row[:] = 0.0
            for x_term in range(x_indices.shape[1]):
                for y_term in range(y_indices.shape[1]):
                    weight = x_weights[i, x_term] * y_weights[j, y_term]
                    source_i = x_indices[i, x_term]
                    source_j = y_indices[j, y_term]
                    if weight != 0:
                        for k in range(len(row)):
                            multiplier = 1.0 if factor is None else factor[source_i, source_j, k]
                            row[k] += weight * source[source_i, source_j, k] * multiplier
            for z_term in range(z_indices.shape[1]):
                for k in range(target.shape[2]):
                    target[i, j, k] += z_weights[k, z_term] * row[np.uint64(z_indices[k, z_term])]
