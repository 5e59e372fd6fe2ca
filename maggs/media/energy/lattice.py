"""F[ρ; ε, ions]: the minimum of the lattice energy in the medium, and how it follows the medium's surfaces."""

import numpy as np

from maggs._checks import one_of
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.electrolyte import energy_by_log_accessibility, ideal_gas_energy
from maggs.media.energy.background import Background
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.term import Term
from maggs.media.medium import Medium, PlacedMedium
from maggs.media.surfaces import outside_gradient
from maggs.solvers import METHODS, Minimizer, Solution


class LatticeSolver:
    """Solves one configuration after another, each from the last solution."""

    def __init__(self, medium: Medium, method: str, tol: float) -> None:
        if one_of("method", method, METHODS) in ("local", "multilevel", "fft") and medium.species:
            raise ValueError(f"method {method!r} cannot keep an electrolyte away from the atoms; use method='auto'")
        self._medium, self._method, self._tol = medium, method, tol
        self._minimizer: tuple[Array | None, Minimizer] | None = None
        self._solution: Solution | None = None

    def solve(self, placed: PlacedMedium, rho: Array, background: Background) -> Solution:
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


def lattice_term(medium: Medium, charges: CompactCharges, solution: Solution, background: Background) -> Term:
    """At fixed surfaces."""
    energy = solution.energy - ideal_gas_energy(medium.species, charges.box.grid.volume)
    # The background takes up its share of any change of the net charge.
    taken_up = Term(by_charge=-medium.energy_unit * background.share * background.mean(solution.potential))
    return charges.term(energy, solution.potential, medium.energy_unit) + taken_up


def surface_term(medium: Medium, placed: PlacedMedium, solution: Solution, background: Background) -> Term:
    """The gradient that comes from moving the dielectric's surface and the ions' surface."""
    gradient, by_weight = np.zeros_like(placed.centres), background.energy_by_weight(solution.potential)
    if placed.accessibility is not None:
        by_log = energy_by_log_accessibility(medium.species, medium.linear, solution, placed.accessibility)
        by_log = medium.energy_unit * by_log + placed.accessibility * by_weight
        gradient += outside_gradient(placed.box, medium.ion_spheres(placed.centres, placed.radii), np.zeros(3), by_log)
        by_weight = np.zeros((1, 1, 1))  # the background follows the ions, and not the cavity
    if placed.cavity is not None:
        by_share = np.stack([(by_weight + np.roll(by_weight, -1, axis)) / 6 for axis in range(3)])
        by_inverse = 2 * np.pi * COULOMB * solution.grid.node_volume * solution.displacement**2
        gradient += placed.cavity.gradient(by_inverse, by_share)
    return Term(by_position=placed.box.cartesian(gradient))
