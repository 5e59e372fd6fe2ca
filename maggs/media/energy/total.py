"""The sum of the terms: the energy of atoms in a varying medium, and its exact gradient.

    E = E_uniform[q̃] + F[ρ; ε, ions] − F[ρ/√ε_ref; 1],      q̃ = q Σ w / √ε_ref

F is the minimum of the lattice energy for compact spline charges ρ, with weights w. The lattice's
self-energy and its errors at short range cancel between the two F, and the Coulomb sum puts the true
short range back. ε_ref is the solute's constant for a cavity, and ε at the nodes for a fixed map.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.energy.background import Background
from maggs.media.energy.boundary import boundary_term
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.lattice import LatticeSolver, lattice_term, surface_term
from maggs.media.energy.uniform import born_term, coulomb_term, reference_term
from maggs.media.maps import Maps
from maggs.media.medium import Medium
from maggs.media.radii import Radii, parse_radii, radii_of_atoms
from maggs.media.system import System
from maggs.particles import CoulombSum, Exclusions
from maggs.solvers import Solution


class MediumResult(NamedTuple):
    energy: float
    reaction_energy: float  # what the medium adds to the Coulomb sum in ε_ref
    potentials: Array
    forces: Array | None
    solution: Solution
    maps: Maps


class MediumSum:
    """Evaluates the energy for one configuration after another."""

    def __init__(self, medium: Medium, born_radii: Radii, accuracy: float, exclusions: Exclusions, method: str) -> None:
        self.medium, self._born_radii = medium, parse_radii("born_radii", born_radii, or_zero=False)
        if born_radii is not None and medium.cavity:
            raise ValueError("born_radii go with a fixed map, got a Cavity, which gives the Born energy itself")
        self._coulomb = CoulombSum(accuracy, COULOMB, exclusions, precision="double")
        self._images = CoulombSum(min(accuracy, 1e-5), COULOMB, precision="double")
        self.sharp = medium.cavity is not None and medium.cavity.surface == "molecular"
        # The lattice field is mostly the charges' own, far stronger than the forces; a sharp surface has none.
        self._solver = LatticeSolver(medium, method, max((0.1 if self.sharp else 0.01) * accuracy, 1e-11))

    def evaluate(self, system: System) -> MediumResult:
        if not len(system.charges):
            raise ValueError("atoms must hold at least one atom, got none")
        medium, cavity = self.medium, self.medium.cavity
        born_radii = self._born_radii_of(system)
        placed = medium.place(system)
        # A sharp surface has no forces to keep smooth, and charges may lie close under it.
        order, reference = 2 if self.sharp else 4, cavity.solute if cavity else np.asarray(placed.nodes)
        charges = CompactCharges(system.charges, placed, order, reference)
        background = Background(medium, placed, float(system.charges.sum()))
        if cavity is None:
            charges.warn_of_sharp_interfaces(born_radii)

        coulomb = coulomb_term(self._coulomb, system, charges.scaled)
        reaction = reference_term(charges)
        solution = self._solver.solve(placed, charges.nodes, background)
        reaction += lattice_term(medium, charges, solution, background)
        if born_radii is not None:
            reaction += born_term(charges, born_radii)
        if background.far is not None:
            reaction += boundary_term(medium, placed, system.positions, charges, background.far, self._images)
        if not self.sharp:
            reaction += surface_term(medium, placed, solution, background)

        total = coulomb + reaction
        potentials, gradients = charges.whole_derivatives(total)
        maps = Maps(medium, placed, solution, background.level(solution.potential))
        return MediumResult(
            total.energy, reaction.energy, potentials, None if self.sharp else -gradients, solution, maps
        )

    def _born_radii_of(self, system: System) -> Array | None:
        if self._born_radii is None:
            return None
        radii = radii_of_atoms("born_radii", self._born_radii, system.numbers, system.radii)
        return np.where(radii == 0, np.inf, radii)  # a stored radius of zero marks an atom that has none
