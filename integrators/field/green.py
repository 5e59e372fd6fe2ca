"""How charges interact on an endless uniform lattice, which is what the corrections take away.

All energies are in eV, for unit charges and ε = 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.special import erf

from integrators.field.flux import FOURTH_ORDER
from integrators.field.splines import WIDEST, broadening
from maggs._runtime import LANES, inlined, lane, load, total
from maggs._types import Array, Point
from maggs._units import COULOMB
from maggs.particles import spline_table, spline_weights

RADIAL_TERMS = 9  # of the polynomial in r² that stands for the table of pairs where direction can be neglected
_TABLE_POINTS = 4  # in that table, for each spacing of the lattice
_CUBIC = spline_table(4)  # the B-spline that interpolates it
_EWALD_ALPHA = 0.4  # of the Gaussian that splits the Green function, times the widest spacing
_EWALD_PERIOD = 48  # the least side of the periodic box in which its short part is found, in widest spacings
_FIT_ANGLES = 8  # along each of two angles, for the mean over directions
_FIT_DISTANCES = 64  # to which the polynomial is fitted


class MeanPairs(NamedTuple):
    """Two charges' interaction on the lattice, in the mean over where they sit in their cells.

    It is a function of their separation, and even in each component. Either `coefficients` or `radial` is empty.
    """

    coefficients: Array  # in eV: of a cubic B-spline in |x|, |y| and |z|, from one point before zero on
    points_per_length: Point  # of that spline along each axis, in 1/Å
    radial: Array  # (RADIAL_TERMS,): if direction can be neglected, a polynomial in r², highest power first


NO_MEAN_PAIRS = MeanPairs(np.zeros((0, 0, 0)), (0.0, 0.0, 0.0), np.zeros(0))


def lattice_symbol(phase: Array, spacing: float) -> Array:
    """Return what the lattice has in place of k² (1/Å²) along one axis, for a wave of the phase k × spacing.

    It is s/(spacing² (1 − s/12)) with s = 4 sin²(phase/2). The twelfth comes from the mixing of flux.py.
    """
    second_difference = 4 * np.sin(phase / 2) ** 2
    return second_difference / (spacing**2 * (1 - FOURTH_ORDER * second_difference))


@lru_cache(maxsize=8)
def uniform_tables(spacings: Point, order: int, width: float, cutoff: float) -> tuple[Array, MeanPairs]:
    """Return `Model.green` and `Model.mean_pairs` for an even lattice.

    The first is half the potential between two nodes under one spline, by their lags along z, x and y. The second
    reaches as far as `cutoff`. `width` is that of `even_splines`, and all lengths are in Å.
    """
    spacing = np.array(spacings)
    points = np.ceil(cutoff / spacing * _TABLE_POINTS).astype(int) + 2 * LANES  # a vector may overhang
    green = _green_function(spacing, counts=points // _TABLE_POINTS + order + 2)

    own_table = np.zeros((1, order, order, WIDEST))
    own_table[..., :order] = 0.5 * np.moveaxis(green[:order, :order, :order], 2, 0)

    coefficients = _mean_pair_spline(green, points, spacing, order, width)
    x, y, z = (_TABLE_POINTS / step for step in spacings)
    if order > 4:
        return own_table, MeanPairs(coefficients, (x, y, z), NO_MEAN_PAIRS.radial)
    # Cubic splines feel their places in the cells six times as much as the direction between them.
    radial = _radial_polynomial(coefficients, (x, y, z), cutoff)
    return own_table, MeanPairs(NO_MEAN_PAIRS.coefficients, (x, y, z), radial)


def _green_function(spacing: Array, counts: Array) -> Array:
    """Return the potential (V) of a unit charge on the first node, on a block of nodes of the shape `counts`.

    This is Ewald's trick. The lattice's potential less that of a Gaussian is of short range, so an FFT in a periodic
    box finds it. The Gaussian's own potential, C erf(αr)/r, is then added back.
    """
    alpha = _EWALD_ALPHA / spacing.max()
    box = np.maximum(2 * counts, np.ceil(_EWALD_PERIOD * spacing.max() / spacing).astype(int))
    phases = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(size) for size in box), indexing="ij", sparse=True)
    k_squared = np.asarray(sum((phase / step) ** 2 for phase, step in zip(phases, spacing, strict=True)))
    symbol = np.asarray(sum(map(lattice_symbol, phases, spacing)))

    k_squared[0, 0, 0] = symbol[0, 0, 0] = 1.0  # anything but zero, for k = 0 gets its limit below
    difference = 1 / symbol - np.exp(-k_squared / (4 * alpha**2)) / k_squared
    difference[0, 0, 0] = 1 / (4 * alpha**2)
    nx, ny, nz = counts
    short_range = np.fft.ifftn(difference).real[:nx, :ny, :nz] * 4 * np.pi / spacing.prod()

    nodes = np.moveaxis(np.indices(short_range.shape), 0, -1) * spacing
    r = np.linalg.norm(nodes, axis=-1).clip(1e-9 * spacing.min())
    return COULOMB * (short_range + erf(alpha * r) / r)


def _mean_pair_spline(green: Array, points: Array, spacing: Array, order: int, width: float) -> Array:
    """Return `MeanPairs.coefficients`, for so many `points` along each axis.

    In the mean over where they sit, two charges interact by the Green function smoothed with a spline of twice the
    order. That is done along one axis after another.
    """
    mean = green
    for point_count, node_count, step in zip(points, green.shape, spacing, strict=True):
        separations = np.arange(point_count)[:, None] / _TABLE_POINTS  # in spacings
        nodes = np.arange(node_count)
        delta = broadening(order, step, width)
        weights = _pair_spline(separations - nodes, order, delta)
        # The Green function is even, so each node but the first also stands for its mirror image.
        weights[:, 1:] += _pair_spline(separations + nodes[1:], order, delta)
        mean = np.einsum("ijk,pi->jkp", mean, weights)
    coefficients = ndimage.spline_filter(mean, 3, mode="mirror")
    return np.ascontiguousarray(np.pad(coefficients, (1, 0), mode="reflect"))


def _pair_spline(x: Array, order: int, delta: float) -> Array:
    """Return the convolution of a charge's spline B + δB″ with itself, at the distances x in spacings."""
    spline = BSpline.basis_element(np.arange(-order, order + 1), extrapolate=False)
    values = spline(x) + 2 * delta * spline(x, 2) + delta**2 * spline(x, 4)
    return np.nan_to_num(values)  # SciPy gives NaN beyond the spline's ends


