"""How a lattice fills the cell along its periodic axes."""

import itertools
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths, reduction, weakest_axis
from maggs.media.system import UserCell

_GOOD_AXES = 0.3  # the least `weakest_axis` with which a cell is taken as it is


class Tiling(NamedTuple):
    """Which cell of the periodic lattice the nodes fill, and how many of them do."""

    basis: Array  # (n, n) for n periodic axes: its vectors, as whole-number combinations of the user's
    counts: Array  # (n,): the nodes along each

    def node_cell(self, cell: UserCell, open_steps: Array) -> Array:
        """One step along each axis, (3, 3), in Å, given those along the open axes (open axes, 3)."""
        steps = np.empty((3, 3))
        steps[cell.pbc] = self.basis @ cell.periodic_vectors / self.counts[:, None]
        steps[~cell.pbc] = open_steps
        return steps


def choose_tiling(cell: UserCell, spacing: Array, open_steps: Array) -> Tiling:
    """Fill the user's own cell, or else another of the same periodic lattice that is less skewed.

    The solver's multigrid knows only the links along the axes, so those must carry a good part of the field.
    """
    count = int(cell.pbc.sum())
    if count == 0:
        return Tiling(np.empty((0, 0)), np.empty(0))

    def strength(tiling: Tiling) -> float:
        return weakest_axis(tiling.node_cell(cell, open_steps))

    reduced = reduction(cell.periodic_vectors)
    for basis in (np.eye(count), reduced):
        tiling = _tiling(basis, cell, spacing)
        if strength(tiling) >= _GOOD_AXES:
            return tiling
    return max((_tiling(basis @ reduced, cell, spacing) for basis in _short_bases(count)), key=strength)


def _tiling(basis: Array, cell: UserCell, spacing: Array) -> Tiling:
    """With the fewest nodes that are at most `spacing` (3,) apart."""
    wanted = spacing[cell.pbc]
    if not np.array_equal(basis, np.eye(len(basis))):
        wanted = wanted.min()  # spacings that differ belong to the user's own vectors
    steps = cell_lengths(basis @ cell.periodic_vectors) / wanted
    return Tiling(basis, np.maximum(np.ceil(steps - 1e-6), 2))


def _short_bases(count: int) -> list[Array]:
    """All bases of the same lattice whose vectors are sums and differences of `count` given ones."""
    vectors = [vector for vector in itertools.product((1, 0, -1), repeat=count) if vector > (0,) * count]
    candidates = (np.array(rows) for rows in itertools.combinations(vectors, count))
    return [basis for basis in candidates if round(abs(np.linalg.det(basis))) == 1]
