"""The wave vectors of a mesh, and the smooth part of Coulomb's law on them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array, FloatType, Point
from maggs.lattice import times
from maggs.particles.mesh.windows import Window, aliases
from maggs.particles.split import prolate_split


class MeshSettings(NamedTuple):
    cutoff: float
    bandwidth: float
    window: Window
    shape: tuple[int, int, int]
    dtype: FloatType
    truncation: float  # the distance at which Coulomb's law is cut off, for an open cluster; zero for none


class Modes(NamedTuple):
    """The wave vectors of a mesh, and the smooth part's spectrum on them."""

    reciprocal: Array
    numbers: tuple[Array, ...]  # along each axis
    spectrum: Array  # as in `Split`
    pieces: float  # of that table, for a unit of wave number


def modes_of(cell: Array, settings: MeshSettings) -> Modes:
    split, numbers = prolate_split(settings.bandwidth), tuple(mode_numbers(n) for n in settings.shape)
    return Modes(reciprocal_cell(cell), numbers, split.spectrum, len(split.spectrum) * settings.cutoff / split.end)


def mode_numbers(count: int) -> Array:
    return np.fft.fftfreq(count, 1 / count)


def reciprocal_cell(cell: Array) -> Array:
    return np.ascontiguousarray(2 * np.pi * np.linalg.inv(cell).T)


@lru_cache(maxsize=16)
def optimal_factor(window: Window, count: int) -> Array:
    """Undoes the window twice, with the least mean square error in the energy (Hockney and Eastwood)."""
    squares = aliases(window, np.fft.fftfreq(count)) ** 2
    return squares[len(squares) // 2] / squares.sum(axis=0) ** 2


@inlined
def _wave_vector(modes: Modes, i: int, j: int, k: int) -> Point:
    return times(modes.numbers[0][i], modes.numbers[1][j], k, modes.reciprocal)


@inlined
def _spectrum_at(modes: Modes, square: float) -> tuple[float, float]:
    """For this k²: the value, and the derivative of its logarithm by that of k. Zero at k = 0 and beyond the band."""
    place = math.sqrt(square) * modes.pieces
    if not 0 < place < len(modes.spectrum):
        return 0.0, 0.0
    cubic, t = modes.spectrum[int(place)], place - int(place)
    value = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
    return value, place * ((3 * cubic[0] * t + 2 * cubic[1]) * t + cubic[2]) / (value or 1.0)


@kernel
def fill_influence(
    start: int, stop: int, modes: Modes, factors: tuple[Array, ...], scale: float, truncation: float, influence: Array
) -> None:
    for i in range(start, stop):
        for j in range(influence.shape[1]):
            row_scale = scale * factors[0][i] * factors[1][j]
            for k in range(influence.shape[2]):
                x, y, z = _wave_vector(modes, i, j, k)
                square = x * x + y * y + z * z
                value = _spectrum_at(modes, square)[0]
                if value and truncation:
                    value *= 1 - math.cos(math.sqrt(square) * truncation)
                influence[i, j, k] = row_scale * factors[2][k] * value / square if value else 0.0


@kernel
def add_virials(start: int, stop: int, modes: Modes, charge: Array, potential: Array, virials: Array) -> None:
    for i in range(start, stop):
        for j in range(charge.shape[1]):
            for k in range(charge.shape[2]):
                wave = _wave_vector(modes, i, j, k)
                square = wave[0] ** 2 + wave[1] ** 2 + wave[2] ** 2
                value, log_slope = _spectrum_at(modes, square)
                if value:
                    mirrored = 0 < 2 * k < len(modes.numbers[2])
                    energy = (1.0 if mirrored else 0.5) * (charge[i, j, k].conjugate() * potential[i, j, k]).real
                    for a in range(3):
                        virials[i, a, a] -= energy
                        for b in range(3):
                            virials[i, a, b] += energy * (2 - log_slope) / square * wave[a] * wave[b]
