"""A density matrix of PySCF as point charges, and the solvent's energy, matrix and gradient for it.

The charges are the nuclei, and −w ρ at each point of a quadrature grid with the weight w. With the reaction potential φ
at those points, the derivative of the energy by the density matrix is V_μν = −Σ w φ χ_μ χ_ν, for the basis functions χ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from pyscf import dft, gto
from pyscf.grad.rks import grids_response_cc

from maggs._types import Array
from maggs.dft.solvent import DensitySolvent
from maggs.media import Response

_GRID_LEVEL = 1  # The reaction potential is smooth, so it needs fewer points than an exchange functional does.
_BLOCK = 4096  # points whose basis functions are worked on at once
_SHARE_OF_MEMORY = 0.25  # of the molecule's max_memory, for keeping the basis functions from cycle to cycle


class SolventTerms(NamedTuple):
    """What the solvent adds for one density matrix."""

    density_matrix: Array  # (basis, basis), of both spins together
    response: Response
    energy: float  # hartree
    matrix: Array  # (basis, basis), hartree


class QuadratureCharges:
    """For one geometry of the molecule `mol`. It moves the `solvent` there."""

    def __init__(self, mol: gto.Mole, solvent: DensitySolvent) -> None:
        self._mol = mol.copy()
        self._solvent = solvent
        self._grids = dft.Grids(self._mol)
        self._grids.level = _GRID_LEVEL
        # Unsorted, so that each atom's points stand together, and in the order of `grids_response_cc`.
        by_element = self._grids.gen_atomic_grids(
            self._mol, {}, self._grids.radi_method, _GRID_LEVEL, self._grids.prune
        )
        points, weights = self._grids.get_partition(
            self._mol, by_element, self._grids.radii_adjust, self._grids.atomic_radii, self._grids.becke_scheme
        )
        self._points, self._weights = points, weights  # (points, 3) in bohr, and (points,)

        numbers = [gto.charge(mol.atom_symbol(atom)) for atom in range(mol.natm)]
        atoms = Atoms(numbers, mol.atom_coords() * units.Bohr)
        solvent.move_to(atoms, np.vstack([atoms.positions, points * units.Bohr]))
        self._kept_values: list[tuple[slice, Array]] | None = None
        if 8e-6 * len(weights) * mol.nao < _SHARE_OF_MEMORY * mol.max_memory:
            self._kept_values = list(self._basis_values())
        self._last: SolventTerms | None = None

    def is_for(self, mol: gto.Mole) -> bool:
        """Whether the molecule still has these atoms, places and basis functions."""
        own, start = self._mol, gto.PTR_ENV_START
        pairs = (mol._atm, own._atm), (mol._bas, own._bas), (mol._env[start:], own._env[start:])
        return mol.cart == own.cart and all(np.array_equal(*pair) for pair in pairs)

    def terms(self, density_matrix: Array) -> SolventTerms:
        """For a matrix of both spins, or one for each. A cycle asks twice about the same, so the last is kept."""
        total = np.asarray(density_matrix).real
        total = total.sum(axis=0) if total.ndim == 3 else total.copy()
        if self._last is not None and np.array_equal(total, self._last.density_matrix):
            return self._last

        density = np.concatenate([np.einsum("pi,pi->p", values @ total, values) for _, values in self._basis_values()])
        response = self._solvent.solve(np.concatenate([self._mol.atom_charges(), -self._weights * density]))
        weighted = self._weights * self._electron_energies(response)
        matrix = np.zeros_like(total)
        for block, values in self._basis_values():
            matrix += values.T @ (weighted[block, None] * values)
        self._last = SolventTerms(total, response, response.energy / units.Hartree, matrix)
        return self._last

    def gradient(self, density_matrix: Array) -> Array:
        """The derivative of the solvent's energy by the nuclei at a fixed matrix, (atoms, 3), in hartree/bohr."""
        mol, terms = self._mol, self.terms(density_matrix)
        to_atomic_units = units.Bohr / units.Hartree
        by_nucleus, by_point = np.split(terms.response.point_gradients * to_atomic_units, [mol.natm])
        gradient = terms.response.atom_gradients * to_atomic_units + by_nucleus  # the cavity, and the nuclear charges
        electron_energies = self._electron_energies(terms.response)

        by_function = np.zeros((mol.nao, 3))
        start = 0
        for atom, (points, weights, weight_slopes) in enumerate(grids_response_cc(self._grids)):
            own = slice(start, start + len(weights))
            start = own.stop
            values, *slopes = dft.numint.eval_ao(mol, points, deriv=1)
            contracted = values @ terms.density_matrix
            density = np.einsum("pi,pi->p", contracted, values)
            # The change of the energy when each basis function is read a little further along x, y or z.
            by_shift = 2 * np.einsum("xpi,pi->ix", slopes, (weights * electron_energies[own])[:, None] * contracted)
            by_function -= by_shift  # Each function moves with its own atom,
            gradient[atom] += by_shift.sum(axis=0) + by_point[own].sum(axis=0)  # these points with this one,
            gradient += weight_slopes @ (density * electron_energies[own])  # and their weights with all.
        for atom, (_, _, first, last) in enumerate(mol.aoslice_by_atom()):
            gradient[atom] += by_function[first:last].sum(axis=0)
        return gradient

    def _electron_energies(self, response: Response) -> Array:
        """Of an electron in the reaction potential at each point, (points,), in hartree."""
        return -response.potentials[self._mol.natm :] / units.Hartree

    def _basis_values(self) -> Iterator[tuple[slice, Array]]:
        """Yield each block of points, with the basis functions there, (points, basis)."""
        if self._kept_values is not None:
            yield from self._kept_values
            return
        for start in range(0, len(self._weights), _BLOCK):
            block = slice(start, start + _BLOCK)
            yield block, dft.numint.eval_ao(self._mol, self._points[block])
