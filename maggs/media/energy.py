"""The energy of atoms in a varying medium, and its exact gradient.

    E = E_uniform[q̃] + F[ρ; ε, ions] − F[ρ/√ε_ref; 1],      q̃ = q Σ w / √ε_ref

F is the minimum of the lattice energy for compact spline charges ρ, with weights w. The lattice's
self-energy and its errors at short range cancel between the two F, and the Coulomb sum puts the true
short range back. ε_ref is the solute's constant for a cavity, and ε at the nodes for a fixed map.
"""

from typing import NamedTuple

import numpy as np

from maggs._checks import one_of
from maggs._compile import Array
from maggs._units import COULOMB
from maggs.media.background import Background
from maggs.media.compact_charges import CompactCharges
from maggs.media.electrolyte import energy_by_log_accessibility, ideal_gas_energy
from maggs.media.maps import Maps
from maggs.media.medium import Medium, PlacedMedium
from maggs.particles.coulomb import CoulombSum, Electrostatics
from maggs.particles.exclusions import Exclusions
from maggs.solvers import Minimizer, Solution
from maggs.solvers.minimizer import METHODS


class MediumResult(NamedTuple):
    energy: float
    reaction_energy: float  # what the medium adds to the Coulomb sum in ε_ref
    potentials: Array
    forces: Array | None
    solution: Solution
    maps: Maps


class MediumSum:
    """Evaluates the energy for one configuration after another, each from the last solution."""

    def __init__(self, medium: Medium, accuracy: float, exclusions: Exclusions, method: str) -> None:
        if one_of("method", method, METHODS) in ("local", "multilevel", "fft") and medium.species:
            raise ValueError(f"method {method!r} cannot keep an electrolyte away from the atoms; use method='auto'")
        self._medium, self._method = medium, method
        self._coulomb = CoulombSum(accuracy, COULOMB, exclusions, precision="double")
        self._periodic_images = CoulombSum(min(accuracy, 1e-5), COULOMB, precision="double")
        self._sharp = medium.cavity is not None and medium.cavity.surface == "molecular"
        # The lattice field is mostly the charges' own, far stronger than the forces; a sharp surface has none.
        self._tol = max((0.1 if self._sharp else 0.01) * accuracy, 1e-11)
        self._minimizer: tuple[Array | None, Minimizer] | None = None
        self._solution: Solution | None = None

    def evaluate(
        self, positions: Array, values: Array, radii: Array, born_radii: Array | None, cell: Array, pbc: Array
    ) -> MediumResult:
        medium, cavity, unit = self._medium, self._medium.cavity, self._medium.energy_unit
        placed = medium.place(positions, radii, cell, pbc)
        # A sharp surface has no forces to keep smooth, and charges may lie close under it.
        charges = CompactCharges(
            values, placed, 2 if self._sharp else 4, cavity.solute if cavity else np.asarray(placed.nodes)
        )
        background = Background(medium, placed, float(values.sum()))
        coulomb = self._coulomb.evaluate(positions, charges.scaled, cell, pbc)
        charges.by_scaled_charge += _rows(coulomb)
        charges.subtract_reference()
        if cavity is None:
            charges.warn_of_sharp_interfaces(born_radii)
        if born_radii is not None:
            charges.add_born_energies(born_radii)

        solution = self._solve(placed, charges.nodes, background)
        charges.energy += unit * (solution.energy - ideal_gas_energy(medium.species, placed.box.grid.volume))
        charges.by_charge += unit * charges.sample(solution.potential)
        # The background takes up this share of any change of the net charge.
        share = background.far.background_share if background.far else float(not medium.has_reservoir)
        mean = unit * background.mean(solution.potential)
        charges.by_charge[:, 0] -= share * mean
        level = 0.0 if medium.has_reservoir else -mean
        if background.far is not None:
            self._remove_images(charges, positions, placed, share)
            charges.energy += unit * background.far.energy
            charges.by_charge[:, 0] += unit * background.far.energy_by_charge
            level += unit * background.far.potential

        potentials, forces = charges.potentials(), None
        if not self._sharp:
            forces = -values[:, None] * potentials[:, 1:] - self._boundary_gradient(placed, solution, background)
        maps = Maps(medium, placed, solution, level)
        return MediumResult(coulomb.energy + charges.energy, charges.energy, potentials[:, 0], forces, solution, maps)

    def _solve(self, placed: PlacedMedium, rho: Array, background: Background) -> Solution:
        """`rho` comes as node charges, and is overwritten."""
        medium, grid = self._medium, placed.box.grid
        background.add_to(rho)
        if not medium.species:
            rho -= rho.mean()  # what rounding left, where charges cancel on the nodes
        rho /= grid.node_volume
        if placed.cavity is not None or self._minimizer is None or self._minimizer[0] is not placed.nodes:
            self._minimizer = None  # free the old hierarchy first
            links = placed.links()
            links *= medium.energy_unit / (4 * np.pi * COULOMB)
            self._minimizer = placed.nodes, Minimizer(grid, links, self._method)
            del links
        earlier = self._solution if self._solution and self._solution.grid.shape == grid.shape else None
        self._solution = self._minimizer[1].minimize(
            rho, medium.species, self._tol, accessibility=placed.accessibility, linear=medium.linear, initial=earlier
        )
        return self._solution

    def _remove_images(self, charges: CompactCharges, positions: Array, placed: PlacedMedium, share: float) -> None:
        """The reference took off the images of q̃, so put them back; then take off those of q in the solvent."""
        cavity, cell = self._medium.cavity, placed.box.cell
        of_scaled = self._images(positions, charges.scaled, cell)
        of_bare = of_scaled * cavity.solute**0.5 if cavity else self._images(positions, charges.values, cell)
        of_bare *= share / self._medium.far_permittivity(placed)
        charges.energy += 0.5 * float((charges.scaled * of_scaled[:, 0] - charges.values * of_bare[:, 0]).sum())
        charges.by_scaled_charge += of_scaled
        charges.by_charge -= of_bare

    def _images(self, positions: Array, charges: Array, cell: Array) -> Array:
        """The potential of the periodic images at each atom in a vacuum, and its gradient."""
        periodic, direct = (
            coulomb.evaluate(positions, charges, cell, np.full(3, pbc), may_coincide=True)
            for coulomb, pbc in ((self._periodic_images, True), (CoulombSum(0.1, COULOMB), False))
        )
        return _rows(periodic) - _rows(direct)

    def _boundary_gradient(self, placed: PlacedMedium, solution: Solution, background: Background) -> Array:
        """The gradient that comes from moving the dielectric boundary and the ions' boundary."""
        medium, gradient = self._medium, np.zeros_like(placed.centres)
        by_weight = background.energy_by_weight(solution.potential)
        if placed.accessibility is not None:
            by_log = energy_by_log_accessibility(medium.species, medium.linear, solution, placed.accessibility)
            gradient += medium.ion_boundary_gradient(
                placed, medium.energy_unit * by_log + placed.accessibility * by_weight
            )
            by_weight = np.zeros((1, 1, 1))  # the background follows the ions, and not the cavity
        if placed.cavity is not None:
            by_share = np.stack([(by_weight + np.roll(by_weight, -1, axis)) / 6 for axis in range(3)])
            by_inverse = 2 * np.pi * COULOMB * solution.grid.node_volume * solution.displacement**2
            gradient += placed.cavity.gradient(by_inverse, by_share)
        return placed.box.cartesian(gradient)


def _rows(result: Electrostatics) -> Array:
    return np.column_stack([result.potentials, -result.fields])
