"""How nodes merge into blocks from one level of a hierarchy to the next, and transfers between levels."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Network


class Blocks(NamedTuple):
    """The merging along one axis. A block holds one or two nodes."""

    starts: Array  # the first node of each block, and then the node count
    parents: Array  # the block of each node
    widths: Array  # of the nodes
    coarse_widths: Array  # of the blocks


class Stencil(NamedTuple):
    """A sparse matrix along one axis: row n takes weights[n] of the entries indices[n]."""

    indices: Array
    weights: Array


def coarsenings(network: Network) -> Iterator[list[Blocks]]:
    """The blocks along each axis, level by level, down to a single node."""
    widths = [h * axis.widths for axis, h in zip(network.axes, network.spacing, strict=True)]
    while any(len(axis) > 1 for axis in widths):
        # Wide cells wait for the others: sweeps smooth only along the strong links.
        pairs = [
            0.5 * (own[1:] + own[:-1]) if axis.graded else np.full(len(own) - 1, own.mean())
            for own, axis in zip(widths, network.axes, strict=True)
        ]
        finest = min(means.min(initial=np.inf) for means in pairs)
        level = [_merge(own, np.flatnonzero(means < 1.5 * finest)) for own, means in zip(widths, pairs, strict=True)]
        yield level
        widths = [blocks.coarse_widths for blocks in level]


def _merge(widths: Array, thin_pairs: Array) -> Blocks:
    """Merge the run of nodes from the first thin pair to the last."""
    first, last = (thin_pairs[0], thin_pairs[-1] + 2) if len(thin_pairs) else (0, 0)
    run = np.full((last - first + 1) // 2, 2)
    if (last - first) % 2:
        run[np.argmax(widths[first:last:2])] = 1  # leaving the widest alone keeps the blocks alike
    sizes = np.concatenate([np.ones(first, int), run, np.ones(len(widths) - last, int)])
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return Blocks(starts, np.repeat(np.arange(len(sizes)), sizes), widths, np.add.reduceat(widths, starts[:-1]))


def block_sum(blocks: Blocks, weights: Array | float = 1.0) -> Stencil:
    """Sums weighted node values over each block."""
    indices = np.stack([blocks.starts[:-1], blocks.starts[1:] - 1], axis=1)
    taken = np.broadcast_to(weights, blocks.parents.shape)[indices]
    taken[:, 1] *= indices[:, 0] != indices[:, 1]
    return Stencil(indices, taken)


def add_transfer(source: Array, stencils: Sequence[Stencil], target: Array, factor: Array | None = None) -> None:
    """Add to `target` the tensor product of three stencils, applied to `source` times `factor`."""
    work = 2 * max(source.size, target.size)
    row = partial(np.zeros, source.shape[2])
    run_threaded(_add_transfer, len(target), work, source, factor, tuple(stencils), target, scratch=row)


@kernel
def _add_transfer(
    start: int, stop: int, source: Array, factor: Array | None, stencils: tuple[Stencil, ...], target: Array, row: Array
) -> None:
    (x_indices, x_weights), (y_indices, y_weights), (z_indices, z_weights) = stencils
    for i in range(start, stop):
        for j in range(target.shape[1]):
            row[:] = 0.0
            for a in range(x_indices.shape[1]):
                for b in range(y_indices.shape[1]):
                    weight, p, q = x_weights[i, a] * y_weights[j, b], x_indices[i, a], y_indices[j, b]
                    if weight != 0:
                        for k in range(len(row)):
                            row[k] += weight * source[p, q, k] * (1.0 if factor is None else factor[p, q, k])
            for c in range(z_indices.shape[1]):
                for k in range(target.shape[2]):
                    target[i, j, k] += z_weights[k, c] * row[np.uint64(z_indices[k, c])]
