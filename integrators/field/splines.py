"""How a charge is shared among the nodes near it: by a product of weights, one set along each axis."""

from typing import NamedTuple

import numpy as np

from integrators.panels import NO_PANELS, Panels, find_panel
from maggs._runtime import LANES, inlined, load, store
from maggs._types import Array, Point
from maggs.lattice import after, wrap
from maggs.particles import first_node, spline_table

WIDEST = 2 * LANES  # a charge's nodes along an axis
LONGEST = 3 * LANES  # a window
START = LANES  # where a window begins in its rows. Zeros lie on both sides, so that a vector may overhang.
ROW = START + LONGEST + WIDEST


class Splines(NamedTuple):
    """The weights are polynomials in a charge's offset. Pieces 0 to 2 serve the even axes, and the rest the panels."""

    pieces: Array  # by piece, power (highest first) and node
    extents: Array  # of each piece: its first node, and how many
    order: int
    spacing: Point
    shape: tuple[int, ...]
    layered_axis: int  # or −1
    panels: Panels


class Window(NamedTuple):
    """Scratch for the nodes that one move touches, along each axis."""

    old: Array  # weights
    new: Array
    slopes: Array  # of `old`, by position
    gained: Array  # the flux that each link along the axis gains, per unit charge
    nodes: Array  # from the one before the window on
    sizes: Array


def empty_window() -> Window:
    old, new, slopes, gained = np.zeros((4, 3, ROW))
    return Window(old, new, slopes, gained, np.zeros((3, ROW), np.uint64), np.zeros(3, np.int64))


def broadening(order: int, spacing: float, width: float) -> float:
    """The δ with which B + δB″ is as wide as the B-spline B on a lattice of spacing `width`.

    Without it, a charge on a lattice whose cells are not cubes would have a quadrupole.
    """
    return order * ((width / spacing) ** 2 - 1) / 24


def even_splines(order: int, spacing: Point, shape: tuple[int, ...], width: float) -> Splines:
    pieces, table = np.zeros((3, order, WIDEST)), spline_table(order)[:, :order]
    curvature = np.array([np.polyder(column, 2) for column in table.T]).T
    for piece, step in zip(pieces, spacing, strict=True):
        piece[:, :order] = table
        piece[2:, :order] += broadening(order, step, width) * curvature
    return Splines(pieces, np.tile([0, order], (3, 1)), order, spacing, shape, -1, NO_PANELS)


def overlaps(splines: Splines) -> Array:
    """For each even axis, Σ w(i) w(j) over the nodes with |i − j| = lag, as pieces with a column for each lag.

    A fourth piece holds the first seven powers of the offset.
    """
    order = splines.order
    table = np.zeros((4, 2 * order - 1, WIDEST))
    for axis, i, j in np.ndindex(3, order, order):
        table[axis, :, abs(i - j)] += np.convolve(splines.pieces[axis, :, i], splines.pieces[axis, :, j])
    table[3, -7:, :7] = np.eye(7)
    return table


def mean_overlaps(splines: Splines) -> Array:
    """Their means over the offset, by axis and lag."""
    return np.einsum(
        "p,apl->al", 1 / np.arange(2 * splines.order - 1, 0, -1), overlaps(splines)[:3, :, : splines.order]
    )


@inlined
def locate(splines: Splines, axis: int, coordinate: float) -> tuple[int, int, float, float]:
    """The piece, its first node (not wrapped), the offset, and the offset's slope."""
    if axis == splines.layered_axis:
        panel, turns, offset, rate = find_panel(splines.panels, coordinate)
        return 3 + panel, splines.extents[3 + panel, 0] + turns * splines.shape[axis], offset, rate
    rate = 1 / splines.spacing[axis]
    first, offset = first_node(coordinate * rate, splines.order)
    return axis, first, offset, rate


@inlined
def evaluate(pieces: Array, piece: int, count: int, offset: float, out: Array, at: int) -> None:
    """Write a piece's first `count` polynomials, filled up to whole vectors, into `out` from the flat index `at` on."""
    for part in range(0, count, LANES):
        row = piece * pieces.shape[1] * WIDEST + part
        values = load(pieces, row)
        for power in range(1, pieces.shape[1]):
            values = values * offset + load(pieces, row + power * WIDEST)
        store(out, at + part, values)


@inlined
def differentiate(pieces: Array, piece: int, count: int, offset: float, rate: float, out: Array, at: int) -> None:
    """As `evaluate`, for their slopes times `rate`."""
    terms = pieces.shape[1]
    for part in range(0, count, LANES):
        row = piece * terms * WIDEST + part
        slopes = load(pieces, row) * (terms - 1)
        for power in range(1, terms - 1):
            slopes = slopes * offset + load(pieces, row + power * WIDEST) * (terms - 1 - power)
        store(out, at + part, slopes * rate)


@inlined
def list_nodes(window: Window, axis: int, first: int, size: int, count: int) -> None:
    node = wrap(first - 1, count)
    for slot in range(size + 1):
        window.nodes[axis, slot] = node
        node = after(node, count)
    window.sizes[axis] = size


@inlined
def place(splines: Splines, point: Point, window: Window) -> None:
    """Fill in the nodes, `old` weights and slopes of a charge at rest."""
    for axis in range(3):
        piece, first, offset, rate = locate(splines, axis, point[axis])
        size = splines.extents[piece, 1]
        evaluate(splines.pieces, piece, size, offset, window.old, axis * ROW + START)
        differentiate(splines.pieces, piece, size, offset, rate, window.slopes, axis * ROW + START)
        list_nodes(window, axis, first, size, splines.shape[axis])


@inlined
def interpolate(window: Window, values: Array) -> tuple[float, Point]:
    """Node values under a placed charge: their weighted sum, and its gradient."""
    (w, _, slopes, _, nodes, sizes), value, by_x, by_y, by_z = window, 0.0, 0.0, 0.0, 0.0
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            line = line_by_z = 0.0
            for k in range(sizes[2]):
                here = values[nodes[0, i + 1], nodes[1, j + 1], nodes[2, k + 1]]
                line, line_by_z = line + here * w[2, START + k], line_by_z + here * slopes[2, START + k]
            across = w[0, START + i] * w[1, START + j]
            value, by_z = value + line * across, by_z + line_by_z * across
            by_x += line * slopes[0, START + i] * w[1, START + j]
            by_y += line * w[0, START + i] * slopes[1, START + j]
    return value, (by_x, by_y, by_z)


@inlined
def deposit(window: Window, charge: float, values: Array) -> None:
    w, nodes, sizes = window.old, window.nodes, window.sizes
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            share = charge * w[0, START + i] * w[1, START + j]
            for k in range(sizes[2]):
                values[nodes[0, i + 1], nodes[1, j + 1], nodes[2, k + 1]] += share * w[2, START + k]
