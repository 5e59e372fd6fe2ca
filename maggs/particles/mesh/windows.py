"""The window through which a charge meets the mesh: a prolate function, smoothed twice over one spacing.

The smoothing makes the weights sum to one, and puts double zeros in the spectrum where long waves alias. So the error
does not grow with the potential, and the force is smooth.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, Polynomial

from maggs._runtime import LANES
from maggs._types import Array, FloatType
from maggs.particles.mesh.splines import Spline, b_spline, spline_transform
from maggs.particles.prolate import prolate, transform

_ALIASES = np.arange(-6, 7)[:, None]


class Window(NamedTuple):
    nodes: int
    fill: float  # the prolate function's bandwidth, over 2π a spacing; zero for a plain B-spline


def window_transform(window: Window, phases: Array) -> Array:
    """At the wave numbers k, given as phases k × spacing."""
    if not window.fill:
        return spline_transform(window.nodes, phases)
    return spline_transform(2, phases) * transform(_core(window), phases * (window.nodes - 2) / 2)


def aliases(window: Window, turns: Array) -> Array:
    """The transform at these fractions of the mesh's period, in the middle row, and at their aliases round it."""
    return window_transform(window, 2 * np.pi * (turns + _ALIASES))


@cache
def window_spline(window: Window, single: bool) -> Spline:
    dtype: FloatType = np.float32 if single else np.float64
    if not window.fill:
        return b_spline(window.nodes, dtype)
    # Smoothing twice is a second difference of the second integral, which is zero before the core and linear after it.
    half, terms = window.nodes / 2 - 1, window.nodes + 2 if single else 14
    twice = _core(window).integ(2, lbnd=-1) * (half / 2)

    def integral(x: Array) -> Array:
        return twice(np.clip(x / half, -1, 1)) + np.maximum(x - half, 0)

    def weight(offset: Array, node: int) -> Array:
        x = offset + half - node
        return integral(x + 1) - 2 * integral(x) + integral(x - 1)

    # Through both ends of each piece, so that the pieces join.
    offsets, table = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, terms)), np.zeros((terms, LANES))
    for node in range(window.nodes):
        piece = Chebyshev.fit(offsets, weight(offsets, node), terms - 1).convert(kind=Polynomial)
        table[terms - len(piece.coef) :, node] = piece.coef[::-1]
    return Spline(table.astype(dtype), tuple(range(window.nodes)), tuple(range(terms)))


@cache
def _core(window: Window) -> Legendre:
    return prolate(window.fill * np.pi * (window.nodes - 2), 16)
