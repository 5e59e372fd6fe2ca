"""The zeroth prolate spheroidal function: of all on [−1, 1], it has the least spectrum beyond its bandwidth."""

import numpy as np
from numpy.polynomial import Legendre

from maggs._types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(160)


def prolate(bandwidth: float, terms: int) -> Legendre:
    """In this many even Legendre polynomials; lowered to vanish at ±1, and scaled to a mean of one.

    It is the lowest eigenfunction of −((1 − x²) ψ′)′ + c² x² ψ (Slepian and Pollak, Bell Syst. Tech. J. 40, 43).
    """
    n = 2.0 * np.arange(terms)
    diagonal = n * (n + 1) + bandwidth**2 * (2 * n * (n + 1) - 1) / ((2 * n + 3) * (2 * n - 1))
    beside = bandwidth**2 * (n + 1) * (n + 2) / ((2 * n + 3) * np.sqrt((2 * n + 1) * (2 * n + 5)))
    coefficients = np.zeros(2 * terms - 1)
    coefficients[::2] = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))[1][:, 0] * np.sqrt(2 * n + 1)
    coefficients[0] -= coefficients.sum()
    return Legendre(coefficients / coefficients[0])


def transform(function: Legendre, waves: Array, *, slope: bool = False) -> Array:
    """The mean of function(x) cos(wave × x) over [−1, 1], or its derivative by the wave number, up to 250."""
    nodes, weighted = _NODES[80:], _WEIGHTS[80:] * function(_NODES[80:])
    phases = np.multiply.outer(waves, nodes)
    return np.einsum("...n,n->...", *((np.sin(phases), -nodes * weighted) if slope else (np.cos(phases), weighted)))
