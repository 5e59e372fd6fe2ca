"""The long-range part of an Ewald sum, on a mesh, in Gaussian units.

The energy is ½ Σ G |q̂|² for the influence function G. Filtering the charge by √(G λ), where λ is the
symbol of the 7-point operator, makes that the minimum of the lattice energy, so any minimiser finds it.
"""

import math
from collections.abc import Sequence

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, Matrix
from maggs.lattice import Grid, cell_lengths, cell_volume, is_orthorhombic, network_of, times
from maggs.particles.mesh.modes import (
    MeshSettings,
    add_virials,
    fill_influence,
    mode_numbers,
    modes_of,
    optimal_factor,
    reciprocal_cell,
)
from maggs.particles.mesh.splines import first_node, interpolate, spline_table, spline_transform, spline_weights, spread
from maggs.particles.mesh.windows import Window, aliases, window_spline
from maggs.particles.pairs import NeighbourList
from maggs.solvers import Solution, forward_fft, inverse_fft, laplacian_symbol, minimize


def _influence_function(cell: Array, settings: MeshSettings, factors: Sequence[Array]) -> Array:
    """What turns the spectrum of node charges into that of the potential. `factors` undo the splines."""
    *_, shape, dtype, truncation = settings
    influence = np.empty((shape[0], shape[1], shape[2] // 2 + 1), dtype)
    scale = 4 * np.pi * math.prod(shape) / cell_volume(cell)
    arguments = (modes_of(cell, settings), tuple(factors), scale, truncation, influence)
    run_threaded(fill_influence, shape[0], 8 * influence.size, *arguments)
    influence[0, 0, 0] = 0.5 * scale * truncation**2
    return influence


class Mesh:
    """Keeps the influence function while the cell stays, and the last solution for a warm start."""

    def __init__(self, parameters: MeshSettings, method: str, tol: float) -> None:
        self._parameters, self._method, self._tol = parameters, method, tol
        self._factors = [optimal_factor(parameters.window, n) for n in parameters.shape]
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
                add_virials, shape[0], 5 * spectrum.size, modes_of(cell, self._parameters), charge, spectrum, virials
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


@kernel
def _add_totals(
    start: int, stop: int, far: Array, to_cartesian: Matrix, near: Array, level: float, order: Array, values: Array
) -> None:
    for slot in range(np.uint64(start), np.uint64(stop)):
        (x, y, z), out = times(far[slot, 1], far[slot, 2], far[slot, 3], to_cartesian), values[np.uint64(order[slot])]
        for column, part in enumerate((far[slot, 0] + level, -x, -y, -z)):
            out[column] += near[slot, column] + part
