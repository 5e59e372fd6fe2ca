"""Splits 1/r into a near part that ends at the cutoff, and a smooth part whose spectrum ends as early as it can.

This is Ewald's split, with a prolate function ψ of mean one in place of the Gaussian (after Liang and others,
arXiv:2505.09727). The smooth part is ∫₀ʳ ψ / r, and its transform is 4π/k² times that of ψ, which is here called the
spectrum. ψ is a polynomial that vanishes at the cutoff, so the near part is 1/r less a polynomial, and its force ends
smoothly.

The band is the wave number at which the spectrum first reaches zero. The mesh takes the spectrum up to there, and
leaves out the tail beyond. Lengths are in units of the cutoff.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, Polynomial, chebyshev

from maggs._types import Array
from maggs.particles.prolate import prolate, transform, transform_slope

# Each pair is a bandwidth, and the number of terms that loses nothing up to there. Each length compiles a kernel.
_TERMS = ((12.0, 8), (14.5, 10), (17.0, 12), (23.0, 16), (np.inf, 22))
# The spectrum fades out over this range beyond the band. A wave that a strain takes across then leaves no kink.
_FADE = 1.0
_PIECES = 1024  # of the spectrum's table


class Split(NamedTuple):
    """The smooth part of 1/r for a cutoff of one, in real space and by wave number."""

    potential: tuple[float, ...]  # the smooth part, as a polynomial in t = 2r² − 1, highest power first
    field: tuple[float, ...]  # its derivative by r, over r, in the same form
    volume_integral: float  # of the near part, for the neutralising background
    end: float  # the highest wave number that the mesh takes
    spectrum: Array  # (pieces, 4): a cubic on [0, 1] for each equal piece up to there, highest power first


def polynomial_terms(bandwidth: float) -> int:
    """Return how many terms the polynomials of a split with this bandwidth have."""
    return next(terms for limit, terms in _TERMS if bandwidth <= limit)


@cache
def band_and_tail(bandwidth: float) -> tuple[float, float]:
    """Return the band, and the rms field of the tail beyond it among random unit charges at unit density.

    The square of that field is 8 ∫ spectrum² dk.
    """
    density = prolate(bandwidth, polynomial_terms(bandwidth))
    offsets = np.append(np.arange(0, 8, 0.1), np.arange(8, 100, 0.7))
    waves = bandwidth - 1 + offsets
    spectrum = transform(density, waves)
    first_negative = int(np.argmax(spectrum < 0))

    band = waves[first_negative]
    for _ in range(5):  # Newton's method
        band -= transform(density, band) / transform_slope(density, band)

    beyond = slice(first_negative - 1, None)
    tail = np.sqrt(8 * np.trapezoid(spectrum[beyond] ** 2, waves[beyond]))
    return float(band), float(tail)


@cache
def prolate_split(bandwidth: float) -> Split:
    """Return the split for a prolate function of this bandwidth. A larger one is more accurate and needs more mesh."""
    terms = polynomial_terms(bandwidth)
    band, _ = band_and_tail(bandwidth)
    density = prolate(bandwidth, terms)
    potential = _smooth_potential(density, terms)
    field_coefficients = 4 * potential.deriv().coef  # since dt/dr = 4r
    second_moment = float(density.coef[0] / 3 + 2 * density.coef[2] / 15)  # the mean of r² ψ
    return Split(
        potential=tuple(potential.coef[::-1].tolist()),
        field=tuple(field_coefficients[::-1].tolist()),
        volume_integral=2 * np.pi * second_moment,
        end=band + _FADE,
        spectrum=_spectrum_table(density, band),
    )


def _smooth_potential(density: Legendre, terms: int) -> Polynomial:
    """Return ∫₀ʳ ψ / r as a polynomial in t = 2r² − 1."""
    enclosed = density.integ(lbnd=0)

    def potential(t: Array) -> Array:
        r = np.sqrt((t + 1) / 2)
        return enclosed(r) / r

    series = Chebyshev.interpolate(potential, terms - 1)
    return Polynomial(chebyshev.cheb2poly(series.coef))


def _spectrum_table(density: Legendre, band: float) -> Array:
    """Return the faded spectrum as Hermite's cubics, which match its value and slope at both ends of each piece."""
    waves, piece_width = np.linspace(0, band + _FADE, _PIECES + 1, retstep=True)
    spectrum = transform(density, waves)
    spectrum_slopes = transform_slope(density, waves)

    # The fade is the factor (1 − t²)², where t runs from 0 at the band to 1 at the end.
    t = ((waves - band) / _FADE).clip(0)
    fade_root = 1 - t * t
    values = spectrum * fade_root**2
    slopes = piece_width * fade_root * (spectrum_slopes * fade_root - 4 * t / _FADE * spectrum)

    rise = np.diff(values)
    left_slopes = slopes[:-1]
    right_slopes = slopes[1:]
    cubic = left_slopes + right_slopes - 2 * rise
    quadratic = 3 * rise - 2 * left_slopes - right_slopes
    return np.column_stack([cubic, quadratic, left_slopes, values[:-1]])
