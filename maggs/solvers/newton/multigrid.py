"""A multigrid V-cycle for the potential: the preconditioner of the Newton method.

The operator is a network of conductances, with the ions' `screening` as a conductance from each node to ground. Blocks
merge nodes, level by level down to a single node, and red–black sweeps smooth.
"""

from functools import partial

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Network, before
from maggs.solvers.coarsening import AxisBlocks, Stencil, add_transfer, block_sum, coarsenings
from maggs.solvers.newton.smoothing import SCRATCH_PLANES, LevelOperator, LevelSystem, ascend, descend

# A total screening below this is too weak to resolve, and the constant mode is then left to the caller.
_WEAKEST_SCREENING = 1e-3


class Multigrid:
    """The hierarchy for the conductances (3, nx, ny, nz) along the axes, which should be scaled to lie near 1.

    All levels work in the precision of that array.
    """

    def __init__(self, conductance: Array, network: Network) -> None:
        self._blocks = list(coarsenings(network))
        self._levels = [_make_operator(conductance)]
        for blocks in self._blocks:
            conductance = _coarse_conductance(conductance, blocks)
            self._levels.append(_make_operator(conductance))
        # Each coarse level needs three node arrays: a source, a solution and a spare.
        self._coarse_arrays = [np.empty_like(level.conductance) for level in self._levels[1:]]
        self.set_screening(None)

    def set_screening(self, screening: Array | None) -> None:
        """Work out every level's diagonal for this conductance to ground, (nx, ny, nz), or for none."""
        if screening is None:
            for level in self._levels:
                level.diagonal.fill(0)
        else:
            self._restrict_screening(screening)

        # The coarsest level is one node without links, so its diagonal is the total screening.
        total = float(self._levels[-1].diagonal.sum())
        self._ground_resistance = 1 / total if total > _WEAKEST_SCREENING else 0.0
        for level in self._levels[:-1]:
            diagonal = level.diagonal
            run_threaded(_add_conductances, len(diagonal), diagonal.size, level.conductance, diagonal)

    def _restrict_screening(self, screening: Array) -> None:
        """Write to each level's diagonal the sum of the screening over its blocks."""
        np.copyto(self._levels[0].diagonal, screening)
        for depth, blocks in enumerate(self._blocks):
            fine = self._levels[depth].diagonal
            coarse = self._levels[depth + 1].diagonal
            coarse.fill(0)
            add_transfer(fine, [block_sum(axis) for axis in blocks], coarse)

    def cycle(self, source: Array, solution: Array, spare: Array, depth: int = 0) -> float:
        """Write to `solution` what a V-cycle from zero makes of `source`, and return Σ source × solution.

        The cycle is symmetric, with one sweep on the way down and one on the way up. The three arrays have the shape
        of the level at `depth`, where 0 is the finest. `spare` is overwritten.
        """
        if depth == len(self._blocks):
            np.multiply(source, self._ground_resistance, out=solution)
            return float((source * solution).sum())

        nx, ny, nz = source.shape
        work = 3 * source.size
        blocks = tuple(self._blocks[depth])
        system = LevelSystem(self._levels[depth], blocks, source.reshape(nx, -1), spare.reshape(nx, -1))
        coarse_source, coarse_solution, coarse_spare = self._coarse_arrays[depth]
        make_scratch = partial(np.empty, (SCRATCH_PLANES, ny * nz), source.dtype)
        sums = np.empty(nx)

        run_threaded(descend, len(coarse_source), work, system, coarse_source, scratch=make_scratch)
        self.cycle(coarse_source, coarse_solution, coarse_spare, depth + 1)
        run_threaded(ascend, nx, work, system, coarse_solution, solution.reshape(nx, -1), sums, scratch=make_scratch)
        return float(sums.sum())


def _make_operator(conductance: Array) -> LevelOperator:
    """Return a level whose diagonal is yet to be filled. It keeps `conductance`, and clears its idle links."""
    for axis in range(3):
        if conductance.shape[axis + 1] == 1:
            conductance[axis] = 0  # These links join a node to itself.
    _, _, ny, nz = conductance.shape
    parity = np.add.outer(np.arange(ny), np.arange(nz)).ravel() % 2
    is_red = np.stack([1 - parity, parity]).astype(np.uint8)
    return LevelOperator(conductance, is_red, diagonal=np.empty_like(conductance[0]))


def _coarse_conductance(conductance: Array, blocks: list[AxisBlocks]) -> Array:
    """Add up the links that cross each block face, and lengthen them to join the blocks' centres."""
    coarse_shape = [len(axis.coarse_widths) for axis in blocks]
    coarse = np.zeros((3, *coarse_shape), conductance.dtype)
    for component, along in enumerate(blocks):
        crossing = along.starts[1:] - 1  # the link that leaves each block
        # A link is half as long as the two cells that it joins. The halves cancel in the ratio.
        fine_spans = (along.widths + np.roll(along.widths, -1))[crossing]
        coarse_spans = along.coarse_widths + np.roll(along.coarse_widths, -1)
        length_ratio = fine_spans / coarse_spans

        stencils = [block_sum(axis) for axis in blocks]
        stencils[component] = Stencil(crossing.reshape(-1, 1), length_ratio.reshape(-1, 1))
        add_transfer(conductance[component], stencils, coarse[component])
    return coarse


@kernel
def _add_conductances(start: int, stop: int, conductance: Array, diagonal: Array) -> None:
    """Add to the diagonal of each node the conductances of its six links."""
    nx, ny, nz = diagonal.shape
    for i in range(start, stop):
        for j in range(ny):
            i_before = before(i, nx)
            j_before = before(j, ny)
            for k in range(nz):
                diagonal[i, j, k] += (
                    conductance[0, i, j, k]
                    + conductance[0, i_before, j, k]
                    + conductance[1, i, j, k]
                    + conductance[1, i, j_before, k]
                    + conductance[2, i, j, k]
                )
            # The sixth link comes from the node before along z.
            for k in range(nz - 1):
                diagonal[i, j, k + 1] += conductance[2, i, j, k]
            diagonal[i, j, 0] += conductance[2, i, j, nz - 1]
