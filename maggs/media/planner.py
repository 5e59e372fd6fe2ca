"""Chooses a medium's lattice, and keeps it while it serves, so that the energy stays smooth."""

import itertools
from typing import NamedTuple

import numpy as np

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.lattice import (
    Axis,
    Grid,
    ShapedGrid,
    cell_lengths,
    even_axis,
    graded_axis,
    link_weights,
    reduction,
    weakest_axis,
)
from maggs.media.box import Box
from maggs.media.system import UserCell

BYTES_PER_NODE = 450  # with three families of links
_ADVICE = "use a wider spacing or a smaller cell, or make the molecule whole"
# The least `weakest_axis` of the user's own cell, and of an earlier choice that is kept.
_GOOD_AXES, _USABLE_AXES = 0.3, 0.15
_STRAIN = 0.05  # of the spacing, up to which node counts stay
_SLACK = 2  # nodes at each end of a new even part, for the atoms to move into
# How fast layers grow where the field matters. A slab's cost only in proportion, so it can afford more.
_GROWTH = {1: 1.12, 3: 1.27}


class Needs(NamedTuple):
    """Along the open axes, in Å."""

    low: Array  # the ends of the even part, from the cell's origin
    high: Array
    gentle: float  # how far beyond them the field must be resolved
    reach: float  # and how far the lattice must go
    moving: bool = True  # the atoms have forces, and so may move a little at a time


class _Filling(NamedTuple):
    transform: Array  # integer combinations of the periodic cell vectors
    counts: Array


class Planner:
    def __init__(self) -> None:
        self._box: Box | None = None
        self._filling: _Filling | None = None

    def plan(self, cell: UserCell, spacing: Array, directions: Array, needs: Needs, *, keep: bool = False) -> Box:
        """`directions` are unit vectors for the open axes. With `keep`, the earlier lattice only follows the cell."""
        earlier = self._box if self._box and np.array_equal(self._box.periodic, cell.pbc) else None
        node_cell, first, axes = np.empty((3, 3)), np.zeros(3, int), [even_axis(1)] * 3
        node_cell[~cell.pbc] = directions * spacing[~cell.pbc, None]
        filling = self._filling if earlier else None
        if cell.pbc.any():
            if not (filling and (keep or _still_serves(filling, cell, spacing, node_cell))):
                filling = _choose_filling(cell, spacing, node_cell)
            node_cell = _filled(filling, cell, node_cell)
            check_grid_fits(filling.counts.tolist(), BYTES_PER_NODE, _ADVICE)
            for index, count in zip(np.flatnonzero(cell.pbc), filling.counts, strict=True):
                axes[index] = even_axis(int(count))
        low, high = np.floor(needs.low / spacing[~cell.pbc]), np.ceil(needs.high / spacing[~cell.pbc])
        check_grid_fits((high - low).tolist(), BYTES_PER_NODE, _ADVICE)
        for row, index in enumerate(np.flatnonzero(~cell.pbc)):
            placed = None
            if earlier and abs(earlier.grid.spacing[index] / spacing[index] - 1) < _STRAIN:
                placed = earlier.network.axes[index], int(earlier.first[index])
            if not (keep and placed):
                far = _GROWTH[len(low)], needs.gentle / spacing[index], needs.reach / spacing[index]
                placed = _place_axis(int(low[row]), int(high[row]), far, placed, _SLACK * needs.moving)
            axes[index], first[index] = placed
        if not (
            earlier
            and tuple(axes) == earlier.network.axes
            and all(
                map(np.array_equal, (node_cell, cell.origin, first), (earlier.node_cell, earlier.anchor, earlier.first))
            )
        ):
            self._box, self._filling = Box(_make_grid(node_cell, axes), node_cell, cell.origin.copy(), first), filling
        assert self._box is not None
        return self._box


def _make_grid(node_cell: Array, axes: list[Axis]) -> Grid:
    shape, families = [len(axis.widths) for axis in axes], len(link_weights(node_cell))
    check_grid_fits(shape, BYTES_PER_NODE * families // 3, _ADVICE)
    if families == 3 and not any(axis.graded for axis in axes):
        return Grid(shape, cell_lengths(node_cell) * shape)
    return ShapedGrid(node_cell, axes)


def _place_axis(
    low: int, high: int, far: tuple[float, float, float], earlier: tuple[Axis, int] | None, slack: int
) -> tuple[Axis, int]:
    """An open axis that is even from step `low` to step `high`, and the step of its node 0."""
    count = high - low + 1 + 2 * slack
    if earlier is not None:
        axis, first = earlier
        even = len(axis.widths) - 2 * axis.graded
        if high - low < even <= 1.25 * count and axis.graded - axis.positions[0] > 0.7 * far[2]:
            if first + axis.graded <= low and high < first + axis.graded + even:
                return earlier
            return axis, (low + high + 1 - even) // 2 - axis.graded
    axis = graded_axis(count, *far)
    return axis, low - slack - axis.graded


def _filled(filling: _Filling, cell: UserCell, node_cell: Array) -> Array:
    filled = node_cell.copy()
    filled[cell.pbc] = filling.transform @ cell.vectors[cell.pbc] / filling.counts[:, None]
    return filled


def _wanted(transform: Array, cell: UserCell, spacing: Array) -> Array:
    """Spacings that differ belong to the user's own vectors; other vectors take the finest."""
    own = spacing[cell.pbc]
    return own if np.array_equal(transform, np.eye(len(own))) else np.full_like(own, own.min())


def _still_serves(filling: _Filling, cell: UserCell, spacing: Array, node_cell: Array) -> bool:
    filled, wanted = _filled(filling, cell, node_cell), _wanted(filling.transform, cell, spacing)
    fresh = _filling(filling.transform, cell, spacing).counts
    alike = (np.abs(cell_lengths(filled)[cell.pbc] / wanted - 1) < _STRAIN) | (fresh == filling.counts)
    return bool(alike.all()) and weakest_axis(filled) > _USABLE_AXES


def _filling(transform: Array, cell: UserCell, spacing: Array) -> _Filling:
    steps = cell_lengths(transform @ cell.vectors[cell.pbc]) / _wanted(transform, cell, spacing)
    return _Filling(transform, np.maximum(np.ceil(steps - 1e-6), 2))


def _choose_filling(cell: UserCell, spacing: Array, node_cell: Array) -> _Filling:
    """The user's own cell, or else one of the same lattice whose axes are strongly linked: the solver leans on them."""

    def strength(filling: _Filling) -> float:
        return weakest_axis(_filled(filling, cell, node_cell))

    count, reduced = int(cell.pbc.sum()), reduction(cell.vectors[cell.pbc])
    for transform in (np.eye(count), reduced):
        if strength(filling := _filling(transform, cell, spacing)) >= _GOOD_AXES:
            return filling
    short = [vector for vector in itertools.product((1, 0, -1), repeat=count) if vector > (0,) * count]
    bases = [np.array(rows) for rows in itertools.combinations(short, count) if round(abs(np.linalg.det(rows))) == 1]
    return max((_filling(basis @ reduced, cell, spacing) for basis in bases), key=strength)
