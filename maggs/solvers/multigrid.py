"""A multigrid V-cycle for the potential: the preconditioner of the Newton method.

The operator is a network of conductances, with `screening` as a conductance from each node to ground.
Blocks merge nodes, and red–black sweeps smooth. A half-sweep writes to a second array, so that the
seams of odd grids, where like colours meet, need no order and threads cannot race.
"""

from dataclasses import dataclass

import numpy as np

from maggs._compile import Array, kernel
from maggs._threads import run_threaded
from maggs.lattice.network import before
from maggs.solvers.coarsening import Blocks, Stencil, add_transfer, block_sum, coarsenings
from maggs.solvers.stencil import plane_inflow

RED, BLACK = 0, 1


@dataclass(frozen=True)
class _Level:
    conductance: Array
    board: Array  # which nodes of an even plane, and of an odd one, are red
    diagonal: Array


class Multigrid:
    def __init__(self, conductance: Array, spacing: Array) -> None:
        self._blocks = list(coarsenings(conductance.shape[1:], spacing))
        self._levels = [_make_level(conductance)]
        for blocks in self._blocks:
            self._levels.append(_make_level(_coarse_conductance(self._levels[-1].conductance, blocks)))
        self.conductance = conductance
        self._coarse_arrays = [np.empty_like(level.conductance) for level in self._levels[1:]]
        self.set_screening(None)

    def set_screening(self, screening: Array | None) -> None:
        for depth, level in enumerate(self._levels):
            if screening is None:
                level.diagonal.fill(0)
            elif depth == 0:
                np.copyto(level.diagonal, screening)
            else:
                level.diagonal.fill(0)
                sums = [block_sum(axis) for axis in self._blocks[depth - 1]]
                add_transfer(self._levels[depth - 1].diagonal, sums, level.diagonal)
        # Screening too weak to resolve leaves the constant mode to the caller.
        ground = float(self._levels[-1].diagonal.sum())
        self._ground_resistance = 1 / ground if ground > 1e-3 else 0.0
        for level in self._levels[:-1]:
            run_threaded(_add_conductances, len(level.diagonal), level.diagonal.size, level.conductance, level.diagonal)

    def cycle(self, b: Array, x: Array, spare: Array, depth: int = 0) -> float:
        """Write to `x` what a symmetric V(1,1) cycle from zero makes of the source `b`, and return Σ b x."""
        level = self._levels[depth]
        if depth == len(self._blocks):
            np.multiply(b, self._ground_resistance, out=x)
            return float((b * x).sum())
        coarse_b, coarse_x, coarse_spare = self._coarse_arrays[depth]
        along_x, along_y, along_z = self._blocks[depth]
        starts, operator = (along_x.starts, along_y.starts), (level.conductance, level.diagonal, b)
        planes, work, sums = len(b), b.size, np.empty(len(b))
        run_threaded(_start_red, planes, work / 2, level.diagonal, b, level.board, spare)
        run_threaded(_relax, planes, work, *operator, level.board, BLACK, spare, x, sums)
        scratch = np.empty((2, *b.shape[1:]), b.dtype)
        run_threaded(_restrict, len(coarse_b), work, *operator, x, *starts, along_z.starts, coarse_b, scratch=scratch)
        self.cycle(coarse_b, coarse_x, coarse_spare, depth + 1)
        run_threaded(_prolong, len(coarse_b), work / 2, coarse_x, *starts, along_z.parents, x, scratch=scratch[0, 0])
        run_threaded(_relax, planes, work, *operator, level.board, BLACK, x, spare, sums)
        run_threaded(_relax, planes, work, *operator, level.board, RED, spare, x, sums)
        return float(sums.sum())


def _make_level(conductance: Array) -> _Level:
    for axis in range(3):
        if conductance.shape[axis + 1] == 1:
            conductance[axis] = 0  # these links join a node to itself
    parity = np.add.outer(*map(np.arange, conductance.shape[2:])).ravel() % 2
    return _Level(conductance, np.stack([1 - parity, parity]).astype(np.uint8), np.empty_like(conductance[0]))