def _radial_polynomial(coefficients: Array, points_per_length: Point, cutoff: float) -> Array:
    """Return `MeanPairs.radial`: a fit, up to the cutoff, to the mean of the table over all directions."""
    # These directions cover one octant evenly.
    rows, columns = np.mgrid[:_FIT_ANGLES, :_FIT_ANGLES].reshape(2, -1) + 0.5
    cosine = rows / _FIT_ANGLES
    sine = np.sqrt(1 - cosine**2)
    azimuth = columns / (2 * _FIT_ANGLES / np.pi)
    directions = np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])
    points_per_radius = directions * np.array(points_per_length)[:, None]

    fractions = np.sin(np.linspace(0, np.pi / 2, _FIT_DISTANCES))  # of the cutoff
    places = 1 + points_per_radius[..., None] * fractions * cutoff  # the table starts one point before zero
    means = ndimage.map_coordinates(coefficients, places, prefilter=False).mean(axis=0)
    powers_of_r = 2 * np.arange(RADIAL_TERMS)[::-1]
    return np.polyfit(fractions**2, means, RADIAL_TERMS - 1) / cutoff**powers_of_r


@inlined
def mean_pair(table: MeanPairs, vector: Point, r: float) -> tuple[float, Point]:
    """Return the lattice's mean energy of two unit charges, and its gradient by their separation `vector` (Å).

    `r` is the length of that vector, and must be within the cutoff.
    """
    x, y, z = vector
    if len(table.radial):
        mean = by_square = 0.0
        for term in range(RADIAL_TERMS):  # Horner's rule, for the polynomial and for its slope
            by_square = by_square * r * r + mean
            mean = mean * r * r + table.radial[term]
        return mean, (2 * by_square * x, 2 * by_square * y, 2 * by_square * z)

    density = table.points_per_length
    _, ny, nz = table.coefficients.shape
    place_x = abs(x) * density[0]
    place_y = abs(y) * density[1]
    place_z = abs(z) * density[2]
    i = int(place_x)
    j = int(place_y)
    k = int(place_z)
    weights_x, slopes_x = spline_weights(_CUBIC, 4, place_x - i)
    weights_y, slopes_y = spline_weights(_CUBIC, 4, place_y - j)
    weights_z, slopes_z = spline_weights(_CUBIC, 4, place_z - k)

    # Sum over 4 × 4 rows of the table. Each is a vector along z, which is weighed last.
    zeros = weights_x * 0.0
    value = by_x = by_y = zeros
    for a in range(4):
        plane = plane_by_y = zeros
        for b in range(4):
            row = load(table.coefficients, ((i + a) * ny + j + b) * nz + k)
            plane = plane + row * lane(weights_y, b)
            plane_by_y = plane_by_y + row * lane(slopes_y, b)
        value = value + plane * lane(weights_x, a)
        by_x = by_x + plane * lane(slopes_x, a)
        by_y = by_y + plane_by_y * lane(weights_x, a)
    gradient = (
        total(by_x * weights_z) * math.copysign(density[0], x),
        total(by_y * weights_z) * math.copysign(density[1], y),
        total(value * slopes_z) * math.copysign(density[2], z),
    )
    return total(value * weights_z), gradient
