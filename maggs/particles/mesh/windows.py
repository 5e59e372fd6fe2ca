"""The window through which a charge meets the mesh: a prolate function, smoothed twice over one spacing.

The window gives each nearby node its share of a charge. The prolate function is its core, and is two spacings narrower.
The smoothing makes the weights sum to one, and puts double zeros in the spectrum where long waves alias. So the error
does not grow with the potential, and the force is smooth. Lengths are in spacings of the mesh.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, Polynomial

from maggs._runtime import LANES
from maggs._types import Array, FloatType
from maggs.particles.mesh.splines import Spline, b_spline, spline_transform
from maggs.particles.prolate import prolate, transform

_ALIAS_NUMBERS = np.arange(-6, 7)[:, None]


class MeshWindow(NamedTuple):
    """The width and the form of a window."""

    nodes: int  # how many nodes a charge reaches along each axis
    fill: float  # the prolate function's bandwidth, as a share of 2π / spacing, or zero for a plain B-spline


def window_transform(window: MeshWindow, phases: Array) -> Array:
    """Return the window's Fourier transform at the wave numbers k, which are given as phases k × spacing."""
    if not window.fill:
        return spline_transform(window.nodes, phases)
    smoothing = spline_transform(2, phases)
    core_width = window.nodes - 2
    return smoothing * transform(_core(window), phases * core_width / 2)


def aliases(window: MeshWindow, turns: Array) -> Array:
    """Return the transform (aliases, turns) at some waves, in the middle row, and at their aliases round that.

    The waves are given as fractions of the mesh's period 2π / spacing. Their aliases lie whole periods away.
    """
    return window_transform(window, 2 * np.pi * (turns + _ALIAS_NUMBERS))


@cache
def window_spline(window: MeshWindow, single_precision: bool) -> Spline:
    """Return the window in the form that the kernels take: one polynomial in the charge's offset for each node."""
    dtype: FloatType = np.float32 if single_precision else np.float64
    if not window.fill:
        return b_spline(window.nodes, dtype)
    terms = window.nodes + 2 if single_precision else 14
    # These Chebyshev points include both ends of each piece, so that the pieces join.
    offsets = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, terms))
    half_core = window.nodes / 2 - 1
    table = np.zeros((terms, LANES))
    for node in range(window.nodes):
        weights = _window_at(window, offsets + half_core - node)
        piece = Chebyshev.fit(offsets, weights, terms - 1).convert(kind=Polynomial)
        table[terms - len(piece.coef) :, node] = piece.coef[::-1]
    return Spline(table.astype(dtype), nodes=tuple(range(window.nodes)), powers=tuple(range(terms)))


def _window_at(window: MeshWindow, distances: Array) -> Array:
    """Return the weight of a node at these signed distances from a charge.

    To smooth twice over one spacing is to take the second difference of the second integral.
    """
    half_core = window.nodes / 2 - 1
    within_core = _core(window).integ(2, lbnd=-1) * (half_core / 2)

    def second_integral(x: Array) -> Array:
        # It is zero before the core, and linear after it.
        return within_core(np.clip(x / half_core, -1, 1)) + np.maximum(x - half_core, 0)

    return second_integral(distances + 1) - 2 * second_integral(distances) + second_integral(distances - 1)


@cache
def _core(window: MeshWindow) -> Legendre:
    """Return the window's prolate function, with its width scaled to [−1, 1]."""
    bandwidth = window.fill * np.pi * (window.nodes - 2)
    return prolate(bandwidth, terms=16)