def _coarse_conductance(conductance: Array, blocks: list[Blocks]) -> Array:
    """Add up the links that cross each block face, and lengthen them to join the blocks' centres."""
    coarse = np.zeros((3, *(len(axis.coarse_widths) for axis in blocks)), conductance.dtype)
    for component, own in enumerate(blocks):
        crossing = own.starts[1:] - 1
        fine_length = (own.widths + np.roll(own.widths, -1))[crossing]
        shortening = fine_length / (own.coarse_widths + np.roll(own.coarse_widths, -1))
        stencils = [block_sum(axis) for axis in blocks]
        stencils[component] = Stencil(crossing.reshape(-1, 1), shortening.reshape(-1, 1))
        add_transfer(conductance[component], stencils, coarse[component])
    return coarse


@kernel
def _add_conductances(start: int, stop: int, c: Array, diagonal: Array) -> None:
    nx, ny, nz = diagonal.shape
    for i in range(start, stop):
        for j in range(ny):
            i0, j0 = before(i, nx), before(j, ny)
            for k in range(nz):
                diagonal[i, j, k] += c[0, i, j, k] + c[0, i0, j, k] + c[1, i, j, k] + c[1, i, j0, k] + c[2, i, j, k]
            for k in range(nz - 1):
                diagonal[i, j, k + 1] += c[2, i, j, k]
            diagonal[i, j, 0] += c[2, i, j, nz - 1]


@kernel
def _start_red(start: int, stop: int, diagonal: Array, b: Array, board: Array, x: Array) -> None:
    for i in range(start, stop):
        chosen, pivots, source, out = board[i & 1], diagonal[i].reshape(-1), b[i].reshape(-1), x[i].reshape(-1)
        for n in range(len(out)):
            out[n] = source[n] / pivots[n] * np.float32(chosen[n])


@kernel
def _relax(
    start: int, stop: int, c: Array, diagonal: Array, b: Array, board: Array, colour: int, old: Array, new: Array,
    sums: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        chosen, pivots, source = board[(i + colour) & 1], diagonal[i].reshape(-1), b[i].reshape(-1)
        kept, out, product = old[i].reshape(-1), new[i].reshape(-1), old.dtype.type(0)
        plane_inflow(c, old, i, 0.0, out)
        for n in range(len(out)):
            relaxed, unchanged = (source[n] + out[n]) / pivots[n], kept[n]
            value = relaxed if chosen[n] else unchanged
            out[n] = value
            product += value * source[n]
        sums[i] = product


@kernel
def _restrict(
    start: int, stop: int, c: Array, diagonal: Array, b: Array, x: Array, x_starts: Array, y_starts: Array,
    z_starts: Array, coarse: Array, planes: Array,
) -> None:  # fmt: skip
    """Sum the residual over each block."""
    inflow, residual, rows = planes[0].reshape(-1), planes[1].reshape(-1), planes[1]
    for p in range(start, stop):
        residual[:] = 0
        for i in range(x_starts[p], x_starts[p + 1]):
            plane_inflow(c, x, i, 0.0, inflow)
            pivots, source, values = diagonal[i].reshape(-1), b[i].reshape(-1), x[i].reshape(-1)
            for n in range(len(residual)):
                residual[n] += source[n] + inflow[n] - pivots[n] * values[n]
        for q in range(coarse.shape[1]):
            row, target = rows[y_starts[q]], coarse[p, q]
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
def _prolong(
    start: int,
    stop: int,
    coarse: Array,
    x_starts: Array,
    y_starts: Array,
    z_parents: Array,
    x: Array,
    correction: Array,
) -> None:
    for p in range(start, stop):
        for q in range(coarse.shape[1]):
            for k in range(len(correction)):
                correction[k] = coarse[p, q, np.uint64(z_parents[k])]
            for i in range(x_starts[p], x_starts[p + 1]):
                for j in range(y_starts[q], y_starts[q + 1]):
                    for k in range(len(correction)):
                        x[i, j, k] += correction[k]
