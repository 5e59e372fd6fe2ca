"""Assignment of charges by splines to a periodic mesh, and interpolation back.

Points are fractional coordinates, and node 0 is at the origin. Orders run from 2 (trilinear) to 8. Kernels
take the order as the length of a tuple, which is known when they compile, so that their loops unroll.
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
    table: Array  # as from `spline_table`
    nodes: tuple[int, ...]  # as many as the order
    powers: tuple[int, ...]  # as many as the table has rows


def b_spline(order: int, dtype: FloatType) -> Spline:
    return Spline(spline_table(order, np.dtype(dtype)), tuple(range(order)), tuple(range(order)))


@cache
def spline_table(order: int, dtype: DTypeLike = np.float64) -> Array:
    """Column m holds the weight of a point's m-th node as a polynomial in its offset, highest power first."""
    table = np.zeros((order, max(order, LANES)))
    for node, power in np.ndindex(order, order):
        knots = order - node
        terms = ((-1) ** k * math.comb(order, k) * (knots - 1 - k) ** (order - 1 - power) for k in range(knots))
        table[order - 1 - power, node] = sum(terms) * math.comb(order - 1, power) / math.factorial(order - 1)
    return table.astype(dtype)


def spline_transform(order: int, phases: Array) -> Array:
    """The Fourier transform of the spline at the wave numbers k, given as phases k × spacing."""
    return np.sinc(phases / (2 * np.pi)) ** order


def spread(
    points: Array, charges: Array, shape: Sequence[int], spline: int | Spline, dtype: FloatType = np.float64
) -> Array:
    """The charge on each node. A number stands for the B-spline of that order."""
    spline = spline if isinstance(spline, Spline) else b_spline(spline, dtype)
    (nx, ny, nz), order = shape, len(spline.nodes)
    padded = np.empty((nx, ny + order, nz + LANES), dtype)  # planes overhang, so that nothing wraps within one
    work = len(points) * order**2 * 2 + padded.size // 4
    run_threaded(_spread, nx, work, points, charges, spline, padded, scratch=partial(np.empty, (2, LANES), dtype))
    return padded[:, :ny, :nz]


def interpolate(mesh: Array, points: Array, spline: int | Spline) -> Array:
    """For each point, the mesh's value and its three derivatives by the fractional coordinates."""
    spline = spline if isinstance(spline, Spline) else b_spline(spline, mesh.dtype.type)
    (nx, ny, nz), order = mesh.shape, len(spline.nodes)
    padded, values = np.empty((nx, ny + order, nz + LANES), mesh.dtype), np.empty((len(points), 4))
    run_threaded(_pad, nx, mesh.size // 2, np.ascontiguousarray(mesh), padded)
    work, scratch = len(points) * order**2 * 2, partial(np.empty, (4, LANES), mesh.dtype)
    run_threaded(_interpolate, len(points), work, points, spline, padded, values, scratch=scratch)
    return values


@inlined
def first_node(position: float, order: int) -> tuple[int, float]:
    """For a position in spacings: the spline's first node, not yet wrapped, and the offset for `spline_table`."""
    below = math.floor(position - 0.5 * order)
    return below + 1, position - 0.5 * order - below


@inlined
def _locate(fraction: float, count: int, order: int) -> tuple[int, float]:
    first, offset = first_node(fraction * count, order)
    return wrap(first, count), offset


@inlined
def spline_weights(table: Array, terms: int, offset: float) -> tuple[Vector, Vector]:
    """A point's weights along one axis and their derivatives by its offset, as vectors."""
    weights = load(table, 0)
    slopes = weights * 0.0
    for power in range(1, terms):
        slopes = slopes * offset + weights
        weights = weights * offset + load(table, power * LANES)
    return weights, slopes


@kernel
def _spread(start: int, stop: int, points: Array, charges: Array, spline: Spline, mesh: Array, scratch: Array) -> None:
    """Fill the planes from `start` to `stop`. Each thread looks at every point, and writes its own planes."""
    table, order, terms = spline.table, len(spline.nodes), len(spline.powers)
    nx, ny, nz, plane_size = len(mesh), mesh.shape[1] - order, mesh.shape[2] - LANES, mesh[0].size
    own = mesh[start:stop].reshape(-1)
    for k in range(len(own)):
        own[k] = 0
    for point in range(len(points)):
        i, offset_x = _locate(points[point, 0], nx, order)
        if charges[point] == 0 or not (start - order < i < stop or i + order > start + nx):
            continue
        j, offset_y = _locate(points[point, 1], ny, order)
        k, offset_z = _locate(points[point, 2], nz, order)
        store(scratch, 0, spline_weights(table, terms, offset_x)[0])
        store(scratch, LANES, spline_weights(table, terms, offset_y)[0])
        along_z = spline_weights(table, terms, offset_z)[0] * charges[point]
        for a in range(order):
            if start <= i < stop:
                row, corner = along_z * scratch[0, a], i * plane_size + j * (nz + LANES) + k
                for b in range(order):
                    node = corner + b * (nz + LANES)
                    store(mesh, node, load(mesh, node) + row * scratch[1, b])
            i = after(i, nx)
    for i in range(start, stop):
        for j in range(ny + order - 1, ny - 1, -1):
            for k in range(nz + LANES):
                mesh[i, j - ny, k] += mesh[i, j, k]
        for j in range(ny):
            for k in range(nz + LANES - 1, nz - 1, -1):
                mesh[i, j, k - nz] += mesh[i, j, k]


@kernel
def _pad(start: int, stop: int, mesh: Array, padded: Array) -> None:
    _, ny, nz = mesh.shape
    for i in range(start, stop):
        for j in range(padded.shape[1]):
            source, target = mesh[i, j % ny], padded[i, j]
            for k in range(nz):
                target[k] = source[k]
            for k in range(LANES):
                target[nz + k] = source[k if k < nz else k % nz]


@kernel
def _interpolate(
    start: int, stop: int, points: Array, spline: Spline, mesh: Array, values: Array, scratch: Array
) -> None:
    table, order, terms = spline.table, len(spline.nodes), len(spline.powers)
    nx, ny, nz, plane_size = len(mesh), mesh.shape[1] - order, mesh.shape[2] - LANES, mesh[0].size
    for point in range(start, stop):
        i, offset_x = _locate(points[point, 0], nx, order)
        j, offset_y = _locate(points[point, 1], ny, order)
        k, offset_z = _locate(points[point, 2], nz, order)
        along_x, slope_x = spline_weights(table, terms, offset_x)
        along_y, slope_y = spline_weights(table, terms, offset_y)
        along_z, slope_z = spline_weights(table, terms, offset_z)
        # Through memory, from which a weight reaches all lanes at no cost.
        for row, weights in enumerate((along_x, along_y, slope_x, slope_y)):
            store(scratch, row * LANES, weights)
        zero = value = by_x = by_y = load(table, 0) * 0.0
        for a in range(order):
            plane = plane_by_y = zero
            corner = i * plane_size + j * (nz + LANES) + k
            for b in range(order):
                line = load(mesh, corner + b * (nz + LANES))
                plane = plane + line * scratch[1, b]
                plane_by_y = plane_by_y + line * scratch[3, b]
            value = value + plane * scratch[0, a]
            by_x = by_x + plane * scratch[2, a]
            by_y = by_y + plane_by_y * scratch[0, a]
            i = after(i, nx)
        values[point, 0] = total(value * along_z)
        values[point, 1] = total(by_x * along_z) * nx
        values[point, 2] = total(by_y * along_z) * ny
        values[point, 3] = total(value * slope_z) * nz
