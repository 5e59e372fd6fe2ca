"""The two passes of a V-cycle over one level: smooth and restrict, then correct and smooth.

Each pass sends its three stages through the planes as a wave, and keeps the stages' last three planes in
rings that fit the cache. So the level is read from memory twice a cycle. A half-sweep never writes where it
reads, so the seams of odd grids, where like colours meet, need no order, and threads cannot race.
"""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, subroutine
from maggs._types import Array
from maggs.solvers.coarsening import Blocks
from maggs.solvers.newton.stencil import plane_inflow

RING_PLANES = 8
_RED, _BLACK = np.arange(2)  # Python's own integers would each compile `_relax` again


class Level(NamedTuple):
    conductance: Array
    board: Array  # which nodes of an even plane, and of an odd one, are red
    diagonal: Array


class Pass(NamedTuple):
    """What both passes over a level work on. Planes come flat."""

    level: Level
    blocks: tuple[Blocks, ...]
    source: Array
    smoothed: Array  # what the way down leaves for the way up


@subroutine
def _relax(level: Level, source: Array, i: int, colour: np.integer, ring: Array, turn: int, out: Array) -> None:
    """Relax one colour of plane `i`, which is entry `turn` of a ring of three."""
    chosen, pivots, kept, b = level.board[(i + colour) & 1], level.diagonal[i].reshape(-1), ring[turn % 3], source[i]
    plane_inflow(level.conductance, i, ring[(turn - 1) % 3], kept, ring[(turn + 1) % 3], 0.0, out)
    for n in range(len(out)):
        relaxed, unchanged = (b[n] + out[n]) / pivots[n], kept[n]
        out[n] = relaxed if chosen[n] else unchanged


@subroutine
def _sum_blocks(rows: Array, y_starts: Array, z_starts: Array, coarse: Array) -> None:
    for q in range(len(coarse)):
        row, target = rows[y_starts[q]], coarse[q]
        for j in range(y_starts[q] + 1, y_starts[q + 1]):
            for k in range(len(row)):
                row[k] += rows[j, k]
        if len(row) == 2 * len(target):
            for r in range(len(target)):
                target[r] = row[2 * r] + row[2 * r + 1]
        else:
            for r in range(len(target)):
                first, last = z_starts[r], z_starts[r + 1] - 1
                target[r] = row[first] + row[last] if last > first else row[first]


@kernel
def descend(start: int, stop: int, work: Pass, coarse: Array, rings: Array) -> None:
    """Smooth from zero, and sum the residual into the coarse planes from `start` to `stop`."""
    level, blocks, source, smoothed = work
    (nx, ny, nz), first, last = level.diagonal.shape, blocks[0].starts[start], blocks[0].starts[stop]
    red, black, inflow, residual = rings[:3], rings[3:6], rings[6], rings[7]
    residual[:] = 0
    for turn in range(first - 2, last + 2):
        i = turn % nx
        chosen, pivots, b, out = level.board[i & 1], level.diagonal[i].reshape(-1), source[i], red[turn % 3]
        for n in range(len(out)):
            out[n] = b[n] / pivots[n] * np.float32(chosen[n])
        if turn >= first:
            _relax(level, source, (turn - 1) % nx, _BLACK, red, turn - 1, black[(turn - 1) % 3])
        if turn >= first + 2:
            i = turn - 2
            values, pivots, b, out = black[i % 3], level.diagonal[i].reshape(-1), source[i], smoothed[i]
            plane_inflow(level.conductance, i, black[(i - 1) % 3], values, black[(i + 1) % 3], 0.0, inflow)
            for n in range(len(out)):
                out[n] = values[n]
                residual[n] += b[n] + inflow[n] - pivots[n] * values[n]
            parent = blocks[0].parents[i]
            if i + 1 == blocks[0].starts[parent + 1]:
                _sum_blocks(residual.reshape(ny, nz), blocks[1].starts, blocks[2].starts, coarse[parent])
                residual[:] = 0


@subroutine
def _expand(coarse: Array, y_parents: Array, z_parents: Array, rows: Array) -> None:
    for j in range(len(rows)):
        row, values = rows[j], coarse[y_parents[j]]
        if len(row) == 2 * len(values):
            for r in range(len(values)):
                row[2 * r] = row[2 * r + 1] = values[r]
        else:
            for k in range(len(row)):
                row[k] = values[np.uint64(z_parents[k])]


@kernel
def ascend(start: int, stop: int, work: Pass, coarse: Array, solution: Array, sums: Array, rings: Array) -> None:
    """Add the coarse correction, smooth in the opposite order, and sum source × solution."""
    level, blocks, source, smoothed = work
    nx, ny, nz = level.diagonal.shape
    corrected, black, correction, expanded = rings[:3], rings[3:6], rings[6], -1
    for turn in range(start - 2, stop + 2):
        values, out, parent = smoothed[turn % nx], corrected[turn % 3], blocks[0].parents[turn % nx]
        if parent != expanded:
            _expand(coarse[parent], blocks[1].parents, blocks[2].parents, correction.reshape(ny, nz))
            expanded = parent
        for n in range(len(out)):
            out[n] = values[n] + correction[n]
        if turn >= start:
            _relax(level, source, (turn - 1) % nx, _BLACK, corrected, turn - 1, black[(turn - 1) % 3])
        if turn >= start + 2:
            i = turn - 2
            b, out, product = source[i], solution[i], source.dtype.type(0)
            _relax(level, source, i, _RED, black, i, out)
            for n in range(len(out)):
                product += b[n] * out[n]
            sums[i] = product
