"""Geometry of a periodic cell: a matrix (3, 3) whose rows are its three vectors."""

import itertools
import math

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array, Matrix, Point

# A vector is replaced only if its square falls below this share. The margin keeps a cell that is nearly reduced, such
# as a strained hexagonal one, as it is.
_WORTH_SHORTENING = 0.9

# `local_density` looks at a sample of about this many points at most, in bins that hold about this many of them.
_LARGEST_SAMPLE = 20_000
_SAMPLED_PER_BIN = 8
# It makes the bins finer up to this many times, while that raises the density by at least this factor.
_MOST_REFINEMENTS = 6
_WORTH_REFINING = 1.3


def cell_volume(cell: Array) -> float:
    """Return the absolute determinant. It is written out, since NumPy's takes ten times as long."""
    (a, b, c), (d, e, f), (g, h, i) = cell.tolist()
    return abs(float(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)))


def cell_lengths(cell: Array) -> Array:
    """Return the length of each row. There may be any number of rows."""
    return np.sqrt((cell * cell).sum(axis=1))


def cell_heights(cell: Array) -> Array:
    """Return the three distances between opposite faces."""
    return 1 / cell_lengths(np.linalg.inv(cell).T)


def is_orthorhombic(cell: Array) -> bool:
    """Return whether the vectors are at right angles, in any orientation."""
    directions = cell / cell_lengths(cell)[:, None]
    cosines = directions @ directions.T
    return bool(np.abs(cosines - np.eye(3)).max() < 1e-10)


def reduction(vectors: Array) -> Array:
    """Return the integer matrix that turns two or three lattice vectors into the shortest ones of the same lattice.

    The reduced vectors are `reduction(vectors) @ vectors`. Each vector in turn loses whole multiples of the others,
    until none gets shorter.
    """
    count = len(vectors)
    transform = np.eye(count)
    nudges = np.array(list(itertools.product((0, -1, 1), repeat=count - 1)))
    shortened = True
    while shortened:
        shortened = False
        for row in range(count):
            basis = transform @ vectors
            is_other = np.arange(count) != row
            vector = basis[row]
            others = basis[is_other]
            multiples = _promising_multiples(vector, others, nudges)
            squares = ((vector - multiples @ others) ** 2).sum(axis=1)
            if squares.min() < _WORTH_SHORTENING * (vector**2).sum():
                transform[row] -= multiples[np.argmin(squares)] @ transform[is_other]
                shortened = True
    return transform


def _promising_multiples(vector: Array, others: Array, nudges: Array) -> Array:
    """Return rows of whole numbers, each a combination of the `others` that may lie close to `vector`.

    They are the lattice points round its projection on all the others, and the nearest along each of them alone.
    """
    overlaps = others @ vector
    on_all = np.linalg.solve(others @ others.T, overlaps)
    on_each = np.diag(overlaps / (others**2).sum(axis=1))
    return np.concatenate([np.round(on_all) + nudges, np.round(on_each)])


@inlined
def times(x: float, y: float, z: float, matrix: Matrix) -> Point:
    """Return the row vector (x, y, z) times a matrix (3, 3)."""
    first = matrix[0]
    second = matrix[1]
    third = matrix[2]
    new_x = x * first[0] + y * second[0] + z * third[0]
    new_y = x * first[1] + y * second[1] + z * third[1]
    new_z = x * first[2] + y * second[2] + z * third[2]
    return new_x, new_y, new_z


def wrapped_fractions(positions: Array, cell: Array) -> Array:
    """Return the fractional coordinates of `positions` (atoms, 3), wrapped into [0, 1)."""
    fractions = np.empty_like(positions)
    _fill_wrapped_fractions(positions, np.linalg.inv(cell), fractions)
    return fractions


@kernel
def _fill_wrapped_fractions(positions: Array, inverse: Array, fractions: Array) -> None:
    for atom in range(len(positions)):
        unwrapped = times(positions[atom, 0], positions[atom, 1], positions[atom, 2], inverse)
        for axis, value in enumerate(unwrapped):
            wrapped = value - np.floor(value)
            # A value just below zero wraps to exactly 1, by rounding.
            fractions[atom, axis] = wrapped if wrapped < 1.0 else 0.0


def local_density(fractions: Array, cell: Array) -> float:
    """Return the number density round a typical point, which exceeds the mean where much of the cell is empty.

    `fractions` (points, 3) lie in [0, 1). The density comes from how many others share a point's bin. The bins are
    sized for the density found so far, so a rise calls for another look with finer bins.
    """
    volume = cell_volume(cell)
    lengths = cell_lengths(cell)
    mean_density = max(len(fractions), 1) / volume
    thinning = 1 + len(fractions) // _LARGEST_SAMPLE  # One point in this many is sampled.
    is_sampled = np.random.default_rng(0).random(len(fractions)) * thinning < 1
    sample = fractions[is_sampled]
    if len(sample) <= 1:
        return mean_density

    density = mean_density
    for _ in range(_MOST_REFINEMENTS):
        bin_width = (_SAMPLED_PER_BIN * thinning / density) ** (1 / 3)
        bins = np.clip(lengths / bin_width, 1, 1e6).astype(np.int64)
        neighbours = thinning * _pairs_sharing_a_bin(sample, bins) / len(sample)
        earlier = density
        density = max(mean_density, neighbours * math.prod(bins.tolist()) / volume)
        if density < _WORTH_REFINING * earlier:
            break
    return density


def _pairs_sharing_a_bin(fractions: Array, bins: Array) -> float:
    """Count the ordered pairs of points that lie in the same bin. `bins` (3,) holds how many there are a side."""
    index = (fractions * bins).astype(np.int64)
    flat_index = (index[:, 0] * bins[1] + index[:, 1]) * bins[2] + index[:, 2]
    _, occupancies = np.unique(flat_index, return_counts=True)
    return float((occupancies * (occupancies - 1.0)).sum())
