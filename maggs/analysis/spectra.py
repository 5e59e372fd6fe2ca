"""Sums a frame's potential, charge density and field as Fourier spectra.

A frame is transformed on a mesh that resolves its Gaussians, and each mode is added to the one that
it equals on the map's nodes. So node values do not depend on the map's spacing. The sums are linear:
a frame costs one forward transform, and the inverse ones wait for the end.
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
_ORDER = 8
_MESH_SPACING = 0.75  # in standard deviations, at most
_LARGEST_WAVE_NUMBER = 4.3  # in inverse standard deviations


class _Filter(NamedTuple):
    """What turns the spectrum of spline charges into the potential of Gaussians."""

    reciprocal: Array
    modes: tuple[Array, ...]
    factors: tuple[Array, ...]  # undo the splines
    smearing: float
    scale: float
    truncation: float  # the distance at which Coulomb's law ends, for a cluster; zero for none


@lru_cache(maxsize=32)
def undo_spline(count: int) -> Array:
    return 1 / spline_transform(_ORDER, 2 * np.pi * np.fft.fftfreq(count))


def charge_spectrum(fractions: Array, charges: Array, widths: Array) -> tuple[list[int], Array]:
    """On a mesh for a cell that is so many standard deviations wide. It is of splines, until they are undone."""
    counts = np.ceil(widths / _MESH_SPACING).clip(_ORDER)
    check_grid_fits(counts.tolist(), 24, "use a wider smearing")
    mesh = [scipy.fft.next_fast_len(int(n), real=True) for n in counts]
    return mesh, forward_fft(spread(fractions, charges, mesh, _ORDER, np.float32))


def add_frame(
    fractions: Array, charges: Array, cell: Array, smearing: float, truncation: float, spectra: Array
) -> float:
    """Add to `spectra`, of shape (*map shape, QUANTITIES), and return the energy. Both are in Gaussian units."""
    mesh, charge = charge_spectrum(fractions, charges, cell_lengths(cell) / smearing)
    reciprocal, volume = reciprocal_cell(cell), cell_volume(cell)
    modes, factors = (tuple(mode_numbers(n).round().astype(int) for n in mesh), tuple(undo_spline(n) for n in mesh))
    energies = np.zeros(len(spectra))
    arguments = (
        _Filter(reciprocal, modes, factors, smearing, 4 * np.pi / volume, truncation),
        charge,
        spectra.view(float),
        energies,
    )
    run_threaded(_accumulate, len(spectra), 5 * charge.size, *arguments)
    net = float(charges.sum())
    level = 2 * np.pi * truncation**2 * net / volume
    spectra[0, 0, 0, :2] += level, net / volume
    return float(energies.sum()) * volume + 0.5 * net * level


def values_on_nodes(spectra: Array) -> list[Array]:
    """Each quantity on the map's nodes."""
    return [scipy.fft.ifftn(spectra[..., quantity], norm="forward").real.copy() for quantity in range(QUANTITIES)]


@kernel
def _accumulate(start: int, stop: int, by: _Filter, charge: Array, spectra: Array, energies: Array) -> None:
    """`spectra` holds real and imaginary parts in turn. Modes with k > 0 count twice, for their mirror images."""
    reciprocal, modes, factors, smearing, scale, truncation = by
    nx, ny, nz, _ = spectra.shape
    sx, sy, sz = reciprocal[2, 0], reciprocal[2, 1], reciprocal[2, 2]
    step, decay = sx * sx + sy * sy + sz * sz, 0.5 * smearing**2
    narrowing = math.exp(-2 * decay * step)
    for i in range(charge.shape[0]):
        plane = modes[0][i] % nx
        for j in range(charge.shape[1] if start <= plane < stop else 0):
            x0, y0, z0 = times(modes[0][i], modes[1][j], 0, reciprocal)
            # The stretch of this row that lies within the largest wave number.
            middle = -(x0 * sx + y0 * sy + z0 * sz) / step
            least = x0 * x0 + y0 * y0 + z0 * z0 - middle * middle * step
            half_squared = ((_LARGEST_WAVE_NUMBER / smearing) ** 2 - least) / step
            if half_squared < 0:
                continue
            first = max(math.ceil(middle - math.sqrt(half_squared)), 0)
            last = min(math.floor(middle + math.sqrt(half_squared)), (len(modes[2]) - 1) // 2)
            # Along a row the Gaussian follows from a recurrence, which saves an exponential a mode.
            weight = scale * factors[0][i] * factors[1][j] * math.exp(-decay * (least + step * (first - middle) ** 2))
            ratio = math.exp(-decay * step * (2 * (first - middle) + 1))
            row, energy = spectra[plane, modes[1][j] % ny], 0.0
            for k in range(first, last + 1):
                x, y, z = x0 + k * sx, y0 + k * sy, z0 + k * sz
                square, copies = x * x + y * y + z * z, 2.0 if k else 1.0
                gain = copies * weight * factors[2][k] / square if square > 0 else 0.0
                weight, ratio = weight * ratio, ratio * narrowing
                real, imaginary, source = (
                    gain * charge[i, j, k].real,
                    gain * charge[i, j, k].imag,
                    square / (4 * np.pi),
                )
                sums, kept = (
                    row[k if k < nz else k % nz],
                    1 - math.cos(math.sqrt(square) * truncation) if truncation else 1.0,
                )
                for quantity, factor in enumerate((kept, source)):
                    sums[2 * quantity] += real * factor
                    sums[2 * quantity + 1] += imaginary * factor
                for axis, wave in enumerate((kept * x, kept * y, kept * z)):
                    sums[4 + 2 * axis] += imaginary * wave
                    sums[5 + 2 * axis] -= real * wave
                energy += 0.5 / copies * kept * source * (real * real + imaginary * imaginary)
            energies[plane] += energy
