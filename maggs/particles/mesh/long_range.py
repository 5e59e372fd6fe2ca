"""The potential and the field of the smooth part of 1/r, from a mesh, in Gaussian units.

The charges are spread on the nodes and transformed. The influence function G turns that spectrum q̂ into the spectrum of
the potential, which is transformed back and interpolated at the atoms.

The energy is ½ Σ G |q̂|². Filtering the charge by √(G λ), where λ is the symbol of the 7-point operator, makes that the
minimum of the lattice energy, so any minimiser finds it. Spectra have the shape (nx, ny, nz // 2 + 1).
"""

import math

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, Matrix
from maggs.lattice import Grid, cell_lengths, is_orthorhombic, network_of, times
from maggs.particles.mesh.modes import MeshSettings, influence_function, mesh_virial, window_correction
from maggs.particles.mesh.splines import interpolate, spread
from maggs.particles.mesh.windows import window_spline
from maggs.particles.pairs import NeighbourList, as_tuples
from maggs.solvers import Solution, forward_fft, inverse_fft, laplacian_symbol, minimize


class Mesh:
    """A mesh that keeps its influence function while the cell stays, and its last solution for a warm start.

    `method` and `tol` are those of `maggs.minimize`. The method "fft" folds the filter and the solve into one product.
    """

    def __init__(self, settings: MeshSettings, method: str, tol: float) -> None:
        self._settings = settings
        self._method = method
        self._tol = tol
        self._window_corrections = tuple(window_correction(settings.window, count) for count in settings.shape)
        # These depend on the cell.
        self._cell = np.zeros((3, 3))
        self._influence: Array = np.empty(0)
        self._to_cartesian: Matrix = ()  # takes a gradient by the fractional coordinates to a Cartesian one
        # These are from the last solve.
        self._node_charges: Array = np.empty(0)
        self._at_atoms: Array = np.empty((0, 4))  # as from `interpolate`, in the neighbour list's sorted order
        self._solution: Solution | None = None

    def work(self, count: int) -> float:
        """Return roughly how long a solve for `count` atoms takes, in ns."""
        settings = self._settings
        per_node = 10 if self._method == "fft" else 1000
        in_single_precision = 2.2 * count * settings.window.nodes**2 + per_node * math.prod(settings.shape)
        return in_single_precision * np.dtype(settings.dtype).itemsize / 4

    def solve(self, atoms: NeighbourList, cell: Array, permittivity: float, virial: Array | None) -> None:
        """Find the potential and the field at the atoms, for `add_totals`, and add to the `virial` (3, 3) if given.

        `permittivity`, in the paper's units, only scales the lattice solution.
        """
        settings = self._settings
        spline = window_spline(settings.window, settings.dtype is np.float32)
        if not np.array_equal(cell, self._cell):
            self._influence = influence_function(cell, settings, self._window_corrections)
            self._to_cartesian = as_tuples(np.linalg.inv(cell).T)
            self._cell = cell.copy()

        self._node_charges = spread(atoms.fractions, atoms.charges, settings.shape, spline, settings.dtype)
        charge_spectrum = forward_fft(self._node_charges)
        if self._method == "fft":
            # Only the virial needs the charges' spectrum again, so without one the product is formed in place.
            potential_spectrum = charge_spectrum if virial is None else charge_spectrum.copy()
            potential_spectrum *= self._influence
        else:
            potential_spectrum = self._potential_from_lattice(charge_spectrum, permittivity)
        if virial is not None:
            virial += mesh_virial(cell, settings, charge_spectrum, potential_spectrum)
        potential = inverse_fft(potential_spectrum, settings.shape)
        self._at_atoms = interpolate(potential, atoms.fractions, spline)

    def add_totals(self, order: Array, near: Array, level: float, values: Array) -> None:
        """Add to `values` (atoms, 4) the last potentials and fields, those of the `near` pairs, and a constant `level`.

        `near` (atoms, 4) is in the sorted order, like the mesh's own results, and `order` gives each one's atom.
        """
        count = len(order)
        run_threaded(_add_totals, count, 4 * count, self._at_atoms, self._to_cartesian, near, level, order, values)

    def solution(self, permittivity: float) -> Solution:
        """Return the lattice solution for the last charges. The method "fft" has made none, so it makes one now."""
        if self._solution is not None:
            return self._solution
        charge_spectrum = forward_fft(self._node_charges.astype(float))
        solution, _ = self._minimize(charge_spectrum, permittivity)
        return solution

    def _minimize(self, charge_spectrum: Array, permittivity: float) -> tuple[Solution, Array]:
        """Minimise the lattice energy of the filtered charges. Return the solution, and the filter √(G λ / 4π)."""
        if not is_orthorhombic(self._cell):
            raise ValueError(
                "the lattice needs an orthorhombic cell, got a skewed one; "
                "method='fft' gives energies and forces in any cell"
            )
        grid = Grid(self._settings.shape, cell_lengths(self._cell))
        charge_filter = np.sqrt(self._influence.clip(0) * laplacian_symbol(network_of(grid)) / (4 * np.pi))
        rho = inverse_fft(charge_spectrum * charge_filter, grid.shape) / grid.node_volume
        rho -= rho.mean()
        solution = minimize(grid, rho, permittivity, method=self._method, tol=self._tol, initial=self._solution)
        return solution, charge_filter

    def _potential_from_lattice(self, charge_spectrum: Array, permittivity: float) -> Array:
        """Return the spectrum of the mesh's potential, which is the lattice's potential filtered once more."""
        solution, charge_filter = self._minimize(charge_spectrum, permittivity)
        self._solution = solution
        spectrum = forward_fft(solution.potential) * charge_filter

        # Scale it so that ½ Σ q φ is the minimiser's own energy, whose error is of second order.
        overlap = (charge_spectrum.conj() * spectrum).real
        nz = self._settings.shape[2]
        overlap[:, :, 1 : (nz + 1) // 2] *= 2  # These modes also stand for their mirror images.
        energy = 0.5 * overlap.sum() / solution.grid.size
        correction = solution.energy / energy if energy > 0 else 1.0
        to_gaussian_units = 4 * np.pi * permittivity
        return spectrum * (to_gaussian_units * correction)


@kernel
def _add_totals(
    start: int, stop: int, far: Array, to_cartesian: Matrix, near: Array, level: float, order: Array, values: Array
) -> None:
    for slot in range(np.uint64(start), np.uint64(stop)):
        gradient_x, gradient_y, gradient_z = times(far[slot, 1], far[slot, 2], far[slot, 3], to_cartesian)
        out = values[np.uint64(order[slot])]
        from_mesh = (far[slot, 0] + level, -gradient_x, -gradient_y, -gradient_z)
        for column, part in enumerate(from_mesh):
            out[column] += near[slot, column] + part
