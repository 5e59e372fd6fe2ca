"""Sums the potential, charge density and field of Gaussian charges over frames, as Fourier spectra.

A frame is transformed on a mesh that resolves its Gaussians, and each mode is added to the one that it equals on the
map's nodes. So node values do not depend on the map's spacing. The sums are linear: a frame costs one forward
transform, and the inverse ones wait for the end.

In Gaussian units (Å and e), with the structure factor S(k) = Σ q exp(−ik·r) and the cell's volume V, the modes are

    ρ(k) = S(k) exp(−σ²k²/2) / V,    φ(k) = 4πρ(k) / k²,    E(k) = −ik φ(k).

If Coulomb's law is cut off at a distance R, as for a cluster, φ(k) gets the factor 1 − cos(kR).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from maggs._runtime import check_grid_fits, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, times
from maggs.particles import mode_numbers, reciprocal_cell, spline_transform, spread
from maggs.solvers import forward_fft

QUANTITIES = 5  # potential, charge density, and the field's three components
_SPLINE_ORDER = 8
_MESH_SPACING = 0.75  # in standard deviations, at most
_LARGEST_WAVE_NUMBER = 4.3  # in inverse standard deviations
_BYTES_PER_MESH_NODE = 24
_WORK_PER_MODE = 5  # for the choice of how many threads to use


class _GaussianFilter(NamedTuple):
    """What turns the spectrum of charges that were spread as splines into the potential of Gaussians."""

    reciprocal: Array  # (3, 3), the reciprocal cell's vectors as rows, with their 2π, in 1/Å
    modes: tuple[Array, ...]  # for each axis of the mesh, the signed whole number of each mode
    deconvolutions: tuple[Array, ...]  # for each axis of the mesh, the factors that undo the splines
    smearing: float  # σ, in Å
    scale: float  # 4π / V, in 1/Å³
    cutoff: float  # the distance in Å at which Coulomb's law ends, for a cluster; zero for none


@lru_cache(maxsize=32)
def spline_deconvolution(count: int) -> Array:
    """The factor that undoes the spreading by splines, for each mode along an axis of `count` mesh nodes."""
    return 1 / spline_transform(_SPLINE_ORDER, 2 * np.pi * np.fft.fftfreq(count))


def charge_spectrum(fractions: Array, charges: Array, widths: Array) -> tuple[list[int], Array]:
    """Spread the charges on a mesh as splines, and return the mesh's shape and its real-to-complex transform.

    `fractions` has shape (atoms, 3), and lies within the cell. `widths` holds the lengths of the three cell vectors
    in standard deviations. The transform becomes the structure factor once `spline_deconvolution` is applied.
    """
    least_counts = np.ceil(widths / _MESH_SPACING).clip(_SPLINE_ORDER)
    check_grid_fits(least_counts.tolist(), _BYTES_PER_MESH_NODE, "use a wider smearing")
    mesh = [scipy.fft.next_fast_len(int(count), real=True) for count in least_counts]
    return mesh, forward_fft(spread(fractions, charges, mesh, _SPLINE_ORDER, np.float32))


def add_frame(fractions: Array, charges: Array, cell: Array, smearing: float, cutoff: float, spectra: Array) -> float:
    """Add one frame's modes to `spectra`, of shape (*map shape, QUANTITIES), and return its energy in e²/Å.

    `fractions` has shape (atoms, 3), and lies within the cell. A `cutoff` of zero leaves Coulomb's law whole.
    """
    mesh, spectrum = charge_spectrum(fractions, charges, cell_lengths(cell) / smearing)
    volume = cell_volume(cell)
    gaussian_filter = _GaussianFilter(
        reciprocal=reciprocal_cell(cell),
        modes=tuple(mode_numbers(count).round().astype(int) for count in mesh),
        deconvolutions=tuple(spline_deconvolution(count) for count in mesh),
        smearing=smearing,
        scale=4 * np.pi / volume,
        cutoff=cutoff,
    )
    plane_count = len(spectra)
    energy_densities = np.zeros(plane_count)
    work = _WORK_PER_MODE * spectrum.size
    run_threaded(_add_modes, plane_count, work, gaussian_filter, spectrum, spectra.view(float), energy_densities)

    # The kernel leaves out k = 0, where 4π(1 − cos kR)/k² tends to 2πR². Without a cutoff the mean potential is zero.
    net_charge = float(charges.sum())
    mean_potential = 2 * np.pi * cutoff**2 * net_charge / volume
    spectra[0, 0, 0, 0] += mean_potential
    spectra[0, 0, 0, 1] += net_charge / volume
    return float(energy_densities.sum()) * volume + 0.5 * net_charge * mean_potential


def values_on_nodes(spectra: Array) -> list[Array]:
    """Transform the spectra back, and return each of the `QUANTITIES` on the map's nodes."""
    return [scipy.fft.ifftn(spectra[..., quantity], norm="forward").real.copy() for quantity in range(QUANTITIES)]


