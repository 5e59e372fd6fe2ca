"""The short-range potential erfc(αr)/r, as 1/r less a polynomial in r²."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.special import gammainc

_TERMS = ((2.85, 10), (3.15, 12), (3.4, 14), (3.9, 18), (4.55, 24))


class Screening(NamedTuple):
    cutoff: float
    potential: tuple[float, ...]  # in t = 2 (r / cutoff)² − 1, highest power first
    field: tuple[float, ...]  # its derivative by r, over r
    at_zero: float  # the polynomial there: a charge's own smooth potential
    volume_integral: float  # of the potential, for the neutralising background


def polynomial_terms(reach: float) -> int:
    """A length that fits as closely as the cutoff truncates, for α × cutoff. Each length compiles a kernel."""
    return next((terms for limit, terms in _TERMS if reach <= limit), 36)


@lru_cache(maxsize=64)
def fit_screening(alpha: float, cutoff: float) -> Screening:
    """A potential that reaches zero at the cutoff with zero slope, so that the energy is smooth."""
    reach = alpha * cutoff
    degree = polynomial_terms(reach) - 1

    def slope(t: np.ndarray) -> np.ndarray:  # of erf(αr)/r by t, in units of the cutoff
        square = (t + 1) / 2
        return -gammainc(1.5, reach**2 * square) / (4 * square**1.5)

    smooth = Polynomial(chebyshev.cheb2poly(Chebyshev.interpolate(slope, degree - 1).integ().coef))
    # The highest power bends the curve to meet 1/r, and changes it only near the cutoff.
    edge = Polynomial([0.5, 0.5]) ** degree
    smooth += edge * ((-0.25 - smooth.deriv()(1.0)) / (degree / 2))
    smooth += 1 - smooth(1.0)
    nodes, weights = np.polynomial.legendre.leggauss(degree + 2)
    radii = (nodes + 1) / 2
    integral = 2 * np.pi * cutoff**2 * (weights * (radii - radii**2 * smooth(2 * radii**2 - 1))).sum()
    potential, field = (
        np.asarray(curve.coef[::-1], float) for curve in (smooth / cutoff, smooth.deriv() * 4 / cutoff**3)
    )
    return Screening(
        cutoff, tuple(potential.tolist()), tuple(field.tolist()), float(smooth(-1.0)) / cutoff, float(integral)
    )
