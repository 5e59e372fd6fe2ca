"""Splits 1/r into a near part that ends at the cutoff, and a smooth part whose spectrum ends as early as it can.

With ψ a prolate function of mean one, the smooth part is ∫₀ʳ ψ / r, and its transform 4π/k² times that of ψ (after
Liang and others, arXiv:2505.09727). ψ is a polynomial that vanishes at the cutoff, so the near part is 1/r less a
polynomial, and its force ends smoothly. Lengths are in units of the cutoff.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from maggs._types import Array
from maggs.particles.prolate import prolate, transform

# The bandwidth up to which so many terms lose nothing. Each length compiles a kernel.
_TERMS = ((12.0, 8), (14.5, 10), (17.0, 12), (23.0, 16), (np.inf, 22))
_FADE = 1.0  # beyond the band, over which the spectrum ends: a wave that a strain takes across then leaves no kink
_PIECES = 1024  # of the spectrum's table


class Split(NamedTuple):
    potential: tuple[float, ...]  # the smooth part, in t = 2r² − 1, highest power first
    field: tuple[float, ...]  # its derivative by r, over r
    volume_integral: float  # of the near part, for the neutralising background
    end: float  # the highest wave number that the mesh takes
    spectrum: Array  # a cubic for each equal piece up to there, highest power first


def polynomial_terms(bandwidth: float) -> int:
    return next(terms for limit, terms in _TERMS if bandwidth <= limit)


@cache
def band_and_tail(bandwidth: float) -> tuple[float, float]:
    """Where the spectrum first reaches zero; and the rms field beyond, among random unit charges at unit density."""
    density = prolate(bandwidth, polynomial_terms(bandwidth))
    waves = bandwidth - 1 + np.append(np.arange(0, 8, 0.1), np.arange(8, 100, 0.7))
    values = transform(density, waves)
    beyond = int(np.argmax(values < 0))
    band = waves[beyond]
    for _ in range(5):
        band -= transform(density, band) / transform(density, band, slope=True)
    return float(band), float(np.sqrt(8 * np.trapezoid(values[beyond - 1 :] ** 2, waves[beyond - 1 :])))


@cache
def prolate_split(bandwidth: float) -> Split:
    terms, band = polynomial_terms(bandwidth), band_and_tail(bandwidth)[0]
    density = prolate(bandwidth, terms)
    enclosed = density.integ(lbnd=0)
    in_t = Chebyshev.interpolate(lambda t: enclosed(np.sqrt((t + 1) / 2)) / np.sqrt((t + 1) / 2), terms - 1)
    smooth = Polynomial(chebyshev.cheb2poly(in_t.coef))
    waves, step = np.linspace(0, band + _FADE, _PIECES + 1, retstep=True)
    values, slopes = transform(density, waves), transform(density, waves, slope=True)
    t = ((waves - band) / _FADE).clip(0)
    values, slopes = values * (1 - t * t) ** 2, step * (1 - t * t) * (slopes * (1 - t * t) - 4 * t / _FADE * values)
    rise, first, last = np.diff(values), slopes[:-1], slopes[1:]
    return Split(
        tuple(smooth.coef[::-1].tolist()),
        tuple((4 * smooth.deriv().coef[::-1]).tolist()),
        2 * np.pi * float(density.coef[0] / 3 + 2 * density.coef[2] / 15),  # 2π times the mean of r² ψ
        band + _FADE,
        np.column_stack([first + last - 2 * rise, 3 * rise - 2 * first - last, first, values[:-1]]),
    )