@kernel
def _add_modes(
    start: int, stop: int, gaussian_filter: _GaussianFilter, spectrum: Array, spectra: Array, energy_densities: Array
) -> None:
    """Add the modes of the mesh's `spectrum` that fall on the planes start <= plane < stop of `spectra`.

    The last axis of `spectra` holds the real and the imaginary part of each quantity in turn. `energy_densities` gets
    each plane's share of the energy over the volume. The mesh's mode (i, j, k) counts twice if k > 0, for its mirror
    image, which a real-to-complex transform leaves out.
    """
    reciprocal, modes, deconvolutions, smearing, scale, cutoff = gaussian_filter
    nx, ny, nz, _ = spectra.shape
    # Along a row of the mesh, each mode adds this step to the wave vector.
    step_x = reciprocal[2, 0]
    step_y = reciprocal[2, 1]
    step_z = reciprocal[2, 2]
    step_squared = step_x * step_x + step_y * step_y + step_z * step_z
    decay = 0.5 * smearing**2
    ratio_change = math.exp(-2 * decay * step_squared)
    for i in range(spectrum.shape[0]):
        plane = modes[0][i] % nx
        if not start <= plane < stop:
            continue
        for j in range(spectrum.shape[1]):
            x0, y0, z0 = times(modes[0][i], modes[1][j], 0, reciprocal)
            # In this row the wave vector's square is least_squared + step_squared (k − middle)². Find the stretch of
            # k in which it is within the largest wave number.
            middle = -(x0 * step_x + y0 * step_y + z0 * step_z) / step_squared
            least_squared = x0 * x0 + y0 * y0 + z0 * z0 - middle * middle * step_squared
            half_width_squared = ((_LARGEST_WAVE_NUMBER / smearing) ** 2 - least_squared) / step_squared
            if half_width_squared < 0:
                continue
            half_width = math.sqrt(half_width_squared)
            first = max(math.ceil(middle - half_width), 0)
            last = min(math.floor(middle + half_width), (len(modes[2]) - 1) // 2)

            # Along a row the Gaussian follows from a recurrence, which saves an exponential a mode. `ratio` is that
            # of the next mode's Gaussian to this one's.
            first_gaussian = math.exp(-decay * (least_squared + step_squared * (first - middle) ** 2))
            weight = scale * deconvolutions[0][i] * deconvolutions[1][j] * first_gaussian
            ratio = math.exp(-decay * step_squared * (2 * (first - middle) + 1))
            row = spectra[plane, modes[1][j] % ny]
            energy = 0.0
            for k in range(first, last + 1):
                x = x0 + k * step_x
                y = y0 + k * step_y
                z = z0 + k * step_z
                wave_squared = x * x + y * y + z * z
                copies = 2.0 if k else 1.0
                gain = copies * weight * deconvolutions[2][k] / wave_squared if wave_squared > 0 else 0.0
                weight = weight * ratio
                ratio = ratio * ratio_change

                # The potential's mode, before any cutoff. All quantities are multiples of it.
                real = gain * spectrum[i, j, k].real
                imaginary = gain * spectrum[i, j, k].imag
                to_density = wave_squared / (4 * np.pi)
                cutoff_factor = 1 - math.cos(math.sqrt(wave_squared) * cutoff) if cutoff else 1.0
                sums = row[k if k < nz else k % nz]
                for quantity, factor in enumerate((cutoff_factor, to_density)):
                    sums[2 * quantity] += real * factor
                    sums[2 * quantity + 1] += imaginary * factor
                for axis, wave in enumerate((cutoff_factor * x, cutoff_factor * y, cutoff_factor * z)):
                    sums[4 + 2 * axis] += imaginary * wave
                    sums[5 + 2 * axis] -= real * wave
                energy += 0.5 / copies * cutoff_factor * to_density * (real * real + imaginary * imaginary)
            energy_densities[plane] += energy
