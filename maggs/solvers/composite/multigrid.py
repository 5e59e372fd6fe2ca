"""A multigrid V-cycle on a composite lattice, whose own levels are those of the cycle.

On the way down, a level is smoothed as if the potential beyond its joins were zero. Its residual goes to its parents,
and the flux through its joins to the leaves beyond them. On the way up it gets its parents' correction, and is smoothed
with the potential that those leaves then have. The cycle is symmetric, as conjugate gradients need.

The smoother is red–black Gauss–Seidel. Node (i, j, k) is red if i + j + k is even, and black otherwise. To relax a node
is to give it the value that solves its own equation. That reads only the other colour, so threads cannot race.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maggs._runtime import if_less, kernel, lane, load, picked, run_threaded, store, threads_for
from maggs._types import Array
from maggs.lattice import HALF, TILE, TILE_NODES
from maggs.solvers.composite.network import CompositeNetwork, JoinLinks
from maggs.solvers.composite.rows import PLANE, inflow, row_at, six_links, zeros_like
from maggs.solvers.newton import dot

_RED, _BLACK = 0, 1
_COLOURS = (np.arange(TILE + 1) % 2).astype(np.float32)  # along a row, read from entry 0 or from entry 1 on
_DOUBLED = (0, 0, 1, 1, 2, 2, 3, 3)
_LEAST_DIAGONAL = 1e-30  # for the nodes that are neither leaves nor covered, and have no links
_WORK_PER_TILE = 2 * TILE_NODES  # ns, in one pass


class _Level(NamedTuple):
    tiles: slice
    links: Array  # (3, nodes)
    joins: JoinLinks | None  # those to the next level; the outermost level's count as screening


class CompositeMultigrid:
    """The cycle for one network. It has working arrays, so it serves one solve at a time."""

    def __init__(self, network: CompositeNetwork) -> None:
        self._lattice = lattice = network.lattice
        joins = [JoinLinks(*(part[span] for part in network.joins)) for span in network.join_spans]
        self._to_infinity = joins.pop()
        self._levels = []
        for depth, span in enumerate(lattice.spans):
            links = network.coarse_links if depth else network.links
            self._levels.append(_Level(span, links, joins[depth] if depth < len(joins) else None))
        self._diagonal = np.empty(lattice.shape, np.float32)  # of each node: its screening and all its conductances

    def set_screening(self, screening: Array) -> None:
        """Take the ions' conductance from each leaf to ground. Without ions, it is empty."""
        np.copyto(self._diagonal, screening if len(screening) else 0)
        diagonal = self._diagonal.reshape(-1)
        # The joins to infinity lead to ground, as screening does. All others are links of the coarser levels.
        _add_join_conductances(*self._to_infinity, diagonal)
        self._lattice.fill_parents(self._diagonal, 1.0)
        for level in self._levels:
            self._each_tile(_add_conductances, level, self._lattice.neighbours, level.links, diagonal)
            if level.joins is not None:
                _add_join_conductances(*level.joins, diagonal)

    def cycle(self, remainder: Array, solution: Array, spare: Array) -> float:
        """Write to `solution` what a cycle from zero makes of `remainder`, and return Σ remainder × solution."""
        np.copyto(spare, remainder)
        solution[0] = 0
        source, values = spare.reshape(-1), solution.reshape(-1)
        neighbours, parents = self._lattice.neighbours, self._lattice.parents
        diagonal = self._diagonal.reshape(-1)

        def relax(level: _Level, colour: int, from_zero: bool = False) -> None:
            self._each_tile(_relax, level, neighbours, level.links, diagonal, source, values, colour, from_zero)

        *finer, coarsest = self._levels
        for level in finer:
            relax(level, _RED, from_zero=True)
            relax(level, _BLACK)
            self._each_tile(_restrict, level, neighbours, parents, level.links, diagonal, source, values)
            if level.joins is not None:
                _pass_through_joins(level.joins, values, source, True)
        relax(coarsest, _RED, from_zero=True)
        relax(coarsest, _BLACK)
        relax(coarsest, _RED)
        for level in reversed(finer):
            self._each_tile(_add_parents, level, parents, values)
            if level.joins is not None:
                _pass_through_joins(level.joins, values, source, False)
            relax(level, _BLACK)
            relax(level, _RED)
        return dot(remainder, solution)

    @staticmethod
    def _each_tile(function: Callable[..., None], level: _Level, *arguments: object) -> None:
        first, stop = level.tiles.start, level.tiles.stop
        work = _WORK_PER_TILE * (stop - first)
        if threads_for(work) == 1:
            function(0, stop - first, first, *arguments)
        else:
            run_threaded(function, stop - first, work, first, *arguments)


