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
from maggs._units import BOLTZMANN, COULOMB
from maggs.media.electrolyte import energy_by_log_accessibility, ideal_gas_energy, inverse_debye_length
from maggs.media.maps import Maps
from maggs.media.medium import Medium, PlacedMedium
from maggs.media.open_boundaries import FarField, far_field
from maggs.particles.coulomb import CoulombSum, Electrostatics
from maggs.particles.exclusions import Exclusions
from maggs.particles.splines import interpolate, spread
from maggs.solvers import Minimizer, Solution
from maggs.solvers.fft import uniform_potential
from maggs.solvers.minimizer import METHODS

_PERIODIC, _OPEN = np.ones(3, bool), np.zeros(3, bool)
_NEGLIGIBLE_CHARGE = 0.01  # e; the rounding of a force field's charges


class MediumResult(NamedTuple):
    energy: float
    reaction_energy: float  # what the medium adds to the Coulomb sum in ε_ref
    potentials: Array
    forces: Array | None
    solution: Solution
    maps: Maps


class _Charges(NamedTuple):
    """The atoms' charges on the lattice."""

    atomic: Array
    fractions: Array
    order: int
    nodes: Array


class MediumSum:
    """Evaluates the energy for one configuration after another, each from the last solution."""

    def __init__(self, medium: Medium, accuracy: float, exclusions: Exclusions, method: str) -> None:
        if one_of("method", method, METHODS) in ("local", "multilevel", "fft") and medium.species:
            raise ValueError(f"method {method!r} cannot keep an electrolyte away from the atoms; use method='auto'")
        self._medium, self._method = medium, method
        self._coulomb = CoulombSum(accuracy, COULOMB, exclusions, precision="double")
        self._periodic_images = CoulombSum(min(accuracy, 1e-5), COULOMB, precision="double")
        # The lattice field is mostly the charges' own, which is far stronger than the forces.
        self._tol = max(0.01 * accuracy, 1e-11)
        self._unit = BOLTZMANN * medium.electrolyte.temperature_K if medium.electrolyte else 1.0  # eV
        self._minimizer: tuple[Array, Minimizer] | None = None
        self._solution: Solution | None = None

    def evaluate(
        self, positions: Array, charges: Array, radii: Array, born_radii: Array | None, cell: Array, pbc: Array
    ) -> MediumResult:
        medium, cavity = self._medium, self._medium.cavity
        placed = medium.place(positions, radii, cell, pbc)
        box, sharp = placed.box, cavity is not None and cavity.surface == "molecular"
        # A sharp surface has no forces to keep smooth, and charges may lie close under it.
        order, fractions = 2 if sharp else 4, placed.centres / box.lengths
        lattice = _Charges(charges, fractions, order, spread(fractions, charges, box.grid.shape, order))
        scaling = cavity.solute**-0.5 if cavity else np.asarray(placed.nodes) ** -0.5
        # Rows of a value at an atom, and its gradient.
        scales = _sample(scaling, lattice, placed)
        coulomb = self._coulomb.evaluate(positions, charges * scales[:, 0], cell, pbc)
        conductances = box.grid.node_volume / (4 * np.pi * COULOMB * box.spacing**2)
        reference = uniform_potential(lattice.nodes * scaling, conductances)
        reference *= scaling
        reaction = -0.5 * float(np.einsum("ijk,ijk->", lattice.nodes, reference))
        potentials = -_sample(reference, lattice, placed)
        del reference

        weights = medium.background_weights(placed)
        far = None if box.periodic else self._far_field(placed, weights)
        net = float(charges.sum())
        background = self._background_charge(net, far)
        solution = self._solve(placed, lattice.nodes, background, weights)
        level = 0.0 if any(ion.bulk for ion in medium.species) else -self._unit * _mean(solution.potential, weights)
        reaction += self._unit * (solution.energy - ideal_gas_energy(medium.species, box.grid.volume))
        potentials += self._unit * _sample(solution.potential, lattice, placed)
        potentials[:, 0] += level
        scaled_potentials = np.column_stack([coulomb.potentials, -coulomb.fields])  # felt by q̃

        if far is not None:
            scaled_images = self._images(positions, charges * scales[:, 0], box.cell)
            images = scaled_images * cavity.solute**0.5 if cavity else self._images(positions, charges, box.cell)
            images *= far.background_share / medium.far_permittivity(placed)
            reaction += 0.5 * float((charges * (scales[:, 0] * scaled_images[:, 0] - images[:, 0])).sum())
            reaction += far.energy * net**2
            scaled_potentials += scaled_images
            potentials -= images
            potentials[:, 0] += 2 * far.energy * net
            if medium.species:  # the background grows with the net charge
                potentials[:, 0] -= far.background_share * self._unit * _mean(solution.potential, weights)
            level += far.potential * net
        if born_radii is not None:
            reaction += 0.5 * COULOMB * float((charges**2 * (scales[:, 0] ** 2 - 1) / born_radii).sum())
            scaled_potentials[:, 0] += COULOMB * charges * scales[:, 0] / born_radii
            potentials[:, 0] -= COULOMB * charges / born_radii

        potentials += scales[:, :1] * scaled_potentials
        potentials[:, 1:] += scaled_potentials[:, :1] * scales[:, 1:]
        forces = None
        if not sharp:
            by_closed_volume = far.energy_by_volume * net**2 if far else 0.0
            forces = -charges[:, None] * potentials[:, 1:]
            forces -= self._boundary_gradient(placed, solution, background, weights, by_closed_volume)
        maps = Maps(
            box.cartesian(box.corner),
            box.cell,
            box,
            solution,
            self._unit,
            level,
            placed.links,
            placed.nodes,
            medium.species,
        )
        return MediumResult(coulomb.energy + reaction, reaction, potentials[:, 0], forces, solution, maps)

    def _far_field(self, placed: PlacedMedium, weights: Array | None) -> FarField:
        permittivity, electrolyte = self._medium.far_permittivity(placed), self._medium.electrolyte
        kappa = inverse_debye_length(electrolyte, permittivity) if electrolyte else 0.0
        closed = 0.0 if weights is None else (1 - float(weights.mean())) * placed.box.grid.volume
        return far_field(placed.box.lengths, permittivity, kappa, closed)

    def _background_charge(self, net: float, far: FarField | None) -> float:
        species = self._medium.species
        if any(ion.bulk and ion.charge for ion in species):
            return -net * far.background_share if far else 0.0
        left = net + sum(ion.charge * (ion.amount or 0.0) for ion in species)
        if species and abs(left) > _NEGLIGIBLE_CHARGE:
            raise ValueError(
                f"the electrolyte's counts must neutralise the atoms' net charge of {net:g} e, "
                f"got a total of {left:g} e; change counts, or add concentrations"
            )
        return -left

    def _solve(self, placed: PlacedMedium, charge: Array, background: float, weights: Array | None) -> Solution:
        grid, electrolyte = placed.box.grid, self._medium.electrolyte
        rho = charge + (background / grid.size if weights is None else weights * (background / weights.sum()))
        if not self._medium.species:
            rho -= rho.mean()  # what rounding left, where charges cancel on the nodes
        rho /= grid.node_volume
        if self._minimizer is None or self._minimizer[0] is not placed.links:
            self._minimizer = None  # free the old hierarchy first
            self._minimizer = (
                placed.links,
                Minimizer(grid, placed.links * (self._unit / (4 * np.pi * COULOMB)), self._method),
            )
        earlier = self._solution if self._solution and self._solution.grid.shape == grid.shape else None
        self._solution = self._minimizer[1].minimize(
            rho,
            self._medium.species,
            self._tol,
            accessibility=placed.accessibility,
            linear=electrolyte is not None and electrolyte.linear,
            initial=earlier,
        )
        return self._solution

    def _images(self, positions: Array, charges: Array, cell: Array) -> Array:
        """The potential of the periodic images at each atom, and its gradient."""
        periodic = self._periodic_images.evaluate(positions, charges, cell, _PERIODIC)
        return _rows(periodic) - _rows(CoulombSum(0.1, COULOMB).evaluate(positions, charges, cell, _OPEN))

    def _boundary_gradient(
        self,
        placed: PlacedMedium,
        solution: Solution,
        background: float,
        weights: Array | None,
        by_closed_volume: float,
    ) -> Array:
        """The gradient that comes from moving the dielectric boundary and the ions' boundary."""
        medium, gradient, volume = self._medium, np.zeros_like(placed.centres), solution.grid.node_volume
        by_weight = np.zeros((1, 1, 1))  # the background follows one of the two
        if background and weights is not None:
            by_weight = (solution.potential - _mean(solution.potential, weights)) * (
                self._unit * background / weights.sum()
            )
        by_weight -= by_closed_volume * volume
        if medium.electrolyte is not None and placed.accessibility is not None:
            by_log = energy_by_log_accessibility(
                medium.species, medium.electrolyte.linear, solution, placed.accessibility
            )
            by_log = self._unit * by_log + placed.accessibility * by_weight
            gradient += medium.ion_boundary_gradient(placed, by_log)
            by_weight = np.zeros((1, 1, 1))
        if placed.cavity is not None:
            by_share = np.stack([(by_weight + np.roll(by_weight, -1, axis)) / 6 for axis in range(3)])
            gradient += placed.cavity.gradient(2 * np.pi * COULOMB * volume * solution.displacement**2, by_share)
        return placed.box.cartesian(gradient)


def _rows(result: Electrostatics) -> Array:
    return np.column_stack([result.potentials, -result.fields])


def _mean(values: Array, weights: Array | None) -> float:
    return float(values.mean() if weights is None else np.einsum("ijk,ijk->", values, weights) / weights.sum())


def _sample(values: Array | float, charges: _Charges, placed: PlacedMedium) -> Array:
    """Node values, or a constant, at each atom, with the Cartesian gradient."""
    if not isinstance(values, np.ndarray):
        return np.tile([values, 0.0, 0.0, 0.0], (len(charges.atomic), 1))
    rows = interpolate(values, charges.fractions, charges.order)
    rows[:, 1:] = placed.box.cartesian(rows[:, 1:] / placed.box.lengths)
    return rows
