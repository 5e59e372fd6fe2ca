"""How a charge is shared among the nodes near it: by a product of weights, one set along each axis.

Along an axis with evenly spaced nodes, the weights are those of a B-spline. Across flat layers the nodes are uneven,
and layers/weights.py finds the weights. In both cases each node's weight is a polynomial in the charge's *offset*,
which runs from 0 to 1 over one spacing, or over one panel of the layers. A *piece* is the set of these polynomials for
all the nodes under a charge.
"""

from typing import NamedTuple

import numpy as np

from integrators.panels import NO_PANELS, Panels, find_panel
from maggs._runtime import LANES, inlined, load, store
from maggs._types import Array, Point
from maggs.particles import first_node, spline_table

WIDEST = 2 * LANES  # the most nodes that a charge may cover along an axis
FIRST_PANEL = 3  # the piece of the first panel. Pieces 0 to 2 serve the even axes.
SQUARED_CUBIC_TERMS = 7  # the number of coefficients in the product of two cubics


class Splines(NamedTuple):
    """The weights of a charge on the nodes of one lattice, as polynomials in its offset."""

    pieces: Array  # (pieces, order, WIDEST): the coefficients by piece, power (highest first) and node
    extents: Array  # (pieces, 2): a piece's first node, which only panels use, and its number of nodes
    order: int  # the number of nodes under a charge along an even axis
    spacing: Point  # Å. Across layers it is the width of the cells where the charges are most at home.
    shape: tuple[int, ...]  # the lattice's number of nodes along each axis
    layered_axis: int  # the axis across the layers, or −1 if all axes are even
    panels: Panels  # along the layered axis


def broadening(order: int, spacing: float, width: float) -> float:
    """Return the δ with which B + δB″ is as wide as the B-spline B would be on a lattice of spacing `width`.

    B has the variance order × spacing²/12, and δB″ adds 2δ × spacing². Without that, a charge on a lattice whose cells
    are not cubes would have a quadrupole.
    """
    return order * ((width / spacing) ** 2 - 1) / 24


def even_splines(order: int, spacing: Point, shape: tuple[int, ...], width: float) -> Splines:
    """Return B-splines for three even axes, each made as wide as on a lattice of spacing `width` (Å)."""
    b_spline = spline_table(order)[:, :order]
    curvature = np.array([np.polyder(polynomial, 2) for polynomial in b_spline.T]).T
    pieces = np.zeros((3, order, WIDEST))
    for piece, step in zip(pieces, spacing, strict=True):
        piece[:, :order] = b_spline
        piece[2:, :order] += broadening(order, step, width) * curvature
    extents = np.tile([0, order], (3, 1))
    return Splines(pieces, extents, order, spacing, shape, layered_axis=-1, panels=NO_PANELS)


def overlaps(splines: Splines) -> Array:
    """Return how a charge's weights w overlap with themselves, as polynomials in its offset.

    The overlap at a given lag is Σ w(i) w(j) over all nodes with |i − j| = lag. The result has the shape
    (4, 2 × order − 1, WIDEST), and is laid out like `Splines.pieces`, with a column for each lag. Its first three
    pieces serve the even axes. The fourth serves all panels, and just gives the powers of the offset from 6 down to 0.
    """
    order = splines.order
    table = np.zeros((4, 2 * order - 1, WIDEST))
    for axis, i, j in np.ndindex(3, order, order):
        table[axis, :, abs(i - j)] += np.convolve(splines.pieces[axis, :, i], splines.pieces[axis, :, j])
    table[FIRST_PANEL, -SQUARED_CUBIC_TERMS:, :SQUARED_CUBIC_TERMS] = np.eye(SQUARED_CUBIC_TERMS)
    return table


def mean_overlaps(splines: Splines) -> Array:
    """Return the means of the `overlaps` over the offset, by axis and lag: (3, order)."""
    means_of_powers = 1 / np.arange(2 * splines.order - 1, 0, -1)
    return np.einsum("p,apl->al", means_of_powers, overlaps(splines)[:3, :, : splines.order])


@inlined
def locate(splines: Splines, axis: int, coordinate: float) -> tuple[int, int, float, float]:
    """Find where a charge at this coordinate (Å) lies among the nodes along an axis.

    Return its piece, its first node (not wrapped into the lattice), its offset, and the offset's slope by the
    coordinate (1/Å).
    """
    if axis == splines.layered_axis:
        panel, turns, offset, rate = find_panel(splines.panels, coordinate)
        piece = FIRST_PANEL + panel
        return piece, splines.extents[piece, 0] + turns * splines.shape[axis], offset, rate
    rate = 1 / splines.spacing[axis]
    first, offset = first_node(coordinate * rate, splines.order)
    return axis, first, offset, rate


@inlined
def evaluate(pieces: Array, piece: int, count: int, offset: float, out: Array, at: int) -> None:
    """Evaluate the first `count` polynomials of a piece at an offset, by Horner's rule.

    The values go into `out` from the flat index `at` on. Whole vectors are written, so `count` is in effect rounded up
    to a multiple of LANES.
    """
    terms = pieces.shape[1]
    for part in range(0, count, LANES):
        row = piece * terms * WIDEST + part
        values = load(pieces, row)
        for term in range(1, terms):
            values = values * offset + load(pieces, row + term * WIDEST)
        store(out, at + part, values)


@inlined
def differentiate(pieces: Array, piece: int, count: int, offset: float, rate: float, out: Array, at: int) -> None:
    """Do as `evaluate` does, but write the polynomials' slopes by the offset, times `rate`."""
    terms = pieces.shape[1]
    for part in range(0, count, LANES):
        row = piece * terms * WIDEST + part
        slopes = load(pieces, row) * (terms - 1)
        for term in range(1, terms - 1):
            power = terms - 1 - term
            slopes = slopes * offset + load(pieces, row + term * WIDEST) * power
        store(out, at + part, slopes * rate)
