"""The whole inverse of the matrix A that takes the sites' charges to their potentials, in a uniform medium.

With it, one step finds the charges. It takes a time of order N³ to make, so it repays only sites that stay put.
"""

import numpy as np
import scipy  # loads scipy.linalg and scipy.sparse on first use

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.conductors.metal import Metal
from maggs.media import UserCell
from maggs.particles import coulomb_matrix

# Beyond this, to read the inverse takes as long as the Coulomb sums that it saves. It also bounds the memory.
MOST_DENSE_SITES = 5000


class DenseInverse:
    """Holds the lower triangle, row after row, in single precision. To read it is most of its cost."""

    def __init__(self, metal: Metal, inverse: Array) -> None:
        self._metal = metal
        self._triangle = np.concatenate([row[: index + 1] for index, row in enumerate(inverse)], dtype=np.float32)

    def __call__(self, potentials: Array) -> Array:
        """The charges (sites,), in e, that make these `potentials` (V). They keep each circuit's total."""
        count = len(potentials)
        given = self._metal.balanced(potentials)
        size = np.abs(given).max() or 1.0  # keeps them within the range of float32
        arguments = self._triangle, (given / size).astype(np.float32)
        parts = run_threaded(
            _multiply, (count + 1) // 2, 0.1 * count**2, *arguments, scratch=lambda: np.zeros(count, np.float32)
        )
        return self._metal.balanced(size * np.sum([part for _, part in parts], axis=0, dtype=float))


def dense_inverse(metal: Metal, positions: Array, cell: UserCell, permittivity: float) -> DenseInverse | None:
    """For sites at `positions` (sites, 3), in Å. None if the matrix cannot be made, or is too near to singular."""
    matrix = coulomb_matrix(positions, metal.widths, cell.vectors, cell.pbc)
    if matrix is None:
        return None
    matrix *= COULOMB / permittivity
    np.einsum("ii->i", matrix)[:] += metal.hardness
    _pin_totals(matrix, metal.circuits)
    # LAPACK works in place on the transpose, whose upper triangle is this matrix's lower one.
    factor, failure = scipy.linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failure:
        return None
    inverse, _ = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)
    return DenseInverse(metal, inverse.T)


def _pin_totals(matrix: Array, circuits: Array) -> None:
    """Keep what the matrix does among charges that are neutral in each circuit, and give the totals a unit stiffness.

    With Π the projection on such charges, this makes it Π A Π + (1 − Π), in place.
    """
    sizes = np.bincount(circuits)[circuits]
    averaging = scipy.sparse.csr_array((1 / sizes, (circuits, np.arange(len(circuits)))))
    row_means = averaging @ matrix  # (circuits, sites)
    both_means = averaging @ row_means.T + np.diag(1 / np.bincount(circuits))  # (circuits, circuits)
    for site, circuit in enumerate(circuits):
        matrix[site] += both_means[circuit, circuits] - row_means[circuit] - row_means[circuits, site]


@kernel
def _multiply(start: int, stop: int, triangle: Array, vector: Array, product: Array) -> None:
    """Add to `product` what some rows and their mirror columns give. Row `pair` goes with row count − 1 − pair."""
    count = len(vector)
    for pair in range(start, stop):
        for row in range(pair, count - pair, max(count - 1 - 2 * pair, 1)):  # the middle row only once
            first = row * (row + 1) // 2
            entries = triangle[first : first + row + 1]
            own = vector[row]
            total = entries[row] * own
            for column in range(row):
                total += entries[column] * vector[column]
                product[column] += entries[column] * own
            product[row] += total
