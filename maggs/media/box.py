"""Where the lattice of a varying medium lies in space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.lattice import Grid, cell_lengths, is_orthorhombic

_BYTES_PER_NODE = 450


@dataclass(frozen=True, eq=False)
class Box:
    grid: Grid
    axes: Array  # unit vectors, as rows
    corner: Array  # node 0, in coordinates along the axes
    periodic: bool

    @property
    def spacing(self) -> Array:
        return np.array(self.grid.spacing)

    @property
    def lengths(self) -> Array:
        return np.array(self.grid.lengths)

    @property
    def cell(self) -> Array:
        return self.axes * self.lengths[:, None]

    def local(self, positions: Array) -> Array:
        """Coordinates along the axes, from node 0, wrapped into the box."""
        return (np.einsum("ia,ba->ib", positions, self.axes) - self.corner) % self.lengths

    def cartesian(self, vectors: Array) -> Array:
        """Cartesian components of vectors given along the axes, in the last dimension."""
        return np.einsum("...b,ba->...a", vectors, self.axes)


def cell_axes(cell: Array) -> Array:
    if not (cell_lengths(cell).all() and is_orthorhombic(cell)):
        raise ValueError(
            f"a varying permittivity or an electrolyte needs an orthorhombic cell, got {cell.round(4).tolist()}; "
            "use an orthorhombic supercell in place of a skewed cell, or a uniform permittivity"
        )
    return cell / cell_lengths(cell)[:, None]


def _make_grid(counts: Array, lengths: Array) -> Grid:
    check_grid_fits(counts.tolist(), _BYTES_PER_NODE, "use a wider spacing or a smaller box")
    return Grid(counts.astype(int), lengths)


def cell_box(cell: Array, shape: Sequence[int]) -> Box:
    return Box(Grid(shape, cell_lengths(cell)), cell_axes(cell), np.zeros(3), True)


def periodic_box(cell: Array, spacing: Array, earlier: Box | None) -> Box:
    """A lattice that fills the cell. It keeps the earlier node counts through small strains."""
    axes, lengths = cell_axes(cell), cell_lengths(cell)
    if earlier is not None and earlier.periodic:
        if np.array_equal(axes, earlier.axes) and np.array_equal(lengths, earlier.lengths):
            return earlier
        if np.abs(lengths / (spacing * earlier.grid.shape) - 1).max() < 0.05:
            return cell_box(cell, earlier.grid.shape)
    return Box(_make_grid(np.maximum(np.ceil(lengths / spacing - 1e-6), 2), lengths), axes, np.zeros(3), True)


def open_box(low: Array, high: Array, axes: Array, spacing: Array, padding: float, earlier: Box | None) -> Box:
    """A padded lattice round the region from `low` to `high` along the axes.

    Nodes lie at multiples of the spacing, so moving the box changes no energy. Resizing it changes the
    energy a little, so the earlier size stays while it is near enough.
    """
    needed = np.ceil((high - low + 2 * padding) / spacing) + 4  # and room for the splines
    check_grid_fits(needed.tolist(), _BYTES_PER_NODE, "use a wider spacing, or make the molecule whole")
    counts = np.array([scipy.fft.next_fast_len(int(n), real=True) for n in needed])
    if earlier is not None and not earlier.periodic and np.allclose(earlier.cell / earlier.grid.shape, axes * spacing):
        spare = (earlier.grid.shape - needed) * spacing
        if spare.min() > -0.4 * padding and (earlier.grid.shape <= 1.25 * counts).all():
            counts = np.array(earlier.grid.shape)
            if min((low - earlier.corner).min(), (earlier.corner + earlier.lengths - high).min()) > 0.6 * padding:
                return earlier
    corner = np.round(0.5 * ((low + high) / spacing - counts)) * spacing
    return Box(_make_grid(counts, counts * spacing), axes, corner, False)
