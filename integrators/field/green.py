"""The endless lattice's own interaction, which the corrections take away. Energies are in eV, for ε = 1."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.special import erf

from integrators.field.flux import FOURTH_ORDER
from maggs._runtime import LANES
from maggs._types import Array
from maggs._units import COULOMB
from maggs.particles import spline_table

TABLE_POINTS = 4  # a spacing


class Tables(NamedTuple):
    green: Array  # between nodes (i, j, k) apart
    dense: Array  # the same, between all pairs of nodes under one spline
    pairs: Array  # cubic spline coefficients of the mean interaction of two charges, from one point before zero
    cubic: Array
    points_per_length: Array
    cutoff: float
    fade: float  # the width over which the pair correction goes to zero


def _green_function(spacing: Array, counts: Array) -> Array:
    """By Ewald's trick: the lattice's potential less that of a Gaussian is of short range, so an FFT finds it."""
    alpha, sizes = 0.4 / spacing.max(), np.maximum(2 * counts, np.ceil(48 * spacing.max() / spacing).astype(int))
    phases = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in sizes), indexing="ij", sparse=True)
    squares = np.asarray(sum((phase / h) ** 2 for phase, h in zip(phases, spacing, strict=True)))
    sines = [4 * np.sin(phase / 2) ** 2 for phase in phases]
    symbol = np.asarray(sum(sine / (h**2 * (1 - FOURTH_ORDER * sine)) for sine, h in zip(sines, spacing, strict=True)))
    squares[0, 0, 0] = symbol[0, 0, 0] = 1.0
    difference = 1 / symbol - np.exp(-squares / (4 * alpha**2)) / squares
    difference[0, 0, 0] = 1 / (4 * alpha**2)
    near = np.fft.ifftn(difference).real[: counts[0], : counts[1], : counts[2]] * 4 * np.pi / spacing.prod()
    r = np.linalg.norm(np.moveaxis(np.indices(near.shape), 0, -1) * spacing, axis=-1).clip(1e-9 * spacing.min())
    return COULOMB * (near + erf(alpha * r) / r)


@lru_cache(maxsize=8)
def make_tables(spacings: tuple[float, ...], order: int, cutoff: float) -> Tables:
    """Two charges interact, in the mean over where they sit in their cells, through a spline of twice the order."""
    spacing = np.array(spacings)
    points = np.ceil(cutoff / spacing * TABLE_POINTS).astype(int) + 2 * LANES
    counts = points // TABLE_POINTS + order + 2
    green = mean = _green_function(spacing, counts)
    spline = BSpline.basis_element(np.arange(-order, order + 1), extrapolate=False)
    for count, nodes in zip(points, counts, strict=True):
        at, node = np.arange(count)[:, None] / TABLE_POINTS, np.arange(nodes)
        weights = np.nan_to_num(spline(at - node)) + np.nan_to_num(spline(at + node)) * (node > 0)
        mean = np.einsum("ijk,pi->jkp", mean, weights)
    pairs = np.pad(ndimage.spline_filter(mean, 3, mode="mirror"), (1, 0), mode="reflect")
    under = np.indices((order,) * 3).reshape(3, -1)
    dense = green[tuple(np.abs(under[:, :, None] - under[:, None]))]
    near, dense, pairs = (np.ascontiguousarray(array) for array in (green[:order, :order, :order], dense, pairs))
    return Tables(near, dense, pairs, spline_table(4), TABLE_POINTS / spacing, cutoff, 0.5 * spacing.max())
