"""The wave vectors of a mesh, and the smooth part of Coulomb's law on them.

That law is 4π S(k) / k², where S is the spectrum of `split.py`. Arrays by wave vector have the shape
(nx, ny, nz // 2 + 1), as a real FFT gives it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array, FloatType, Point
from maggs.lattice import cell_volume, times
from maggs.particles.mesh.windows import MeshWindow, aliases
from maggs.particles.split import prolate_split


class MeshSettings(NamedTuple):
    """What a mesh is made for: the fields of `EwaldParameters`, and one more."""

    cutoff: float  # Å
    bandwidth: float  # of the split, in units of 1 / cutoff
    window: MeshWindow
    shape: tuple[int, int, int]
    dtype: FloatType
    truncation: float  # Å: the distance at which Coulomb's law is cut off for an open cluster, or zero for none


class Modes(NamedTuple):
    """The wave vectors of a mesh, and the smooth part's spectrum on them."""

    reciprocal: Array  # (3, 3) in 1/Å, as from `reciprocal_cell`
    numbers: tuple[Array, ...]  # as from `mode_numbers`, along each axis
    spectrum: Array  # (pieces, 4), as in `Split`
    pieces_per_wave_number: float  # Å: how many pieces of that table make up 1/Å


def modes_of(cell: Array, settings: MeshSettings) -> Modes:
    """Return the modes of a mesh in this cell."""
    split = prolate_split(settings.bandwidth)
    numbers = tuple(mode_numbers(count) for count in settings.shape)
    pieces_per_wave_number = len(split.spectrum) * settings.cutoff / split.end
    return Modes(reciprocal_cell(cell), numbers, split.spectrum, pieces_per_wave_number)


def mode_numbers(count: int) -> Array:
    """Return the mode numbers of an FFT of `count` points, as floats in its order: 0, 1, 2, ..., −2, −1."""
    return np.fft.fftfreq(count, 1 / count)


def reciprocal_cell(cell: Array) -> Array:
    """Return the reciprocal vectors as rows, with the factor 2π. Mode numbers times this matrix give a wave vector."""
    return np.ascontiguousarray(2 * np.pi * np.linalg.inv(cell).T)


def influence_function(cell: Array, settings: MeshSettings, factors: tuple[Array, ...]) -> Array:
    """Return what turns the spectrum of the node charges into that of the potential.

    It is 4π S(k) / k² over the volume of a node, times the `factors` from `window_correction` along each axis. A
    Coulomb law that is cut off at the distance R has the further factor 1 − cos kR.
    """
    nx, ny, nz = settings.shape
    influence = np.empty((nx, ny, nz // 2 + 1), settings.dtype)
    modes = modes_of(cell, settings)
    scale = 4 * np.pi * math.prod(settings.shape) / cell_volume(cell)
    run_threaded(_fill_influence, nx, 8 * influence.size, modes, factors, scale, settings.truncation, influence)
    # This is the limit of (1 − cos kR) / k². Without a truncation it is zero, for a neutralising background.
    influence[0, 0, 0] = 0.5 * scale * settings.truncation**2
    return influence


def mesh_virial(cell: Array, settings: MeshSettings, charge_spectrum: Array, potential_spectrum: Array) -> Array:
    """Return the derivative of the mesh's energy by strain, (3, 3).

    A mode of energy E adds E ((2 − d ln S / d ln k) k ⊗ k / k² − 1), through its wave vector and the cell's volume.
    """
    nx = settings.shape[0]
    by_plane = np.zeros((nx, 3, 3))
    work = 5 * potential_spectrum.size
    run_threaded(_add_virials, nx, work, modes_of(cell, settings), charge_spectrum, potential_spectrum, by_plane)
    return by_plane.sum(axis=0) / math.prod(settings.shape)


@lru_cache(maxsize=16)
def window_correction(window: MeshWindow, count: int) -> Array:
    """Return the factor (count,) that undoes the window twice along one axis, for spreading and for interpolation.

    For the window's transform W, it is W² / (Σ W² over the aliases)². That gives the least mean square error in the
    energy (Hockney and Eastwood).
    """
    squares = aliases(window, np.fft.fftfreq(count)) ** 2
    own_square = squares[len(squares) // 2]
    return own_square / squares.sum(axis=0) ** 2


@inlined
def _wave_vector(modes: Modes, i: int, j: int, k: int) -> Point:
    """Return the wave vector of entry (i, j, k). The last axis has no negative modes, so k is its own number."""
    return times(modes.numbers[0][i], modes.numbers[1][j], k, modes.reciprocal)


@inlined
def _spectrum_at(modes: Modes, square: float) -> tuple[float, float]:
    """Return S and d ln S / d ln k for this k². Both are zero at k = 0, and beyond the end of the table."""
    place = math.sqrt(square) * modes.pieces_per_wave_number
    if not 0 < place < len(modes.spectrum):
        return 0.0, 0.0
    piece = int(place)
    cubic = modes.spectrum[piece]
    t = place - piece
    value = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
    slope = (3 * cubic[0] * t + 2 * cubic[1]) * t + cubic[2]
    return value, place * slope / (value or 1.0)


@kernel
def _fill_influence(
    start: int, stop: int, modes: Modes, factors: tuple[Array, ...], scale: float, truncation: float, influence: Array
) -> None:
    for i in range(start, stop):
        for j in range(influence.shape[1]):
            row_scale = scale * factors[0][i] * factors[1][j]
            for k in range(influence.shape[2]):
                x, y, z = _wave_vector(modes, i, j, k)
                square = x * x + y * y + z * z
                value, _ = _spectrum_at(modes, square)
                if value and truncation:
                    value *= 1 - math.cos(math.sqrt(square) * truncation)
                influence[i, j, k] = row_scale * factors[2][k] * value / square if value else 0.0


@kernel
def _add_virials(start: int, stop: int, modes: Modes, charge: Array, potential: Array, virials: Array) -> None:
    """Add each plane's part of `mesh_virial`, times the number of nodes, to `virials` (nx, 3, 3)."""
    for i in range(start, stop):
        for j in range(charge.shape[1]):
            for k in range(charge.shape[2]):
                wave = _wave_vector(modes, i, j, k)
                square = wave[0] ** 2 + wave[1] ** 2 + wave[2] ** 2
                value, log_slope = _spectrum_at(modes, square)
                if value:
                    # A real FFT leaves out the mirror image of most modes, and those count twice.
                    is_mirrored = 0 < 2 * k < len(modes.numbers[2])
                    weight = 1.0 if is_mirrored else 0.5
                    energy = weight * (charge[i, j, k].conjugate() * potential[i, j, k]).real
                    for a in range(3):
                        virials[i, a, a] -= energy
                        for b in range(3):
                            virials[i, a, b] += energy * (2 - log_slope) / square * wave[a] * wave[b]
