"""The two passes of a V-cycle over one level: smooth and restrict, then correct and smooth.

The smoother is red–black Gauss–Seidel. Node (i, j, k) is red if i + j + k is even, and black otherwise. To relax a node
is to give it the value that solves its own equation, (source + Σ conductance × neighbour's value) / diagonal.

Each pass has three stages, and sends them through the planes as a wave: while the first stage is at the plane `front`,
the second is one plane behind, and the third two. The last three planes of a stage stay in a ring that fits the cache,
with plane i in entry i % 3. So the level is read from memory twice a cycle. A thread starts its wave two planes early
and ends it two late, and so needs nothing from the other threads.

A half-sweep never writes where it reads. So the seams of odd grids, where like colours meet, need no order, and
threads cannot race.
"""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, subroutine
from maggs._types import Array
from maggs.solvers.coarsening import AxisBlocks
from maggs.solvers.newton.stencil import plane_inflow

SCRATCH_PLANES = 8  # what a thread needs: two rings of three planes, and two single ones
_RED, _BLACK = np.arange(2)  # Python's own integers would each compile `_relax` again.


class LevelOperator(NamedTuple):
    """The linear operator on one level of the hierarchy."""

    conductance: Array  # (3, nx, ny, nz)
    is_red: Array  # (2, ny × nz): 1 at the red nodes of an even plane, and at those of an odd one
    diagonal: Array  # (nx, ny, nz): the sum of each node's six conductances and its screening


class LevelSystem(NamedTuple):
    """What both passes over a level work on."""

    operator: LevelOperator
    blocks: tuple[AxisBlocks, ...]  # how the nodes merge into those of the next level, along x, y and z
    source: Array  # (nx, ny × nz): the right-hand side
    smoothed: Array  # (nx, ny × nz): the rough solution that the way down leaves for the way up


@subroutine
def _relax(
    operator: LevelOperator, source: Array, i: int, colour: np.integer, ring: Array, turn: int, out: Array
) -> None:
    """Write plane i to `out`, with the nodes of one colour relaxed. Its values so far are `ring[turn % 3]`."""
    has_colour = operator.is_red[(i + colour) & 1]
    diagonal = operator.diagonal[i].reshape(-1)
    plane_source = source[i]
    values = ring[turn % 3]
    plane_inflow(operator.conductance, i, ring[(turn - 1) % 3], values, ring[(turn + 1) % 3], 0.0, out)
    for n in range(len(out)):
        relaxed = (plane_source[n] + out[n]) / diagonal[n]
        unchanged = values[n]
        out[n] = relaxed if has_colour[n] else unchanged


@subroutine
def _sum_blocks(plane: Array, y_starts: Array, z_starts: Array, coarse_plane: Array) -> None:
    """Write to `coarse_plane` the sums of `plane` (ny, nz) over its blocks. This overwrites `plane`."""
    for y_block in range(len(coarse_plane)):
        row = plane[y_starts[y_block]]
        target = coarse_plane[y_block]
        for j in range(y_starts[y_block] + 1, y_starts[y_block + 1]):
            for k in range(len(row)):
                row[k] += plane[j, k]

        if len(row) == 2 * len(target):  # Every block along z has two nodes.
            for z_block in range(len(target)):
                target[z_block] = row[2 * z_block] + row[2 * z_block + 1]
        else:
            for z_block in range(len(target)):
                first = z_starts[z_block]
                last = z_starts[z_block + 1] - 1
                target[z_block] = row[first] + row[last] if last > first else row[first]


