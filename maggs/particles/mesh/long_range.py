"""The long-range part of an Ewald sum, on a mesh, in Gaussian units.

The energy is ½ Σ G |q̂|² for the influence function G. Filtering the charge by √(G λ), where λ is the
symbol of the 7-point operator, makes that the minimum of the lattice energy, so any minimiser finds it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array, FloatType, Point
from maggs.lattice import Grid, cell_lengths, cell_volume, is_orthorhombic, network_of, times
from maggs.particles.mesh.splines import interpolate, spline_transform, spread
from maggs.particles.pairs import SortedAtoms
from maggs.particles.sums import Sums
from maggs.solvers import Solution, forward_fft, inverse_fft, laplacian_symbol, minimize


class MeshSettings(NamedTuple):
    alpha: float
    order: int
    shape: tuple[int, int, int]
    dtype: FloatType
    truncation: float  # the distance at which Coulomb's law is cut off, for an open cluster; zero for none


class Modes(NamedTuple):
    """The wave vectors of a mesh, and a Gaussian exp(−decay k²) on them."""

    reciprocal: Array
    numbers: tuple[Array, ...]  # along each axis
    decay: float


def _modes(cell: Array, shape: Sequence[int], alpha: float) -> Modes:
    return Modes(reciprocal_cell(cell), tuple(mode_numbers(n) for n in shape), 0.25 / alpha**2)


def mode_numbers(count: int) -> Array:
    return np.fft.fftfreq(count, 1 / count)


def _influence_function(cell: Array, settings: MeshSettings, factors: Sequence[Array]) -> Array:
    """What turns the spectrum of node charges into that of the potential. `factors` undo the splines."""
    alpha, _, shape, dtype, truncation = settings
    influence = np.empty((shape[0], shape[1], shape[2] // 2 + 1), dtype)
    scale = 4 * np.pi * math.prod(shape) / cell_volume(cell)
    arguments = (_modes(cell, shape, alpha), tuple(factors), scale, truncation, influence)
    run_threaded(_gaussian_kernel, shape[0], 8 * influence.size, *arguments)
    influence[0, 0, 0] = 0.5 * scale * truncation**2
    return influence


class Mesh:
    """Keeps the influence function while the cell stays, and the last solution for a warm start."""

    def __init__(self, parameters: MeshSettings, method: str, tol: float) -> None:
        self._parameters, self._method, self._tol = parameters, method, tol
        self._factors = [_optimal_factor(parameters.order, n) for n in parameters.shape]
        self._cell = np.zeros((3, 3))
        self._influence = self._node_charges = np.empty(0)
        self._solution: Solution | None = None

    def add(self, atoms: SortedAtoms, cell: Array, permittivity: float, sums: Sums) -> None:
        """Add the mesh's terms. `permittivity`, in the paper's units, only scales the lattice solution."""
        alpha, order, shape, dtype, _ = self._parameters
        if not np.array_equal(cell, self._cell):
            self._cell = cell.copy()
            self._influence = _influence_function(cell, self._parameters, self._factors)
        self._node_charges = spread(atoms.fractions, np.ascontiguousarray(atoms.sources[:, 3]), shape, order, dtype)
        spectrum = forward_fft(self._node_charges)
        charge = None if sums.virial is None and self._method == "fft" else spectrum.copy()
        if self._method == "fft":
            spectrum *= self._influence
        else:
            spectrum = self._potential_from_lattice(spectrum, permittivity)
        if sums.virial is not None:
            virials = np.zeros((shape[0], 3, 3))
            arguments = (_modes(cell, shape, alpha), charge, spectrum, virials)
            run_threaded(_virial, shape[0], 5 * spectrum.size, *arguments)
            sums.virial[:] += virials.sum(axis=0) / math.prod(shape)
        interpolated = interpolate(inverse_fft(spectrum, shape), atoms.fractions, order)
        _add_interpolated(interpolated, atoms.order, np.ascontiguousarray(np.linalg.inv(cell).T), sums.values)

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
        root = np.sqrt(self._influence * laplacian_symbol(network_of(grid)) / (4 * np.pi))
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


def _optimal_factor(order: int, count: int) -> Array:
    """Undoes the spline twice, with the least mean square error in the energy (Hockney and Eastwood)."""
    aliases = spline_transform(order, 2 * np.pi * (np.fft.fftfreq(count) + np.arange(-8, 9)[:, None])) ** 2
    return aliases[8] / aliases.sum(axis=0) ** 2


@inlined
def _wave_vector(modes: Modes, i: int, j: int, k: int) -> Point:
    return times(modes.numbers[0][i], modes.numbers[1][j], k, modes.reciprocal)


@kernel
def _gaussian_kernel(
    start: int, stop: int, modes: Modes, factors: tuple[Array, ...], scale: float, truncation: float, influence: Array
) -> None:
    for i in range(start, stop):
        for j in range(influence.shape[1]):
            row_scale = scale * factors[0][i] * factors[1][j]
            for k in range(influence.shape[2]):
                x, y, z = _wave_vector(modes, i, j, k)
                square = x * x + y * y + z * z
                kept = square > 0 and modes.decay * square < 40  # beyond lie denormal numbers, which are slow
                cut = 1 - math.cos(math.sqrt(square) * truncation) if truncation and kept else 1.0
                gaussian = math.exp(-modes.decay * square) if kept else 0.0
                influence[i, j, k] = row_scale * factors[2][k] * cut * gaussian / square if kept else 0.0


@kernel
def _virial(start: int, stop: int, modes: Modes, charge: Array, potential: Array, virials: Array) -> None:
    for i in range(start, stop):
        for j in range(charge.shape[1]):
            for k in range(charge.shape[2]):
                wave = _wave_vector(modes, i, j, k)
                square = wave[0] ** 2 + wave[1] ** 2 + wave[2] ** 2
                if square > 0:
                    mirrored = 0 < 2 * k < len(modes.numbers[2])
                    energy = (1.0 if mirrored else 0.5) * (charge[i, j, k].conjugate() * potential[i, j, k]).real
                    for a in range(3):
                        virials[i, a, a] -= energy
                        for b in range(3):
                            virials[i, a, b] += 2 * energy * (1 / square + modes.decay) * wave[a] * wave[b]


@kernel
def _add_interpolated(interpolated: Array, order: Array, to_cartesian: Array, values: Array) -> None:
    for slot in range(len(order)):
        row, target = interpolated[slot], values[order[slot]]
        target[0] += row[0]
        for axis, slope in enumerate(times(row[1], row[2], row[3], to_cartesian)):
            target[axis + 1] -= slope
