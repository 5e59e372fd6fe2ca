"""The mean potential and density of Gaussian charges over planes, discs and spheres, in Gaussian units."""

import math

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from maggs._runtime import check_grid_fits, kernel
from maggs._types import Array
from maggs.analysis.spectra import charge_spectrum, undo_spline
from maggs.lattice import cell_heights, cell_lengths, cell_volume
from maggs.particles import mode_numbers, reciprocal_cell

BINS_PER_SIGMA = 32  # charges are shared between two bins, which then costs 1e-4 of the density
TAIL = 6.0  # standard deviations
_LEAST_RIM = 1.0  # Å: the standard deviation that blurs a disc's edge


def slab_gap(plane: Array, smearing: float) -> float:
    """The vacuum over which the slowest wave along a slab falls to a thousandth."""
    return float(cell_lengths(plane).max()) * math.log(1000) / (2 * math.pi) + 2 * TAIL * smearing


def isolation(depths: Array, charges: Array, period: float, area: float, smearing: float) -> Polynomial:
    """What turns the planar mean of a periodic potential into that of one slab, within a period of every charge.

    Each sheet's potential −2π|z|/A differs from its periodic one, with a background, by −2π(z² + L²/6)/AL.
    """
    net, dipole, second = (float((charges * depths**power).sum()) for power in range(3))
    constant = second + net * (smearing**2 + period**2 / 6)
    return -2 * np.pi / (area * period) * Polynomial([constant, -2 * dipole, net])


def plane_means(
    fractions: Array, charges: Array, cell: Array, axis: int, is_periodic: bool, smearing: float, count: int
) -> Array:
    """Rows of the potential and the density on `count` planes across a cell vector. The potential's mean is zero."""
    height, fractions = cell_heights(cell)[axis], fractions[:, axis]
    area, repeats = cell_volume(cell) / height, 1 if is_periodic else _repeats(fractions, 2 * TAIL * smearing / height)
    period = repeats * height
    check_grid_fits([BINS_PER_SIGMA * period / smearing + count * repeats], 48, "use a wider smearing and spacing")
    bins = np.zeros(scipy.fft.next_fast_len(int(BINS_PER_SIGMA * period / smearing) + 8, real=True))
    share_out(fractions * (len(bins) / repeats), charges, bins)
    modes = np.arange(1, int(TAIL * period / (2 * np.pi * smearing)) + 2)
    waves = 2 * np.pi * modes / period
    density = scipy.fft.rfft(bins)[modes] * np.exp(-0.5 * (smearing * waves) ** 2) / np.sinc(modes / len(bins)) ** 2
    means = _on_planes(np.stack([4 * np.pi * density / waves**2, density]), modes, count, repeats) / (area * period)
    means[1] += charges.sum() / (area * period)
    if not is_periodic:
        means[0] += isolation(fractions * height, charges, period, area, smearing)(np.arange(count) * height / count)
        means[0] -= means[0].mean()
    return means