@kernel
def descend(start: int, stop: int, system: LevelSystem, coarse_source: Array, scratch: Array) -> None:
    """Smooth from zero, and sum the residual into the planes of `coarse_source` from `start` to `stop`."""
    operator, blocks, source, smoothed = system
    nx, ny, nz = operator.diagonal.shape
    x_blocks, y_blocks, z_blocks = blocks
    fine_start = x_blocks.starts[start]
    fine_stop = x_blocks.starts[stop]
    after_red = scratch[:3]
    after_black = scratch[3:6]
    inflow = scratch[6]
    residual = scratch[7]
    residual[:] = 0

    for front in range(fine_start - 2, fine_stop + 2):
        # Stage 1 relaxes the red nodes. Their neighbours are still zero.
        i = front % nx
        is_red = operator.is_red[i & 1]
        diagonal = operator.diagonal[i].reshape(-1)
        plane_source = source[i]
        out = after_red[front % 3]
        for n in range(len(out)):
            out[n] = plane_source[n] / diagonal[n] * np.float32(is_red[n])

        # Stage 2 relaxes the black nodes.
        if front >= fine_start:
            behind = front - 1
            _relax(operator, source, behind % nx, _BLACK, after_red, behind, after_black[behind % 3])

        # Stage 3 keeps the result, and adds up its residual over the planes of a block.
        if front >= fine_start + 2:
            i = front - 2
            values = after_black[i % 3]
            diagonal = operator.diagonal[i].reshape(-1)
            plane_source = source[i]
            out = smoothed[i]
            plane_inflow(
                operator.conductance, i, after_black[(i - 1) % 3], values, after_black[(i + 1) % 3], 0.0, inflow
            )
            for n in range(len(out)):
                out[n] = values[n]
                residual[n] += plane_source[n] + inflow[n] - diagonal[n] * values[n]
            parent = x_blocks.parents[i]
            ends_block = i + 1 == x_blocks.starts[parent + 1]
            if ends_block:
                _sum_blocks(residual.reshape(ny, nz), y_blocks.starts, z_blocks.starts, coarse_source[parent])
                residual[:] = 0


@subroutine
def _expand_blocks(coarse_plane: Array, y_parents: Array, z_parents: Array, plane: Array) -> None:
    """Give each node of `plane` (ny, nz) the value of its block in `coarse_plane`."""
    for j in range(len(plane)):
        row = plane[j]
        values = coarse_plane[y_parents[j]]
        if len(row) == 2 * len(values):  # Every block along z has two nodes.
            for z_block in range(len(values)):
                row[2 * z_block] = row[2 * z_block + 1] = values[z_block]
        else:
            for k in range(len(row)):
                row[k] = values[np.uint64(z_parents[k])]


@kernel
def ascend(
    start: int, stop: int, system: LevelSystem, coarse_solution: Array, solution: Array, sums: Array, scratch: Array
) -> None:
    """Add the coarse correction and smooth in the opposite order, for the fine planes from `start` to `stop`.

    The result is written to `solution` (nx, ny × nz), and each plane's Σ source × solution to `sums` (nx,).
    """
    operator, blocks, source, smoothed = system
    nx, ny, nz = operator.diagonal.shape
    x_blocks, y_blocks, z_blocks = blocks
    corrected = scratch[:3]
    after_black = scratch[3:6]
    correction = scratch[6]
    expanded_parent = -1  # the coarse plane that `correction` holds

    for front in range(start - 2, stop + 2):
        # Stage 1 adds the coarse correction.
        values = smoothed[front % nx]
        out = corrected[front % 3]
        parent = x_blocks.parents[front % nx]
        if parent != expanded_parent:
            _expand_blocks(coarse_solution[parent], y_blocks.parents, z_blocks.parents, correction.reshape(ny, nz))
            expanded_parent = parent
        for n in range(len(out)):
            out[n] = values[n] + correction[n]

        # Stage 2 relaxes the black nodes.
        if front >= start:
            behind = front - 1
            _relax(operator, source, behind % nx, _BLACK, corrected, behind, after_black[behind % 3])

        # Stage 3 relaxes the red nodes, straight into the solution.
        if front >= start + 2:
            i = front - 2
            plane_source = source[i]
            out = solution[i]
            _relax(operator, source, i, _RED, after_black, i, out)
            product = source.dtype.type(0)
            for n in range(len(out)):
                product += plane_source[n] * out[n]
            sums[i] = product