@kernel
def _add_conductances(start: int, stop: int, first: int, neighbours: Array, links: Array, diagonal: Array) -> None:
    for tile in range(first + start, first + stop):
        for i in range(TILE):
            for j in range(TILE):
                row = row_at(neighbours, tile, i, j)
                summed = load(diagonal, row.here) + _LEAST_DIAGONAL
                for conductance in six_links(links, row):
                    summed = summed + conductance
                store(diagonal, row.here, summed)


@kernel
def _add_join_conductances(fine: Array, coarse: Array, conductances: Array, diagonal: Array) -> None:
    for join in range(len(coarse)):
        for link in range(4):
            diagonal[fine[join, link]] += conductances[join]


@kernel
def _relax(
    start: int,
    stop: int,
    first: int,
    neighbours: Array,
    links: Array,
    diagonal: Array,
    source: Array,
    values: Array,
    colour: int,
    from_zero: bool,
) -> None:
    """Relax the nodes of one colour. `from_zero` takes all values so far to be zero, whatever the array holds."""
    zeros = zeros_like(values)
    for tile in range(first + start, first + stop):
        for i in range(TILE):
            for turn in range(TILE):
                # The order is 0, 2, 4, 6, 1, 3, 5, 7. A row that read the one just written would have to wait for it.
                j = 2 * turn % TILE + turn // HALF
                row = row_at(neighbours, tile, i, j)
                driven = load(source, row.here)
                unchanged = zeros
                if not from_zero:
                    driven = driven + inflow(links, values, row, zeros)
                    unchanged = load(values, row.here)
                is_other_colour = load(_COLOURS, (i + j + colour) & 1)
                store(values, row.here, if_less(is_other_colour, 0.5, driven / load(diagonal, row.here), unchanged))


@kernel
def _restrict(
    start: int,
    stop: int,
    first: int,
    neighbours: Array,
    parents: Array,
    links: Array,
    diagonal: Array,
    source: Array,
    values: Array,
) -> None:
    """Make the sum of each eight nodes' residuals the source of their parent."""
    zeros = zeros_like(values)
    for tile in range(first + start, first + stop):
        for i in range(HALF):
            for j in range(HALF):
                residual = zeros
                for child in range(4):
                    row = row_at(neighbours, tile, 2 * i + (child >> 1), 2 * j + (child & 1))
                    gained = load(source, row.here) + inflow(links, values, row, zeros)
                    residual = residual + (gained - load(diagonal, row.here) * load(values, row.here))
                for k in range(HALF):
                    parent = np.uint64(parents[tile] + i * PLANE + j * TILE + k)
                    source[parent] = lane(residual, 2 * k) + lane(residual, 2 * k + 1)


@kernel
def _add_parents(start: int, stop: int, first: int, parents: Array, values: Array) -> None:
    """Add to each node the value of its parent."""
    for tile in range(first + start, first + stop):
        for i in range(TILE):
            for j in range(TILE):
                here = tile * TILE_NODES + i * PLANE + j * TILE
                from_parents_on = load(values, parents[tile] + (i >> 1) * PLANE + (j >> 1) * TILE)
                store(values, here, load(values, here) + picked(from_parents_on, from_parents_on, _DOUBLED))


@kernel
def _pass_through_joins(joins: JoinLinks, values: Array, source: Array, outwards: bool) -> None:
    """Add to the source on one side of the joins the flux that the values on the other side drive."""
    fine, coarse, conductances = joins
    for join in range(len(coarse)):
        if outwards:
            inside = 0.0
            for link in range(4):
                inside += values[fine[join, link]]
            source[coarse[join]] += conductances[join] * inside
        else:
            flux = conductances[join] * values[coarse[join]]
            for link in range(4):
                source[fine[join, link]] += flux
