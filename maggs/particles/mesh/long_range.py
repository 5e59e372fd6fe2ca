"""The long-range part of an Ewald sum, on a mesh, in Gaussian units.

The energy is ½ Σ G |q̂|² for the influence function G. Filtering the charge by √(G λ), where λ is the
symbol of the 7-point operator, makes that the minimum of the lattice energy, so any minimiser finds it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array, FloatType, Matrix, Point
from maggs.lattice import Grid, cell_lengths, cell_volume, is_orthorhombic, network_of, times
from maggs.particles.mesh.splines import interpolate, spread
from maggs.particles.mesh.windows import Window, aliases, window_spline
from maggs.particles.pairs import NeighbourList
from maggs.particles.split import prolate_split
from maggs.solvers import Solution, forward_fft, inverse_fft, laplacian_symbol, minimize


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


def _modes(cell: Array, settings: MeshSettings) -> Modes:
    split, numbers = prolate_split(settings.bandwidth), tuple(mode_numbers(n) for n in settings.shape)
    return Modes(reciprocal_cell(cell), numbers, split.spectrum, len(split.spectrum) * settings.cutoff / split.end)


def mode_numbers(count: int) -> Array:
    return np.fft.fftfreq(count, 1 / count)


def _influence_function(cell: Array, settings: MeshSettings, factors: Sequence[Array]) -> Array:
    """What turns the spectrum of node charges into that of the potential. `factors` undo the splines."""
    *_, shape, dtype, truncation = settings
    influence = np.empty((shape[0], shape[1], shape[2] // 2 + 1), dtype)
    scale = 4 * np.pi * math.prod(shape) / cell_volume(cell)
    arguments = (_modes(cell, settings), tuple(factors), scale, truncation, influence)
    run_threaded(_fill_influence, shape[0], 8 * influence.size, *arguments)
    influence[0, 0, 0] = 0.5 * scale * truncation**2
    return influence


class Mesh:
    """Keeps the influence function while the cell stays, and the last solution for a warm start."""

    def __init__(self, parameters: MeshSettings, method: str, tol: float) -> None:
        self._parameters, self._method, self._tol = parameters, method, tol
        self._factors = [_optimal_factor(parameters.window, n) for n in parameters.shape]
        self._cell = np.zeros((3, 3))
        self._influence = self._node_charges = np.empty(0)
        self._solution: Solution | None = None

    def work(self, count: int) -> float:
        """Roughly, in ns."""
        _, _, window, shape, dtype, _ = self._parameters
        per_node = 10 if self._method == "fft" else 1000
        return (2.2 * count * window.nodes**2 + per_node * math.prod(shape)) * np.dtype(dtype).itemsize / 4

    def solve(self, atoms: NeighbourList, cell: Array, permittivity: float, virial: Array | None) -> None:
        """Add to the `virial`. `permittivity`, in the paper's units, only scales the lattice solution."""
        _, _, window, shape, dtype, _ = self._parameters
        spline = window_spline(window, dtype is np.float32)
        if not np.array_equal(cell, self._cell):
            self._influence = _influence_function(cell, self._parameters, self._factors)
            self._cell, self._to_cartesian = cell.copy(), tuple(map(tuple, np.linalg.inv(cell).T.tolist()))
        self._node_charges = spread(atoms.fractions, atoms.charges, shape, spline, dtype)
        spectrum = forward_fft(self._node_charges)
        charge = None if virial is None and self._method == "fft" else spectrum.copy()
        if self._method == "fft":
            spectrum *= self._influence
        else:
            spectrum = self._potential_from_lattice(spectrum, permittivity)
        if virial is not None:
            virials = np.zeros((shape[0], 3, 3))
            run_threaded(
                _virial, shape[0], 5 * spectrum.size, _modes(cell, self._parameters), charge, spectrum, virials
            )
            virial += virials.sum(axis=0) / math.prod(shape)
        self._at_atoms = interpolate(inverse_fft(spectrum, shape), atoms.fractions, spline)

    def add_totals(self, order: Array, near: Array, level: float, values: Array) -> None:
        """Add to each atom, in its own place: the last potential and field, its `near` pairs' and a `level`."""
        run_threaded(
            _add_totals, len(order), 4 * len(order), self._at_atoms, self._to_cartesian, near, level, order, values
        )

    def solution(self, permittivity: float) -> Solution:
        """The lattice solution for the last charges."""
        if self._solution is not None:
            return self._solution
        return self._minimize(forward_fft(self._node_charges.astype(float)), permittivity)[0]

    def _minimize(self, charge: Array, permittivity: float) -> tuple[Solution, Array]:
        if not is_orthorhombic(self._cell):
            angles = "the lattice needs an orthorhombic cell, got a skewed one"
            raise ValueError(f"{angles}; method='fft' gives energies and forces in any cell")
        grid = Grid(self._parameters.shape, cell_lengths(self._cell))
        root = np.sqrt(self._influence.clip(0) * laplacian_symbol(network_of(grid)) / (4 * np.pi))
        rho = inverse_fft(charge * root, grid.shape) / grid.node_volume
        rho -= rho.mean()
        return minimize(grid, rho, permittivity, method=self._method, tol=self._tol, initial=self._solution), root

    def _potential_from_lattice(self, charge: Array, permittivity: float) -> Array:
        self._solution, root = self._minimize(charge, permittivity)
        spectrum = forward_fft(self._solution.potential) * root
        # Scale so that ½ Σ q φ is the minimiser's own energy, whose error is of second order.
        overlap = (charge.conj() * spectrum).real
        overlap[:, :, 1 : (self._parameters.shape[2] + 1) // 2] *= 2
        energy = 0.5 * overlap.sum() / self._solution.grid.size
        return spectrum * (4 * np.pi * permittivity * (self._solution.energy / energy if energy > 0 else 1.0))


def reciprocal_cell(cell: Array) -> Array:
    return np.ascontiguousarray(2 * np.pi * np.linalg.inv(cell).T)


@lru_cache(maxsize=16)
def _optimal_factor(window: Window, count: int) -> Array:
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
def _fill_influence(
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
def _virial(start: int, stop: int, modes: Modes, charge: Array, potential: Array, virials: Array) -> None:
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


@kernel
def _add_totals(
    start: int, stop: int, far: Array, to_cartesian: Matrix, near: Array, level: float, order: Array, values: Array
) -> None:
    for slot in range(np.uint64(start), np.uint64(stop)):
        (x, y, z), out = times(far[slot, 1], far[slot, 2], far[slot, 3], to_cartesian), values[np.uint64(order[slot])]
        for column, part in enumerate((far[slot, 0] + level, -x, -y, -z)):
            out[column] += near[slot, column] + part
