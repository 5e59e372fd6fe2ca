"""Geometry of a periodic cell, whose rows are its three vectors."""

import itertools
import math

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array, Matrix


def cell_volume(cell: Array) -> float:
    (a, b, c), (d, e, f), (g, h, i) = cell.tolist()  # NumPy's determinant takes ten times as long
    return abs(float(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)))


def cell_lengths(cell: Array) -> Array:
    return np.sqrt((cell * cell).sum(axis=1))


def cell_heights(cell: Array) -> Array:
    """The distances between opposite faces."""
    return 1 / cell_lengths(np.linalg.inv(cell).T)


def is_orthorhombic(cell: Array) -> bool:
    """Whether the vectors are at right angles, in any orientation."""
    directions = cell / cell_lengths(cell)[:, None]
    return bool(np.abs(directions @ directions.T - np.eye(3)).max() < 1e-10)


def reduction(vectors: Array) -> Array:
    """The integer matrix that turns two or three lattice vectors into the shortest ones of the same lattice."""
    count = len(vectors)
    transform = np.eye(count)
    nudges = np.array(list(itertools.product((0, -1, 1), repeat=count - 1)))
    shortened = True
    while shortened:
        shortened = False
        for row in range(count):
            others, basis = np.arange(count) != row, transform @ vectors
            nearest = np.linalg.solve(basis[others] @ basis[others].T, basis[others] @ basis[row])
            singly = np.diag(basis[others] @ basis[row] / (basis[others] ** 2).sum(axis=1))
            candidates = np.concatenate([np.round(nearest) + nudges, np.round(singly)])
            squares = ((basis[row] - candidates @ basis[others]) ** 2).sum(axis=1)
            # The margin keeps a cell that is nearly reduced, such as a strained hexagonal one, as it is.
            if squares.min() < 0.9 * (basis[row] ** 2).sum():
                transform[row] -= candidates[np.argmin(squares)] @ transform[others]
                shortened = True
    return transform


@inlined
def times(x: float, y: float, z: float, matrix: Matrix) -> tuple[float, float, float]:
    """The row vector (x, y, z) times a matrix."""
    a, b, c = matrix[0], matrix[1], matrix[2]
    return x * a[0] + y * b[0] + z * c[0], x * a[1] + y * b[1] + z * c[1], x * a[2] + y * b[2] + z * c[2]


def wrapped_fractions(positions: Array, cell: Array) -> Array:
    """Fractional coordinates in [0, 1)."""
    fractions = np.empty_like(positions)
    _wrap(positions, np.linalg.inv(cell), fractions)
    return fractions


@kernel
def _wrap(positions: Array, inverse: Array, fractions: Array) -> None:
    for atom in range(len(positions)):
        for axis, value in enumerate(times(positions[atom, 0], positions[atom, 1], positions[atom, 2], inverse)):
            wrapped = value - np.floor(value)
            fractions[atom, axis] = wrapped if wrapped < 1.0 else 0.0


def local_density(fractions: Array, cell: Array) -> float:
    """The number density round a typical point, which exceeds the mean where much of the cell is empty."""
    volume, lengths = cell_volume(cell), cell_lengths(cell)
    density = mean = max(len(fractions), 1) / volume
    stride = 1 + len(fractions) // 20_000  # a sample will do
    sample = fractions[np.random.default_rng(0).random(len(fractions)) * stride < 1]
    for _ in range(6 if len(sample) > 1 else 0):
        bins = np.clip(lengths / (8 * stride / density) ** (1 / 3), 1, 1e6).astype(np.int64)
        index = (sample * bins).astype(np.int64)
        counts = np.unique((index[:, 0] * bins[1] + index[:, 1]) * bins[2] + index[:, 2], return_counts=True)[1]
        neighbours = stride * float((counts * (counts - 1.0)).sum()) / len(sample)
        earlier, density = density, max(mean, neighbours * math.prod(bins.tolist()) / volume)
        if density < 1.3 * earlier:
            break
    return density
