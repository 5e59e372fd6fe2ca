"""The mean potential and charge density of Gaussian charges over planes, or over rings within the planes.

Everything is in Gaussian units: lengths in Å, charges in e, potentials in e/Å and densities in e/Å³. `smearing` is
each Gaussian's standard deviation σ. Poisson's equation is solved mode by mode, as φ(k) = 4πρ(k)/k². An open axis is
treated as a periodic one that is several cells long.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis.gaussians import BINS_PER_SIGMA, TAIL, add_to_bins
from maggs.analysis.spectra import charge_spectrum, spline_deconvolution
from maggs.lattice import cell_heights, cell_lengths, cell_volume
from maggs.particles import mode_numbers, reciprocal_cell

_LEAST_EDGE_BLUR = 1.0  # Å: the standard deviation that blurs a ring's edge
_DECAY_OVER_GAP = 1000  # the factor by which the slowest wave falls between a slab and its image
_BYTES_PER_BIN = 48
_EXTRA_BINS = 8


class ProfilePlanes(NamedTuple):
    """Evenly spaced planes across one cell vector. Plane n lies at the fraction n / count of it."""

    axis: int  # the index of that vector; the planes are parallel to the other two
    is_periodic: bool  # along that vector
    plane_count: int


def slab_gap(plane: Array, smearing: float) -> float:
    """The vacuum in Å over which the slowest wave along a slab falls to a thousandth, plus the Gaussians' tails.

    `plane` holds the two periodic cell vectors. A wave of length L along the slab falls as exp(−2πz/L) away from it.
    """
    wavelength = float(cell_lengths(plane).max())
    return wavelength * math.log(_DECAY_OVER_GAP) / (2 * math.pi) + 2 * TAIL * smearing


def slab_correction(depths: Array, charges: Array, period: float, area: float, smearing: float) -> Polynomial:
    """The parabola in z that turns the planar mean of a periodic potential into that of one slab alone.

    A sheet of unit charge and area A has the potential −2π|z|/A. That differs from its potential with the period L
    and a background by −2π(z² + L²/6)/AL, wherever |z| < L. The result is the sum of this over Gaussian sheets at
    `depths`, so it holds within a period of every charge.
    """
    net_charge = float(charges.sum())
    dipole = float((charges * depths).sum())
    second_moment = float((charges * depths**2).sum())
    constant = second_moment + net_charge * (smearing**2 + period**2 / 6)
    return -2 * np.pi / (area * period) * Polynomial([constant, -2 * dipole, net_charge])


def plane_means(fractions: Array, charges: Array, cell: Array, planes: ProfilePlanes, smearing: float) -> Array:
    """The mean potential and the mean density on each plane, shape (2, planes). The potential's own mean is zero.

    `fractions` holds the charges' fractional coordinates, shape (atoms, 3). They need not lie in the cell.
    """
    axis, is_periodic, count = planes
    along_axis = fractions[:, axis]
    height = cell_heights(cell)[axis]
    area = cell_volume(cell) / height
    cells = 1 if is_periodic else _cells_in_period(along_axis, 2 * TAIL * smearing / height)
    period = cells * height

    least_bins = BINS_PER_SIGMA * period / smearing
    check_grid_fits([least_bins + count * cells], _BYTES_PER_BIN, "use a wider smearing and spacing")
    bins = np.zeros(scipy.fft.next_fast_len(int(least_bins) + _EXTRA_BINS, real=True))
    add_to_bins(along_axis * (len(bins) / cells), charges, bins)

    modes = np.arange(1, int(TAIL * period / (2 * np.pi * smearing)) + 2)
    wave_numbers = 2 * np.pi * modes / period
    gaussian = np.exp(-0.5 * (smearing * wave_numbers) ** 2)
    binning = np.sinc(modes / len(bins)) ** 2  # the transform of the sharing between two bins
    density = scipy.fft.rfft(bins)[modes] * gaussian / binning
    potential = 4 * np.pi * density / wave_numbers**2

    means = _values_on_planes(np.stack([potential, density]), modes, count, cells) / (area * period)
    means[1] += charges.sum() / (area * period)  # the mode k = 0
    if not is_periodic:
        correction = slab_correction(along_axis * height, charges, period, area, smearing)
        means[0] += correction(np.arange(count) * height / count)
        means[0] -= means[0].mean()
    return means


def ring_excess(
    fractions: Array, charges: Array, cell: Array, planes: ProfilePlanes, smearing: float, radii: tuple[float, float]
) -> Array:
    """How much the means over a ring round the middle of each plane exceed `plane_means`, in the same shape.

    The ring lies between the two `radii`. The outer one may be infinite, for all the rest of the plane. The excess
    comes from the waves that vary along the planes, so it needs the charges' spectrum in three dimensions.
    """
    # From here on the planes lie across the third cell vector.
    order = np.roll(np.arange(3), 2 - planes.axis)
    fractions = fractions[:, order]
    cell = cell[order]
    height = cell_heights(cell)[2]
    area = cell_volume(cell) / height
    normal = np.cross(cell[0], cell[1]) / area

    cells = 1 if planes.is_periodic else _cells_in_period(fractions[:, 2], slab_gap(cell[:2], smearing) / height)
    stretch = np.array([1, 1, cells])
    long_cell = cell * stretch[:, None]
    wrapped = np.ascontiguousarray(fractions / stretch % 1)
    edge_blur = max(smearing, _LEAST_EDGE_BLUR)
    mesh, spectrum = charge_spectrum(wrapped, charges, cell_lengths(long_cell) / (edge_blur, edge_blur, smearing))

    reciprocal = reciprocal_cell(long_cell)
    k_normal, k_plane = _split_wave_vectors(mesh, reciprocal, normal)
    k_plane[0, 0] = np.inf  # the whole plane's mean is not part of the excess
    weights = _ring_means_of_waves(k_plane, radii, area) * np.exp(-0.5 * (edge_blur * k_plane) ** 2)
    weights *= np.outer(spline_deconvolution(mesh[0]), spline_deconvolution(mesh[1])) * _phases_at_middle(mesh)

    # Sum over the first two mode numbers. That leaves the potential's and the density's series along the third.
    modes = np.arange((mesh[2] + 1) // 2)
    k_of_modes = modes * (reciprocal[2] @ normal)
    is_significant = edge_blur * k_plane < TAIL - 1
    coefficients = np.zeros((2, len(modes)), complex)
    for row, kept in enumerate(is_significant):
        k_normal_squared = (k_normal[row, kept, None] + k_of_modes) ** 2
        k_squared = k_normal_squared + k_plane[row, kept, None] ** 2
        gaussian = np.exp(-0.5 * smearing**2 * k_normal_squared)
        density = weights[row, kept, None] * gaussian * spectrum[row, kept, : len(modes)]
        coefficients[0] += 4 * np.pi * (density / k_squared).sum(axis=0)
        coefficients[1] += density.sum(axis=0)
    shares = np.where(modes, 1, 0.5)  # mode 0 has no mirror image, but is about to be counted twice
    coefficients *= spline_deconvolution(mesh[2])[modes] * shares / cell_volume(long_cell)
    return _values_on_planes(coefficients, modes, planes.plane_count, cells)


def _split_wave_vectors(mesh: list[int], reciprocal: Array, normal: Array) -> tuple[Array, Array]:
    """For the modes (i, j, 0), the wave vector's component along the normal and its length within the plane.

    Both have shape (mesh[0], mesh[1]), in 1/Å.
    """
    first = mode_numbers(mesh[0])[:, None, None]
    second = mode_numbers(mesh[1])[:, None]
    wave_vectors = first * reciprocal[0] + second * reciprocal[1]
    k_normal = wave_vectors @ normal
    k_plane_squared = (wave_vectors**2).sum(axis=2) - k_normal**2
    return k_normal, np.sqrt(k_plane_squared.clip(0))


def _phases_at_middle(mesh: list[int]) -> Array:
    """(−1)^(i + j), which is the value of the wave (i, j) at the middle of the plane."""
    return (-1.0) ** np.add.outer(mode_numbers(mesh[0]), mode_numbers(mesh[1])).round()


def _ring_means_of_waves(k_plane: Array, radii: tuple[float, float], area: float) -> Array:
    """The mean over a ring of each wave that is 1 at the ring's centre. `area` is that of the whole plane."""
    inner, outer = radii
    inner_area = min(np.pi * inner**2, area)
    outer_area = min(np.pi * outer**2, area)
    return (_disc_integrals(k_plane, outer) - _disc_integrals(k_plane, inner)) / (outer_area - inner_area)


