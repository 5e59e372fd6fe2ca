"""Plaquette moves on a hierarchy of lattices, inside conjugate gradients.

A coarse link's flux is shared among the fine links that cross its face, and varies linearly through a block. That
prolongation P keeps a field free of divergence, so every step keeps Gauss's law. Its transpose, the restriction, takes
the drops r Φ from the fine links to the coarse ones. The coarse resistances Pᵀ r P 1 bound the true cost of a coarse
move from above.

The three components of a flux lie on the links along x, y and z. Link arrays have the shape (3, nx, ny, nz).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Grid, network_of
from maggs.solvers.certificate import certify_flux
from maggs.solvers.coarsening import AxisBlocks, Stencil, add_transfer, block_sum, coarsenings
from maggs.solvers.flux_moves.coloured_sweeps import sweep_coloured
from maggs.solvers.flux_moves.local import starting_flux
from maggs.solvers.problem import Problem, State, WarmStart


@dataclass(frozen=True)
class _CoarseLevel:
    """A coarse lattice, and the stencils between it and the next finer one, by component and then by axis."""

    resistance: Array  # (3, *blocks along each axis)
    restriction: list[list[Stencil]]
    prolongation: list[list[Stencil]]


class Multilevel:
    """The hierarchy of lattices for one grid and its resistances, and the method that runs on it."""

    def __init__(self, grid: Grid, resistance: Array) -> None:
        self._grid = grid
        self._network = network_of(grid)
        self._resistance = resistance
        # An axis of one node carries no flux, on any level.
        _, nx, ny, nz = resistance.shape
        self._active = (nx > 1, ny > 1, nz > 1)
        self._levels: list[_CoarseLevel] = []
        for blocks in coarsenings(self._network):
            level = _coarsen(resistance, blocks)
            self._levels.append(level)
            resistance = level.resistance

    def iterate(self, problem: Problem, start: WarmStart | None) -> Iterator[State]:
        """Yield the first field, and then the state after each step of conjugate gradients.

        The change that a V-cycle would make is the preconditioned gradient. The generator ends when that change
        gains nothing any more.
        """
        resistance = self._resistance
        flux = starting_flux(self._grid, problem.charge, start)
        potential = np.empty_like(problem.charge)
        no_ions = np.empty((0, *problem.charge.shape))
        mismatch = np.empty_like(flux)
        relaxed = np.empty_like(flux)
        direction = np.zeros_like(flux)

        # The kernels see the link arrays with one row for each component and plane.
        rows = 3 * len(potential)
        work = flux.size
        flat_flux = flux.reshape(rows, -1)
        flat_direction = direction.reshape(rows, -1)
        flat_inputs = [links.reshape(rows, -1) for links in (resistance, mismatch, relaxed)]
        sums = np.empty((rows, 2))

        last_gain = np.inf
        for cycles in itertools.count():
            energy, gap = certify_flux(self._network, resistance, flux, potential, mismatch)
            yield State(cycles, flux, potential, no_ions, field_energy=energy, ion_energy=0.0, gap=gap)

            # The mismatch has the flux's curl but is small, so the inner products below do not cancel.
            np.copyto(relaxed, mismatch)
            self._cycle(0, resistance, relaxed)
            run_threaded(_sum_gain, rows, work, *flat_inputs, sums)
            gain = float(sums[:, 0].sum())
            if not gain > 0:
                return

            run_threaded(_update_direction, rows, work, *flat_inputs, gain / last_gain, flat_direction, sums)
            slope, curvature = sums.sum(axis=0)
            best_length = float(-slope / curvature)
            run_threaded(_advance, rows, work, flat_direction, best_length, flat_flux)
            last_gain = gain

    def _cycle(self, depth: int, resistance: Array, flux: Array) -> None:
        """Lower the energy of `flux` by a symmetric V-cycle, from the level at `depth` down. The finest is 0."""
        if depth == len(self._levels):
            flux[:] = 0.0  # On a single node, this is the shift of the whole field.
            return
        sweep_coloured(resistance, flux, self._active, reverse=False)

        # Find the coarse flux that has the same drops as this one.
        level = self._levels[depth]
        coarse = np.zeros_like(level.resistance)
        for component in range(3):
            add_transfer(flux[component], level.restriction[component], coarse[component], factor=resistance[component])
        coarse /= level.resistance

        # Relax it, and bring back what that changed.
        change = coarse.copy()
        self._cycle(depth + 1, level.resistance, change)
        change -= coarse
        for component in range(3):
            add_transfer(change[component], level.prolongation[component], flux[component])

        sweep_coloured(resistance, flux, self._active, reverse=True)


def _coarsen(resistance: Array, blocks: list[AxisBlocks]) -> _CoarseLevel:
    """Return the level that these blocks make of a lattice with the given resistances."""
    coarse_shape = [len(axis.coarse_widths) for axis in blocks]
    coarse_resistance = np.zeros((3, *coarse_shape))
    restrictions = []
    prolongations = []
    for component in range(3):
        restriction = []
        prolongation = []
        lumping = []  # the factors of Pᵀ r P 1
        for index, axis in enumerate(blocks):
            shares = axis.widths / axis.coarse_widths[axis.parents]  # each node's share of its block
            if index == component:
                down, up = _stencils_along_flux(axis, shares)
                lumping.append(down)
            else:
                # Across the flux, each fine link takes its share of the block's face.
                down = block_sum(axis, shares)
                up = Stencil(axis.parents.reshape(-1, 1), shares.reshape(-1, 1))
                lumping.append(block_sum(axis, shares**2))
            restriction.append(down)
            prolongation.append(up)
        add_transfer(resistance[component], lumping, coarse_resistance[component])
        restrictions.append(restriction)
        prolongations.append(prolongation)
    return _CoarseLevel(coarse_resistance, restrictions, prolongations)


def _stencils_along_flux(blocks: AxisBlocks, shares: Array) -> tuple[Stencil, Stencil]:
    """Return the restriction and the prolongation along a component's own axis.

    The fine link that leaves a block carries the flux of the coarse link that leaves it. A fine link inside a block
    interpolates between that and the flux of the coarse link that enters the block.
    """
    first = blocks.starts[:-1]
    last = blocks.starts[1:] - 1
    of_leaving = shares.copy()  # how much each fine link takes of the coarse link that leaves its block
    of_leaving[last] = 1.0
    of_entering = 1 - of_leaving
    entering = (blocks.parents - 1) % len(first)
    prolongation = Stencil(
        indices=np.stack([blocks.parents, entering], axis=1), weights=np.stack([of_leaving, of_entering], axis=1)
    )

    # In the transpose, a coarse link collects from its own block and from the link inside the next one.
    next_first = np.roll(first, -1)
    inside_weight = np.where(first != last, of_leaving[first], 0.0)
    restriction = Stencil(
        indices=np.stack([first, last, next_first], axis=1),
        weights=np.stack([inside_weight, of_leaving[last], of_entering[next_first]], axis=1),
    )
    return restriction, prolongation


@kernel
def _sum_gain(start: int, stop: int, resistance: Array, mismatch: Array, relaxed: Array, sums: Array) -> None:
    """Write to `sums[:, 0]` each row's Σ r m (m − relaxed): how fast the energy falls along the V-cycle's change."""
    for row in range(start, stop):
        gain = 0.0
        for k in range(resistance.shape[1]):
            gain += resistance[row, k] * mismatch[row, k] * (mismatch[row, k] - relaxed[row, k])
        sums[row, 0] = gain


@kernel
def _update_direction(
    start: int,
    stop: int,
    resistance: Array,
    mismatch: Array,
    relaxed: Array,
    kept: float,
    direction: Array,
    sums: Array,
) -> None:
    """Make the next search direction: the V-cycle's change, plus `kept` times the last direction.

    Each row's part of the energy's slope and curvature along it is written to `sums` (rows, 2).
    """
    for row in range(start, stop):
        slope = 0.0
        curvature = 0.0
        for k in range(resistance.shape[1]):
            step = relaxed[row, k] - mismatch[row, k] + kept * direction[row, k]
            direction[row, k] = step
            slope += resistance[row, k] * mismatch[row, k] * step
            curvature += resistance[row, k] * step * step
        sums[row, 0] = slope
        sums[row, 1] = curvature


@kernel
def _advance(start: int, stop: int, direction: Array, length: float, flux: Array) -> None:
    for row in range(start, stop):
        for k in range(flux.shape[1]):
            flux[row, k] += length * direction[row, k]
