"""The block of nodes under one charge, or under one move: spreading the charge on it, and reading values from it."""

from typing import NamedTuple

import numpy as np

from integrators.field.splines import WIDEST, Splines, differentiate, evaluate, locate
from maggs._runtime import LANES, inlined
from maggs._types import Array, Point
from maggs.lattice import after, wrap

LONGEST = 3 * LANES  # the most nodes that a window may have along an axis
START = LANES  # where a window begins in its rows. Zeros lie on both sides, so that a vector may overhang.
ROW = START + LONGEST + WIDEST  # the length of those rows


class Window(NamedTuple):
    """Scratch space for the nodes that one charge or one move touches. Each array has a row for each axis.

    `place` fills it in for a charge at rest, and `trace` for a move. The window's i-th node along an axis has its
    values in the column START + i, and its index on the lattice in the column 1 + i of `nodes`.
    """

    old: Array  # (3, ROW): the weights of a charge at rest, or before a move
    new: Array  # (3, ROW): the weights after a move
    slopes: Array  # (3, ROW): the slopes of `old` by the position, in 1/Å
    gained: Array  # (3, ROW): the flux that the link from each node to the next gains, per unit charge
    nodes: Array  # (3, ROW): the indices on the lattice, from the node before the window on
    sizes: Array  # (3,): the number of nodes along each axis


def empty_window() -> Window:
    """Return a new window. Each thread needs one of its own."""
    old, new, slopes, gained = np.zeros((4, 3, ROW))
    return Window(old, new, slopes, gained, nodes=np.zeros((3, ROW), np.uint64), sizes=np.zeros(3, np.int64))


@inlined
def list_nodes(window: Window, axis: int, first: int, size: int, count: int) -> None:
    """Let the window cover `size` nodes from `first` on, along a periodic axis that has `count` nodes."""
    node = wrap(first - 1, count)
    for slot in range(size + 1):
        window.nodes[axis, slot] = node
        node = after(node, count)
    window.sizes[axis] = size


@inlined
def place(splines: Splines, point: Point, window: Window) -> None:
    """Fill in the nodes, the `old` weights and their slopes for a charge at rest at `point` (Å)."""
    for axis in range(3):
        piece, first, offset, rate = locate(splines, axis, point[axis])
        size = splines.extents[piece, 1]
        at = axis * ROW + START
        evaluate(splines.pieces, piece, size, offset, window.old, at)
        differentiate(splines.pieces, piece, size, offset, rate, window.slopes, at)
        list_nodes(window, axis, first, size, splines.shape[axis])


@inlined
def interpolate(window: Window, values: Array) -> tuple[float, Point]:
    """Return the weighted sum of the node `values` under a placed charge, and its gradient by the position."""
    weights = window.old
    slopes = window.slopes
    nodes = window.nodes
    value = by_x = by_y = by_z = 0.0
    for i in range(window.sizes[0]):
        for j in range(window.sizes[1]):
            line = line_by_z = 0.0
            for k in range(window.sizes[2]):
                here = values[nodes[0, i + 1], nodes[1, j + 1], nodes[2, k + 1]]
                line += here * weights[2, START + k]
                line_by_z += here * slopes[2, START + k]
            weight_of_line = weights[0, START + i] * weights[1, START + j]
            value += line * weight_of_line
            by_z += line_by_z * weight_of_line
            by_x += line * slopes[0, START + i] * weights[1, START + j]
            by_y += line * weights[0, START + i] * slopes[1, START + j]
    return value, (by_x, by_y, by_z)


@inlined
def deposit(window: Window, charge: float, values: Array) -> None:
    """Add to the node `values` each node's share of a placed charge."""
    weights = window.old
    nodes = window.nodes
    for i in range(window.sizes[0]):
        for j in range(window.sizes[1]):
            share = charge * weights[0, START + i] * weights[1, START + j]
            for k in range(window.sizes[2]):
                values[nodes[0, i + 1], nodes[1, j + 1], nodes[2, k + 1]] += share * weights[2, START + k]