def _disc_integrals(k_plane: Array, radius: float) -> Array:
    """The integral 2πR J₁(kR)/k of each wave over a disc of radius R, whose mean there is thus 2J₁(kR)/kR.

    An infinite radius stands for the whole plane, over which a wave adds up to zero. An infinite k also gives zero.
    """
    if radius == np.inf:
        return np.zeros_like(k_plane)
    bessel = scipy.special.j1(np.nan_to_num(k_plane, posinf=0) * radius)
    return 2 * np.pi * radius * bessel / k_plane


def _cells_in_period(fractions: Array, gap: float) -> int:
    """How many cells along an open axis hold the cell itself, all charges, and a gap of `gap` cells."""
    return math.ceil(fractions.max(initial=1) - fractions.min(initial=0) + gap)


def _values_on_planes(coefficients: Array, modes: Array, count: int, cells: int) -> Array:
    """Sum Fourier series with a period of `cells` cells on the `count` planes of the first cell.

    `coefficients` has shape (series, modes), and the result (series, count). Each mode counts twice, for its mirror
    image. A mode that is too short for the planes is added to the one that it equals on them.
    """
    folded = np.zeros((count * cells, len(coefficients)), complex)
    np.add.at(folded, modes % len(folded), coefficients.T)
    return 2 * scipy.fft.ifft(folded, axis=0, norm="forward").real[:count].T