def ring_excess(
    fractions: Array,
    charges: Array,
    cell: Array,
    axis: int,
    is_periodic: bool,
    smearing: float,
    count: int,
    radii: tuple[float, float],
) -> Array:
    """What the means between two radii from the middle of each plane exceed `plane_means` by.

    Over a disc of radius R, a wave k along the plane has the mean 2J₁(kR)/kR times its value at the centre.
    """
    order, rim = np.roll(np.arange(3), 2 - axis), max(smearing, _LEAST_RIM)
    fractions, cell = fractions[:, order], cell[order]
    height = cell_heights(cell)[2]
    repeats = 1 if is_periodic else _repeats(fractions[:, 2], slab_gap(cell[:2], smearing) / height)
    area, stretch = cell_volume(cell) / height, np.array([1, 1, repeats])
    cell, normal = cell * stretch[:, None], np.cross(*cell[:2]) / area
    mesh, spectrum = charge_spectrum(
        np.ascontiguousarray(fractions / stretch % 1), charges, cell_lengths(cell) / (rim, rim, smearing)
    )
    first, second, third = mode_numbers(mesh[0]), mode_numbers(mesh[1]), np.arange((mesh[2] + 1) // 2)
    reciprocal = reciprocal_cell(cell)
    waves = first[:, None, None] * reciprocal[0] + second[:, None] * reciprocal[1]
    across = waves @ normal
    along = np.sqrt(((waves**2).sum(axis=2) - across**2).clip(0))
    along[0, 0] = np.inf  # the whole plane's mean is not part of the excess
    discs = [
        2 * np.pi * r * scipy.special.j1(np.nan_to_num(along, posinf=0) * r) / along if r < np.inf else 0.0
        for r in radii
    ]
    inner, outer = (min(np.pi * radius**2, area) for radius in radii)
    weights = (discs[1] - discs[0]) / (outer - inner) * np.exp(-0.5 * (rim * along) ** 2)
    weights *= np.outer(undo_spline(mesh[0]), undo_spline(mesh[1])) * (-1.0) ** np.add.outer(first, second).round()
    lines = np.zeros((2, len(third)), complex)
    for row, kept in enumerate(rim * along < TAIL - 1):
        normal_squares = (across[row, kept, None] + third * (reciprocal[2] @ normal)) ** 2
        density = (
            weights[row, kept, None] * np.exp(-0.5 * smearing**2 * normal_squares) * spectrum[row, kept, : len(third)]
        )
        lines[0] += 4 * np.pi * (density / (normal_squares + along[row, kept, None] ** 2)).sum(axis=0)
        lines[1] += density.sum(axis=0)
    lines *= undo_spline(mesh[2])[third] * np.where(third, 1, 0.5) / cell_volume(cell)
    return _on_planes(lines, third, count, repeats)


def distances_from_middle(fractions: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """Of each atom's images within `reach`, and of some beyond; and which atom each is."""
    atoms, offsets, limits = np.arange(len(fractions)), fractions - 0.5, reach / cell_heights(cell)
    for axis in np.flatnonzero(pbc):
        offsets[:, axis] -= np.round(offsets[:, axis])
        turns = np.arange(-math.ceil(limits[axis] - 0.5), math.ceil(limits[axis] - 0.5) + 1)
        which, turn = np.nonzero(np.abs(offsets[:, axis, None] + turns) <= limits[axis])
        atoms, offsets = atoms[which], offsets[which] + np.outer(turns[turn], np.eye(3)[axis])
    return cell_lengths(offsets @ cell), atoms


def shell_kernels(radii: Array, distances: Array, smearing: float) -> Array:
    """The potential and the density of a Gaussian at each distance, as means over spheres of these radii.

    The potential is [F(r + a) − F(r − a)]/2ra, where F′(x) = erf(x/σ√2).
    """
    r, a = np.maximum(radii, 1e-3 * smearing), np.maximum(distances, 1e-3 * smearing)[:, None]

    def gaussian(x: Array) -> Array:
        return np.exp(-0.5 * (x / smearing) ** 2) / (math.sqrt(2 * math.pi) * smearing)

    def integral(x: Array) -> Array:
        return x * scipy.special.erf(x / (math.sqrt(2) * smearing)) + 2 * smearing**2 * gaussian(x)

    return np.stack([integral(r + a) - integral(r - a), (gaussian(r - a) - gaussian(r + a)) / (2 * np.pi)]) / (
        2 * r * a
    )


def _repeats(fractions: Array, gap: float) -> int:
    """How many cells hold the region, the charges and a gap."""
    return math.ceil(fractions.max(initial=1) - fractions.min(initial=0) + gap)


def _on_planes(lines: Array, modes: Array, count: int, repeats: int) -> Array:
    """Each mode counts twice, for its mirror image, and adds to the one that it equals on the planes."""
    folded = np.zeros((count * repeats, len(lines)), complex)
    np.add.at(folded, modes % len(folded), lines.T)
    return 2 * scipy.fft.ifft(folded, axis=0, norm="forward").real[:count].T


@kernel
def share_out(places: Array, charges: Array, bins: Array) -> None:
    """Add each charge to the two bins beside its place, round a ring."""
    for atom in range(len(places)):
        below = math.floor(places[atom])
        upper, own = charges[atom] * (places[atom] - below), below % len(bins)
        bins[own] += charges[atom] - upper
        bins[own + 1 if own + 1 < len(bins) else 0] += upper
