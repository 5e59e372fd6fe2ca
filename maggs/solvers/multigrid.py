"""A multigrid V-cycle for the potential: the preconditioner of the Newton method.

The operator is a network of conductances, with `screening` as a conductance from each node to ground.
Blocks merge nodes, and red–black sweeps smooth. A half-sweep writes to a second array, so that the
seams of odd grids, where like colours meet, need no order and threads cannot race.
"""

from dataclasses import dataclass

import numpy as np

from maggs._compile import Array, inlined, kernel
from maggs._threads import run_threaded
from maggs.lattice.network import after, before
from maggs.solvers.coarsening import Blocks, Stencil, add_transfer, block_sum, coarsenings

RED, BLACK = 0, 1


@dataclass(frozen=True)
class _Level:
    conductance: Array
    diagonal: Array
    source: Array
    solution: Array
    spare: Array


class Multigrid:
    """Holds the hierarchy. Write to `source` and call `cycle`; the answer is in `solution`."""

    def __init__(self, conductance: Array, spacing: Array) -> None:
        self._blocks = list(coarsenings(conductance.shape[1:], spacing))
        self._levels = [_make_level(conductance)]
        for blocks in self._blocks:
            self._levels.append(_make_level(_coarse_conductance(self._levels[-1].conductance, blocks)))
        finest = self._levels[0]
        self.conductance, self.source, self.solution = conductance, finest.source, finest.solution
        self.spare = finest.spare  # free for the caller between cycles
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
            run_threaded(_add_conductances, len(level.source), level.source.size, level.conductance, level.diagonal)

    def cycle(self, depth: int = 0) -> float:
        """Run a symmetric V(1,1) cycle from zero, and return Σ source × solution."""
        level = self._levels[depth]
        b, x, spare = level.source, level.solution, level.spare
        if depth == len(self._blocks):
            np.multiply(b, self._ground_resistance, out=x)
            return float((b * x).sum())
        coarse, (along_x, along_y, along_z) = self._levels[depth + 1], self._blocks[depth]
        merging = (along_x.starts, along_y.starts, along_z.parents)
        operator = (level.conductance, level.diagonal, b)
        planes, work, row, sums = len(b), b.size, np.zeros((2, b.shape[2]), b.dtype), np.empty(len(b))
        run_threaded(_start_red, planes, work, level.diagonal, b, spare)
        run_threaded(_relax, planes, work, *operator, BLACK, spare, x, sums, scratch=row)
        run_threaded(_restrict, len(coarse.source), work, *operator, x, *merging, coarse.source, scratch=row)
        self.cycle(depth + 1)
        run_threaded(_prolong, len(coarse.source), work, coarse.solution, *merging, x, scratch=row)
        run_threaded(_relax, planes, work, *operator, BLACK, x, spare, sums, scratch=row)
        run_threaded(_relax, planes, work, *operator, RED, spare, x, sums, scratch=row)
        return float(sums.sum())


def _make_level(conductance: Array) -> _Level:
    for axis in range(3):
        if conductance.shape[axis + 1] == 1:
            conductance[axis] = 0  # these links join a node to itself
    return _Level(conductance, *(np.empty_like(conductance[0]) for _ in range(4)))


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


@inlined
def _inflow(c: Array, x: Array, i: int, j: int, out: Array) -> None:
    """Σ conductance × neighbour's value, for each node of a row."""
    nx, ny, nz = x.shape
    i0, i1, j0, j1 = before(i, nx), after(i, nx), before(j, ny), after(j, ny)
    for k in range(nz):
        out[k] = (
            c[0, i, j, k] * x[i1, j, k] + c[0, i0, j, k] * x[i0, j, k]
            + c[1, i, j, k] * x[i, j1, k] + c[1, i, j0, k] * x[i, j0, k]
        )  # fmt: skip
    along, line = c[2, i, j], x[i, j]
    for k in range(nz - 2):
        out[k + 1] += along[k] * line[k] + along[k + 1] * line[k + 2]
    if nz > 1:
        out[0] += along[nz - 1] * line[nz - 1] + along[0] * line[1]
        out[nz - 1] += along[nz - 2] * line[nz - 2] + along[nz - 1] * line[0]


@kernel
def _start_red(start: int, stop: int, diagonal: Array, b: Array, x: Array) -> None:
    _, ny, nz = x.shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                x[i, j, k] = b[i, j, k] / diagonal[i, j, k] * np.float32((i + j + k + 1) & 1)


@kernel
def _relax(
    start: int, stop: int, c: Array, diagonal: Array, b: Array, colour: int, old: Array, new: Array, sums: Array,
    rows: Array,
) -> None:  # fmt: skip
    _, ny, nz = old.shape
    inflow = rows[0]
    for i in range(start, stop):
        sums[i] = 0.0
        for j in range(ny):
            _inflow(c, old, i, j, inflow)
            parity, product = np.int32(i + j + colour), np.float32(0)
            for k in range(nz):
                relaxed, kept = (b[i, j, k] + inflow[k]) / diagonal[i, j, k], old[i, j, k]
                value = kept if (parity + np.int32(k)) & 1 else relaxed
                new[i, j, k] = value
                product += value * b[i, j, k]
            sums[i] += product


@kernel
def _restrict(
    start: int, stop: int, c: Array, diagonal: Array, b: Array, x: Array, x_starts: Array, y_starts: Array,
    z_parents: Array, coarse: Array, rows: Array,
) -> None:  # fmt: skip
    """Sum the residual over each block."""
    inflow, residual = rows[0], rows[1]
    for p in range(start, stop):
        for q in range(coarse.shape[1]):
            residual[:] = 0
            for i in range(x_starts[p], x_starts[p + 1]):
                for j in range(y_starts[q], y_starts[q + 1]):
                    _inflow(c, x, i, j, inflow)
                    for k in range(len(residual)):
                        residual[k] += b[i, j, k] + inflow[k] - diagonal[i, j, k] * x[i, j, k]
            target = coarse[p, q]
            target[:] = 0
            for k in range(len(residual)):
                target[np.uint64(z_parents[k])] += residual[k]


@kernel
def _prolong(
    start: int, stop: int, coarse: Array, x_starts: Array, y_starts: Array, z_parents: Array, x: Array, rows: Array
) -> None:
    correction = rows[0]
    for p in range(start, stop):
        for q in range(coarse.shape[1]):
            for k in range(len(correction)):
                correction[k] = coarse[p, q, np.uint64(z_parents[k])]
            for i in range(x_starts[p], x_starts[p + 1]):
                for j in range(y_starts[q], y_starts[q + 1]):
                    for k in range(len(correction)):
                        x[i, j, k] += correction[k]
