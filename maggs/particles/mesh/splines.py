"""Assignment of charges by splines to a periodic mesh, and interpolation back.

Points are fractional coordinates, of shape (points, 3), and node 0 is at the origin. A spline's order is the number of
nodes that a point reaches along each axis. Orders run from 2 (trilinear) to 8, so a point's weights along one axis fit
into one vector.

The kernels work on a padded mesh, of shape (nx, ny + order, nz + LANES). Its planes overhang along y and z, so that
nothing wraps round within one.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from maggs._runtime import LANES, Vector, inlined, kernel, load, run_threaded, store, total
from maggs._types import Array, FloatType
from maggs.lattice import after, wrap


class Spline(NamedTuple):
    """A piecewise polynomial for the kernels.

    Of the two tuples, only the lengths count. Those are known when a kernel compiles, so that its loops unroll.
    """

    table: Array  # (terms, LANES), as from `spline_table`
    nodes: tuple[int, ...]  # as many as the order
    powers: tuple[int, ...]  # as many as the table has rows


def b_spline(order: int, dtype: FloatType) -> Spline:
    """Return the B-spline of this order."""
    table = spline_table(order, np.dtype(dtype))
    return Spline(table, nodes=tuple(range(order)), powers=tuple(range(order)))


@cache
def spline_table(order: int, dtype: DTypeLike = np.float64) -> Array:
    """Return a B-spline's weights as polynomials in the offset from `first_node`, of shape (order, at least LANES).

    Column m holds the polynomial for a point's m-th node, highest power first. It comes from the B-spline's form
    Σ_k (−1)^k C(order, k) (x − k)₊^degree / degree!, at x = offset + degree − m.
    """
    degree = order - 1
    table = np.zeros((order, max(order, LANES)))
    for node, power in np.ndindex(order, order):
        knots_passed = order - node
        alternating_sum = 0
        for k in range(knots_passed):
            alternating_sum += (-1) ** k * math.comb(order, k) * (degree - node - k) ** (degree - power)
        table[degree - power, node] = alternating_sum * math.comb(degree, power) / math.factorial(degree)
    return table.astype(dtype)


def spline_transform(order: int, phases: Array) -> Array:
    """Return a B-spline's Fourier transform at the wave numbers k, which are given as phases k × spacing."""
    return np.sinc(phases / (2 * np.pi)) ** order


def spread(
    points: Array, charges: Array, shape: Sequence[int], spline: int | Spline, dtype: FloatType = np.float64
) -> Array:
    """Return the charge on each node of a mesh of this `shape`. A number for `spline` is the order of a B-spline.

    The result is a view of the padded mesh, and so is not contiguous.
    """
    if not isinstance(spline, Spline):
        spline = b_spline(spline, dtype)
    nx, ny, nz = shape
    order = len(spline.nodes)
    padded = np.empty((nx, ny + order, nz + LANES), dtype)
    work = len(points) * order**2 * 2 + padded.size // 4
    make_scratch = partial(np.empty, (2, LANES), dtype)
    run_threaded(_spread, nx, work, points, charges, spline, padded, scratch=make_scratch)
    return padded[:, :ny, :nz]


