"""The current of a moving spline charge, and the force that does work against it.

The current is Esirkepov's (Comput. Phys. Commun. 135, 144): it changes each node's outflow by exactly
the change of its charge, and the reverse move has exactly the opposite current.
"""

from typing import NamedTuple

import numpy as np

from integrators.field.flux import Links
from maggs._runtime import LANES, inlined, kernel, store
from maggs._types import Array, Point
from maggs.lattice import after
from maggs.particles import first_node, spline_weights


class Splines(NamedTuple):
    table: Array
    spacing: Array
    shape: Array


class Window(NamedTuple):
    """Scratch for the nodes that one move touches, along each axis."""

    old: Array  # weights
    new: Array
    slopes: Array  # of `old`, by position
    gained: Array  # the flux that each link along the axis gains, per unit charge
    offsets: Array  # of the nodes in a flat array, from the one before the window on
    sizes: Array


def empty_window() -> Window:
    old, new, slopes, gained = np.zeros((4, 3, 2 * LANES))
    return Window(old, new, slopes, gained, np.zeros((3, 2 * LANES), np.int64), np.zeros(3, np.int64))


@inlined
def _list_nodes(splines: Splines, axis: int, first: int, size: int, window: Window) -> None:
    count = splines.shape[axis]
    stride = 1 if axis == 2 else splines.shape[2] * (1 if axis == 1 else splines.shape[1])
    node = (first - 1) % count
    for slot in range(size + 1):
        window.offsets[axis, slot] = node * stride
        node = after(node, count)
    window.sizes[axis] = size


@kernel
def place(splines: Splines, point: Point, window: Window) -> None:
    """Fill in the nodes, `old` weights and slopes of a charge at rest."""
    for axis, coordinate in enumerate(point):
        first, offset = first_node(coordinate / splines.spacing[axis], len(splines.table))
        weights, slopes = spline_weights(splines.table, len(splines.table), offset)
        store(window.old[axis], 0, weights)
        store(window.slopes[axis], 0, slopes * (1 / splines.spacing[axis]))
        _list_nodes(splines, axis, first, len(splines.table), window)


@kernel
def trace(splines: Splines, start: Point, end: Point, window: Window) -> None:
    """Fill in the window of a move by less than one spacing along each axis."""
    for axis in range(3):
        old, old_offset = first_node(start[axis] / splines.spacing[axis], len(splines.table))
        new, new_offset = first_node(end[axis] / splines.spacing[axis], len(splines.table))
        first = min(old, new)
        window.old[axis, 0] = window.new[axis, 0] = 0.0
        store(window.old[axis], old - first, spline_weights(splines.table, len(splines.table), old_offset)[0])
        store(window.new[axis], new - first, spline_weights(splines.table, len(splines.table), new_offset)[0])
        _list_nodes(splines, axis, first, len(splines.table) + abs(new - old), window)
        total = 0.0
        for i in range(window.sizes[axis] - 1):
            total += window.new[axis, i] - window.old[axis, i]
            window.gained[axis, i] = total


@inlined
def _cross_section(window: Window, b: int, j: int, c: int, k: int) -> float:
    """The share of the current that one line of links carries: the mean of its weight over the move."""
    old, new = window.old[c, k], window.new[c, k]
    return (window.old[b, j] * (2 * old + new) + window.new[b, j] * (old + 2 * new)) / 6


@kernel
def add_current(window: Window, charge: float, flux: Array) -> None:
    """Change `flux` as the traced move demands."""
    for a, b, c in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        gained, links, along = window.gained[a], flux[a].reshape(-1), window.offsets[a]
        for j in range(window.sizes[b]):
            for k in range(window.sizes[c]):
                share, line = (
                    charge * _cross_section(window, b, j, c, k),
                    window.offsets[b, j + 1] + window.offsets[c, k + 1],
                )
                for i in range(window.sizes[a] - 1):
                    links[np.uint64(line + along[i + 1])] += share * gained[i]


@kernel
def current_energy(window: Window, charge: float, links: Links) -> float:
    """What `add_current` would add to the field's energy."""
    total, mixing = 0.0, links.mixing
    for a, b, c in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        gained, along, count = window.gained[a], window.offsets[a], window.sizes[a] - 1
        flux, root = links.flux[a].reshape(-1), links.root[a].reshape(-1)
        for j in range(window.sizes[b]):
            for k in range(window.sizes[c]):
                share, line = (
                    charge * _cross_section(window, b, j, c, k),
                    window.offsets[b, j + 1] + window.offsets[c, k + 1],
                )
                # With u = √r Φ and its change δ, the energy gains δ·M(u + δ/2).
                link = np.uint64(line + along[0])
                last_change, last_mean = 0.0, root[link] * flux[link]
                for i in range(count):
                    link = np.uint64(line + along[i + 1])
                    change = root[link] * share * gained[i]
                    mean = root[link] * flux[link] + 0.5 * change
                    total += change * ((1 - 2 * mixing) * mean + mixing * last_mean) + mixing * last_change * mean
                    last_change, last_mean = change, mean
                link = np.uint64(line + along[count + 1])
                total += mixing * last_change * root[link] * flux[link]
    return total


@kernel
def field_force(window: Window, charge: float, drops: Array, force: Array) -> None:
    """Add the force on a placed charge: minus the field energy's slope along the current of a small move."""
    order = window.sizes[0]
    for a, b, c in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        links, along = drops[a].reshape(-1), window.offsets[a]
        total = rate = 0.0
        for i in range(order - 1):
            rate += window.slopes[a, i]
            for j in range(order):
                line, row = along[i + 1] + window.offsets[b, j + 1], 0.0
                for k in range(order):
                    row += window.old[c, k] * links[np.uint64(line + window.offsets[c, k + 1])]
                total += rate * window.old[b, j] * row
        force[a] -= charge * total
