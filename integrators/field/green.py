"""The endless uniform lattice's own interaction, which the corrections take away. Energies are in eV, for ε = 1."""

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

_TABLE_POINTS = 4  # a spacing
RADIAL_TERMS = 9
_CUBIC = spline_table(4)


class MeanPairs(NamedTuple):
    """Two charges' interaction on the lattice, in the mean over where they sit in their cells."""

    coefficients: Array  # of a cubic spline in three dimensions, from one point before zero
    points_per_length: Point
    radial: Array  # in place of that, if direction can be neglected: a polynomial in r², highest power first


NO_MEAN_PAIRS = MeanPairs(np.zeros((0, 0, 0)), (0.0, 0.0, 0.0), np.zeros(0))


def lattice_symbol(phase: Array, spacing: float) -> Array:
    """What the lattice has for k² along one axis, at the phase k × spacing."""
    sine = 4 * np.sin(phase / 2) ** 2
    return sine / (spacing**2 * (1 - FOURTH_ORDER * sine))


def _green_function(spacing: Array, counts: Array) -> Array:
    """By Ewald's trick: the lattice's potential less that of a Gaussian is of short range, so an FFT finds it."""
    alpha, sizes = 0.4 / spacing.max(), np.maximum(2 * counts, np.ceil(48 * spacing.max() / spacing).astype(int))
    phases = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in sizes), indexing="ij", sparse=True)
    squares = np.asarray(sum((phase / h) ** 2 for phase, h in zip(phases, spacing, strict=True)))
    symbol = np.asarray(sum(map(lattice_symbol, phases, spacing)))
    squares[0, 0, 0] = symbol[0, 0, 0] = 1.0
    difference = 1 / symbol - np.exp(-squares / (4 * alpha**2)) / squares
    difference[0, 0, 0] = 1 / (4 * alpha**2)
    near = np.fft.ifftn(difference).real[: counts[0], : counts[1], : counts[2]] * 4 * np.pi / spacing.prod()
    r = np.linalg.norm(np.moveaxis(np.indices(near.shape), 0, -1) * spacing, axis=-1).clip(1e-9 * spacing.min())
    return COULOMB * (near + erf(alpha * r) / r)


@lru_cache(maxsize=8)
def uniform_tables(spacings: Point, order: int, width: float, cutoff: float) -> tuple[Array, MeanPairs]:
    """Half the potential between nodes under one spline, by their distance along z, x and y; and the mean pairs.

    Two charges interact, in the mean, through a spline of twice the order.
    """
    spacing = np.array(spacings)
    points = np.ceil(cutoff / spacing * _TABLE_POINTS).astype(int) + 2 * LANES
    counts = points // _TABLE_POINTS + order + 2
    green = mean = _green_function(spacing, counts)
    spline = BSpline.basis_element(np.arange(-order, order + 1), extrapolate=False)
    for count, nodes, step in zip(points, counts, spacing, strict=True):
        at, node, delta = np.arange(count)[:, None] / _TABLE_POINTS, np.arange(nodes), broadening(order, step, width)
        ahead, behind = (
            np.nan_to_num(spline(x) + 2 * delta * spline(x, 2) + delta**2 * spline(x, 4))
            for x in (at - node, at + node)
        )
        mean = np.einsum("ijk,pi->jkp", mean, ahead + behind * (node > 0))
    pairs = np.ascontiguousarray(np.pad(ndimage.spline_filter(mean, 3, mode="mirror"), (1, 0), mode="reflect"))
    near = np.zeros((1, order, order, WIDEST))
    near[..., :order] = 0.5 * np.moveaxis(green[:order, :order, :order], 2, 0)
    x, y, z = (_TABLE_POINTS / step for step in spacings)
    if order > 4:
        return near, MeanPairs(pairs, (x, y, z), NO_MEAN_PAIRS.radial)
    # Cubic splines feel their places in the cells six times as much as the direction between them.
    up, angle = (np.mgrid[:8, :8].reshape(2, -1) + 0.5) / [[8], [16 / np.pi]]
    directions = np.stack([np.sqrt(1 - up**2) * np.cos(angle) * x, np.sqrt(1 - up**2) * np.sin(angle) * y, up * z])
    fractions = np.sin(np.linspace(0, np.pi / 2, 64))
    radial = ndimage.map_coordinates(pairs, 1 + directions[..., None] * fractions * cutoff, prefilter=False).mean(
        axis=0
    )
    coefficients = np.polyfit(fractions**2, radial, RADIAL_TERMS - 1) / cutoff ** (2 * np.arange(RADIAL_TERMS))[::-1]
    return near, MeanPairs(NO_MEAN_PAIRS.coefficients, (x, y, z), coefficients)


@inlined
def mean_pair(table: MeanPairs, vector: Point, r: float) -> tuple[float, Point]:
    """For unit charges, with the gradient."""
    (x, y, z), density, (_, ny, nz) = vector, table.points_per_length, table.coefficients.shape
    if len(table.radial):
        mean = slope = 0.0
        for power in range(RADIAL_TERMS):
            mean, slope = mean * r * r + table.radial[power], slope * r * r + mean
        return mean, (2 * slope * x, 2 * slope * y, 2 * slope * z)
    u, v, w = abs(x) * density[0], abs(y) * density[1], abs(z) * density[2]
    i, j, k = int(u), int(v), int(w)
    along_x, slope_x = spline_weights(_CUBIC, 4, u - i)
    along_y, slope_y = spline_weights(_CUBIC, 4, v - j)
    along_z, slope_z = spline_weights(_CUBIC, 4, w - k)
    zero = value = by_x = by_y = along_x * 0.0
    for a in range(4):
        plane = plane_by_y = zero
        for b in range(4):
            row = load(table.coefficients, ((i + a) * ny + j + b) * nz + k)
            plane, plane_by_y = plane + row * lane(along_y, b), plane_by_y + row * lane(slope_y, b)
        value, by_x = value + plane * lane(along_x, a), by_x + plane * lane(slope_x, a)
        by_y = by_y + plane_by_y * lane(along_x, a)
    return total(value * along_z), (
        total(by_x * along_z) * math.copysign(density[0], x),
        total(by_y * along_z) * math.copysign(density[1], y),
        total(value * slope_z) * math.copysign(density[2], z),
    )