def interpolate(mesh: Array, points: Array, spline: int | Spline) -> Array:
    """Return for each point the mesh's value and its three derivatives by the fractional coordinates, (points, 4)."""
    if not isinstance(spline, Spline):
        spline = b_spline(spline, mesh.dtype.type)
    nx, ny, nz = mesh.shape
    order = len(spline.nodes)
    padded = np.empty((nx, ny + order, nz + LANES), mesh.dtype)
    values = np.empty((len(points), 4))
    run_threaded(_pad, nx, mesh.size // 2, np.ascontiguousarray(mesh), padded)
    work = len(points) * order**2 * 2
    make_scratch = partial(np.empty, (4, LANES), mesh.dtype)
    run_threaded(_interpolate, len(points), work, points, spline, padded, values, scratch=make_scratch)
    return values


@inlined
def first_node(position: float, order: int) -> tuple[int, float]:
    """Return the first node that a `position` in spacings reaches, not yet wrapped, and its offset in [0, 1)."""
    lower_end = position - 0.5 * order
    below = math.floor(lower_end)
    return below + 1, lower_end - below


@inlined
def _locate(fraction: float, count: int, order: int) -> tuple[int, float]:
    """Do as `first_node` does for a fractional coordinate on an axis of `count` nodes, and wrap the node."""
    first, offset = first_node(fraction * count, order)
    return wrap(first, count), offset


@inlined
def spline_weights(table: Array, terms: int, offset: float) -> tuple[Vector, Vector]:
    """Return a point's weights along one axis and their derivatives by its offset, with one node in each lane.

    Both come from Horner's rule.
    """
    weights = load(table, 0)
    slopes = weights * 0.0
    for power in range(1, terms):
        slopes = slopes * offset + weights
        weights = weights * offset + load(table, power * LANES)
    return weights, slopes


@kernel
def _spread(start: int, stop: int, points: Array, charges: Array, spline: Spline, mesh: Array, scratch: Array) -> None:
    """Fill the padded planes from `start` to `stop`. Each thread looks at every point, and writes its own planes."""
    table = spline.table
    order = len(spline.nodes)
    terms = len(spline.powers)
    nx = len(mesh)
    ny = mesh.shape[1] - order
    nz = mesh.shape[2] - LANES
    row_size = nz + LANES
    plane_size = mesh[0].size
    own_nodes = mesh[start:stop].reshape(-1)
    for node in range(len(own_nodes)):
        own_nodes[node] = 0

    for point in range(len(points)):
        i, offset_x = _locate(points[point, 0], nx, order)
        # A point may reach this thread's planes directly, or by wrapping round the end.
        if charges[point] == 0 or not (start - order < i < stop or i + order > start + nx):
            continue
        j, offset_y = _locate(points[point, 1], ny, order)
        k, offset_z = _locate(points[point, 2], nz, order)
        weights_x, _ = spline_weights(table, terms, offset_x)
        store(scratch, 0, weights_x)
        weights_y, _ = spline_weights(table, terms, offset_y)
        store(scratch, LANES, weights_y)
        weights_z, _ = spline_weights(table, terms, offset_z)
        charges_along_z = weights_z * charges[point]
        for a in range(order):
            if start <= i < stop:
                row = charges_along_z * scratch[0, a]
                corner = i * plane_size + j * row_size + k
                for b in range(order):
                    row_start = corner + b * row_size
                    store(mesh, row_start, load(mesh, row_start) + row * scratch[1, b])
            i = after(i, nx)

    # Fold the overhang back. It may be longer than the mesh itself, so this starts from its far end.
    for i in range(start, stop):
        for j in range(ny + order - 1, ny - 1, -1):
            for k in range(row_size):
                mesh[i, j - ny, k] += mesh[i, j, k]
        for j in range(ny):
            for k in range(row_size - 1, nz - 1, -1):
                mesh[i, j, k - nz] += mesh[i, j, k]


@kernel
def _pad(start: int, stop: int, mesh: Array, padded: Array) -> None:
    """Copy the mesh's planes, and fill their overhang with periodic images."""
    _, ny, nz = mesh.shape
    for i in range(start, stop):
        for j in range(padded.shape[1]):
            source = mesh[i, j % ny]
            target = padded[i, j]
            for k in range(nz):
                target[k] = source[k]
            for k in range(LANES):
                target[nz + k] = source[k if k < nz else k % nz]


@kernel
def _interpolate(
    start: int, stop: int, points: Array, spline: Spline, mesh: Array, values: Array, scratch: Array
) -> None:
    """Weigh the padded mesh's rows along y and then along x, as vectors along z. The weights along z come last."""
    table = spline.table
    order = len(spline.nodes)
    terms = len(spline.powers)
    nx = len(mesh)
    ny = mesh.shape[1] - order
    nz = mesh.shape[2] - LANES
    row_size = nz + LANES
    plane_size = mesh[0].size
    for point in range(start, stop):
        i, offset_x = _locate(points[point, 0], nx, order)
        j, offset_y = _locate(points[point, 1], ny, order)
        k, offset_z = _locate(points[point, 2], nz, order)
        weights_x, slopes_x = spline_weights(table, terms, offset_x)
        weights_y, slopes_y = spline_weights(table, terms, offset_y)
        weights_z, slopes_z = spline_weights(table, terms, offset_z)
        # These go through memory, from which a weight reaches all lanes at no cost.
        for row, weights in enumerate((weights_x, weights_y, slopes_x, slopes_y)):
            store(scratch, row * LANES, weights)

        zero = load(table, 0) * 0.0
        value = by_x = by_y = zero
        for a in range(order):
            plane = plane_by_y = zero
            corner = i * plane_size + j * row_size + k
            for b in range(order):
                line = load(mesh, corner + b * row_size)
                plane = plane + line * scratch[1, b]  # weights_y
                plane_by_y = plane_by_y + line * scratch[3, b]  # slopes_y
            value = value + plane * scratch[0, a]  # weights_x
            by_x = by_x + plane * scratch[2, a]  # slopes_x
            by_y = by_y + plane_by_y * scratch[0, a]
            i = after(i, nx)

        values[point, 0] = total(value * weights_z)
        values[point, 1] = total(by_x * weights_z) * nx
        values[point, 2] = total(by_y * weights_z) * ny
        values[point, 3] = total(value * slopes_z) * nz
