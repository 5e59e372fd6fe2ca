"""The potential of charges on an endless cubic lattice of uniform permittivity, but only in the box that holds them.

The operator is diagonal in the products of its axes' modes (see `direct`). Since no node outside the box is written or
read, only the modes' values within it are needed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from maggs._runtime import run_threaded
from maggs._types import Array
from maggs.lattice import endless_modes
from maggs.solvers.direct import without_blas_threads

# A unit charge's potential at its own node, where each link has a conductance of 1. This is a sixth of Watson's
# integral for the simple cubic lattice (Quart. J. Math. 10, 266).
_OWN_POTENTIAL = 1.516386059151978 / 6
# The modes serve out to this many times the longest side. The first images then matter by about its inverse cube.
_REACH = 30
_COLUMNS_AT_ONCE = 512  # which the cache holds


class _Modes(NamedTuple):
    """Those of one axis."""

    eigenvalues: Array  # (modes,), from zero up
    in_box: Array  # (nodes of the box, modes)


def endless_potential(charges: Array, strength: float) -> Array:
    """Return the potential of node `charges` (nx, ny, nz), in their place. Each link has the resistance `strength`."""
    reach = _REACH * max(charges.shape)
    x, y, z = (_modes(count, reach) for count in charges.shape)
    offset = _missing_potential(charges.shape, reach) * float(charges.sum())
    lines = charges.reshape(len(charges), -1)
    planes = np.empty((len(x.eigenvalues), *charges.shape[1:]))  # one for each mode along x
    work = charges.size * len(planes) / 20
    with without_blas_threads():
        run_threaded(_multiply, lines.shape[1], work, x.in_box.T, lines, planes.reshape(len(planes), -1))
        run_threaded(_solve_planes, len(planes), 8 * work, x.eigenvalues, y, z, planes)
        planes[0] += offset / x.in_box[0, 0]  # The first mode is a constant.
        run_threaded(_multiply, lines.shape[1], work, strength * x.in_box, planes.reshape(len(planes), -1), lines)
    return charges


@lru_cache(maxsize=8)
def _modes(count: int, reach: int) -> _Modes:
    return _Modes(*endless_modes(count, reach))


@lru_cache(maxsize=4)
def _missing_potential(shape: tuple[int, ...], reach: int) -> float:
    """What a unit charge's potential lacks everywhere, because the constant mode is left out."""
    x, y, z = (_modes(count, reach) for count in shape)
    x_squares, y_squares, z_squares = (axis.in_box[len(axis.in_box) // 2] ** 2 for axis in (x, y, z))
    in_plane = np.add.outer(y.eigenvalues, z.eigenvalues)
    in_middle = 0.0
    for mode, square in enumerate(x_squares):
        in_middle += square * (y_squares @ (1 / _symbol(in_plane, x.eigenvalues, mode)) @ z_squares)
    return _OWN_POTENTIAL - float(in_middle)


def _symbol(in_plane: Array, x_eigenvalues: Array, mode: int) -> Array:
    """The operator's eigenvalues for one mode along x. The constant mode gets no potential."""
    symbol = in_plane + x_eigenvalues[mode]
    if mode == 0:
        symbol[0, 0] = np.inf
    return symbol


def _multiply(start: int, stop: int, matrix: Array, lines: Array, out: Array) -> None:
    for first in range(start, stop, _COLUMNS_AT_ONCE):
        columns = slice(first, min(first + _COLUMNS_AT_ONCE, stop))
        np.matmul(matrix, lines[:, columns], out=out[:, columns])


def _solve_planes(start: int, stop: int, x_eigenvalues: Array, y: _Modes, z: _Modes, planes: Array) -> None:
    """Turn the charges of each mode along x into its potentials."""
    in_plane = np.add.outer(y.eigenvalues, z.eigenvalues)
    for mode in range(start, stop):
        amplitudes = y.in_box.T @ planes[mode] @ z.in_box
        amplitudes /= _symbol(in_plane, x_eigenvalues, mode)
        np.matmul(y.in_box @ amplitudes, z.in_box.T, out=planes[mode])
