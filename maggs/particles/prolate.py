"""The zeroth prolate spheroidal function ψ: of all on [−1, 1], it has the least spectrum beyond its bandwidth."""

import numpy as np
from numpy.polynomial import Legendre

from maggs._types import Array

# Gauss–Legendre quadrature on [−1, 1]. Even functions need only its positive half, whose weights sum to one.
_ALL_NODES, _ALL_WEIGHTS = np.polynomial.legendre.leggauss(160)
_NODES = _ALL_NODES[80:]
_WEIGHTS = _ALL_WEIGHTS[80:]


def prolate(bandwidth: float, terms: int) -> Legendre:
    """Return ψ as a sum of `terms` even Legendre polynomials, lowered to vanish at ±1 and scaled to a mean of one.

    It is the lowest eigenfunction of −((1 − x²) ψ′)′ + c² x² ψ, where c is the bandwidth (Slepian and Pollak, Bell
    Syst. Tech. J. 40, 43). In the normalised Legendre polynomials of even degree n, that operator is tridiagonal.
    """
    n = 2.0 * np.arange(terms)
    diagonal = n * (n + 1) + bandwidth**2 * (2 * n * (n + 1) - 1) / ((2 * n + 3) * (2 * n - 1))
    off_diagonal = bandwidth**2 * (n + 1) * (n + 2) / ((2 * n + 3) * np.sqrt((2 * n + 1) * (2 * n + 5)))
    lower_triangle = np.diag(diagonal) + np.diag(off_diagonal[:-1], -1)
    _, eigenvectors = np.linalg.eigh(lower_triangle)

    coefficients = np.zeros(2 * terms - 1)
    coefficients[::2] = eigenvectors[:, 0] * np.sqrt(2 * n + 1)
    # The sum of the coefficients is the value at ±1, and the first of them is the mean.
    coefficients[0] -= coefficients.sum()
    return Legendre(coefficients / coefficients[0])


def transform(function: Legendre, waves: Array) -> Array:
    """Return the mean of function(x) cos(k x) over [−1, 1], for an even function and wave numbers k up to 250."""
    weighted = _WEIGHTS * function(_NODES)
    phases = np.multiply.outer(waves, _NODES)
    return np.einsum("...n,n->...", np.cos(phases), weighted)


def transform_slope(function: Legendre, waves: Array) -> Array:
    """Return the derivative of `transform` by the wave number."""
    weighted = _WEIGHTS * function(_NODES)
    phases = np.multiply.outer(waves, _NODES)
    return np.einsum("...n,n->...", np.sin(phases), -_NODES * weighted)
