"""A multigrid V-cycle for the potential: the preconditioner of the Newton method.

The operator is a network of conductances, with `screening` as a conductance from each node to ground.
Blocks merge nodes, and red–black sweeps smooth.
"""

from functools import partial

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Network, before
from maggs.solvers.coarsening import Blocks, Stencil, add_transfer, block_sum, coarsenings
from maggs.solvers.newton.smoothing import RING_PLANES, Level, Pass, ascend, descend


class Multigrid:
    def __init__(self, conductance: Array, network: Network) -> None:
        self._blocks = list(coarsenings(network))
        self._levels = [_make_level(conductance)]
        for blocks in self._blocks:
            self._levels.append(_make_level(_coarse_conductance(self._levels[-1].conductance, blocks)))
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
        blocks, work, sums = tuple(self._blocks[depth]), 3 * b.size, np.empty(len(b))
        source, solution, smoothed = (array.reshape(len(b), -1) for array in (b, x, spare))
        both = Pass(level, blocks, source, smoothed)
        rings = partial(np.empty, (RING_PLANES, source.shape[1]), b.dtype)
        run_threaded(descend, len(coarse_b), work, both, coarse_b, scratch=rings)
        self.cycle(coarse_b, coarse_x, coarse_spare, depth + 1)
        run_threaded(ascend, len(b), work, both, coarse_x, solution, sums, scratch=rings)
        return float(sums.sum())


def _make_level(conductance: Array) -> Level:
    for axis in range(3):
        if conductance.shape[axis + 1] == 1:
            conductance[axis] = 0  # these links join a node to itself
    parity = np.add.outer(*map(np.arange, conductance.shape[2:])).ravel() % 2
    return Level(conductance, np.stack([1 - parity, parity]).astype(np.uint8), np.empty_like(conductance[0]))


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
