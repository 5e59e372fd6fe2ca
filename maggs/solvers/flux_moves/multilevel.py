"""Plaquette moves on a hierarchy of lattices, inside conjugate gradients.

A coarse link's flux is shared among the fine links that cross its face, and varies linearly through
a block. That prolongation P keeps a field free of divergence, so every step keeps Gauss's law. The
coarse resistances Pᵀ r P 1 bound the true cost of a coarse move from above.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Grid, network_of
from maggs.solvers.certificate import certify_flux
from maggs.solvers.coarsening import Blocks, Stencil, add_transfer, block_sum, coarsenings
from maggs.solvers.flux_moves.coloured_sweeps import sweep_coloured
from maggs.solvers.flux_moves.local import starting_flux
from maggs.solvers.problem import Problem, Start, State


@dataclass(frozen=True)
class _CoarseLevel:
    resistance: Array
    restriction: list[list[Stencil]]  # from the level above, for each component and axis
    prolongation: list[list[Stencil]]


class Multilevel:
    def __init__(self, grid: Grid, resistance: Array) -> None:
        self._grid, self._network = grid, network_of(grid)
        self._resistance = resistance
        # An axis of one node carries no flux, on any level.
        self._active = (resistance.shape[1] > 1, resistance.shape[2] > 1, resistance.shape[3] > 1)
        self._levels: list[_CoarseLevel] = []
        for blocks in coarsenings(self._network):
            self._levels.append(_coarsen(resistance, blocks))
            resistance = self._levels[-1].resistance

    def iterate(self, problem: Problem, start: Start | None) -> Iterator[State]:
        """Yield the first field, and then the state after each cycle."""
        r = self._resistance
        flux = starting_flux(self._grid, problem.charge, start)
        potential, no_ions = np.empty_like(problem.charge), np.empty((0, *problem.charge.shape))
        mismatch, relaxed, direction = np.empty_like(flux), np.empty_like(flux), np.zeros_like(flux)
        rows = 3 * len(potential)
        sums = np.empty((rows, 2))

        def over_links(function: Callable[..., None], *arguments: Array | float) -> None:
            flat = (a.reshape(rows, -1) if isinstance(a, np.ndarray) else a for a in arguments)
            run_threaded(function, rows, flux.size, *flat)

        last_gain = np.inf
        for cycles in itertools.count():
            energy, gap = certify_flux(self._network, r, flux, potential, mismatch)
            yield State(cycles, flux, potential, no_ions, energy, 0.0, gap)
            # The mismatch has the flux's curl but is small, so the inner products below do not cancel.
            np.copyto(relaxed, mismatch)
            self._cycle(0, r, relaxed)
            over_links(_gain, r, mismatch, relaxed, sums)
            gain = float(sums[:, 0].sum())
            if not gain > 0:
                return
            over_links(_turn, r, mismatch, relaxed, gain / last_gain, direction, sums)
            slope, curvature = sums.sum(axis=0)
            over_links(_advance, direction, float(-slope / curvature), flux)
            last_gain = gain

    def _cycle(self, depth: int, resistance: Array, flux: Array) -> None:
        """Lower the energy of `flux` by a symmetric V-cycle."""
        if depth == len(self._levels):
            flux[:] = 0.0  # on a single node, this is the shift
            return
        sweep_coloured(resistance, flux, self._active, reverse=False)
        level = self._levels[depth]
        coarse = np.zeros_like(level.resistance)
        for axis in range(3):
            add_transfer(flux[axis], level.restriction[axis], coarse[axis], factor=resistance[axis])
        coarse /= level.resistance
        change = coarse.copy()
        self._cycle(depth + 1, level.resistance, change)
        change -= coarse
        for axis in range(3):
            add_transfer(change[axis], level.prolongation[axis], flux[axis])
        sweep_coloured(resistance, flux, self._active, reverse=True)


def _coarsen(resistance: Array, blocks: list[Blocks]) -> _CoarseLevel:
    shares = [axis.widths / axis.coarse_widths[axis.parents] for axis in blocks]
    along = [_along_stencils(axis, share) for axis, share in zip(blocks, shares, strict=True)]
    coarse = np.zeros((3, *(len(axis.coarse_widths) for axis in blocks)))
    restriction, prolongation = [], []
    for component in range(3):
        down = [block_sum(axis, share) for axis, share in zip(blocks, shares, strict=True)]
        lumped = [block_sum(axis, share**2) for axis, share in zip(blocks, shares, strict=True)]
        up = [Stencil(a.parents.reshape(-1, 1), s.reshape(-1, 1)) for a, s in zip(blocks, shares, strict=True)]
        down[component], up[component] = along[component]
        lumped[component] = down[component]
        add_transfer(resistance[component], lumped, coarse[component])
        restriction.append(down)
        prolongation.append(up)
    return _CoarseLevel(coarse, restriction, prolongation)


def _along_stencils(blocks: Blocks, shares: Array) -> tuple[Stencil, Stencil]:
    """Restriction and prolongation along a component's own axis."""
    first, last = blocks.starts[:-1], blocks.starts[1:] - 1
    own = shares.copy()  # how much a fine link takes of the coarse link that leaves its block
    own[last] = 1.0
    entering = (blocks.parents - 1) % len(first)
    up = Stencil(np.stack([blocks.parents, entering], axis=1), np.stack([own, 1 - own], axis=1))
    next_first = np.roll(first, -1)
    weights = np.stack([own[first] * (first != last), own[last], 1 - own[next_first]], axis=1)
    return Stencil(np.stack([first, last, next_first], axis=1), weights), up


@kernel
def _gain(start: int, stop: int, r: Array, mismatch: Array, relaxed: Array, sums: Array) -> None:
    for row in range(start, stop):
        gain = 0.0
        for k in range(r.shape[1]):
            gain += r[row, k] * mismatch[row, k] * (mismatch[row, k] - relaxed[row, k])
        sums[row, 0] = gain


@kernel
def _turn(
    start: int, stop: int, r: Array, mismatch: Array, relaxed: Array, memory: float, direction: Array, sums: Array
) -> None:
    """Make the next search direction, and sum the energy's slope and curvature along it."""
    for row in range(start, stop):
        slope = curvature = 0.0
        for k in range(r.shape[1]):
            step = relaxed[row, k] - mismatch[row, k] + memory * direction[row, k]
            direction[row, k] = step
            slope += r[row, k] * mismatch[row, k] * step
            curvature += r[row, k] * step * step
        sums[row, 0], sums[row, 1] = slope, curvature


@kernel
def _advance(start: int, stop: int, direction: Array, length: float, flux: Array) -> None:
    for row in range(start, stop):
        for k in range(flux.shape[1]):
            flux[row, k] += length * direction[row, k]
