"""F[ρ; ε, ions]: the minimum of the lattice energy in the medium, and how it follows the medium's surfaces."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize on first use

from maggs._checks import one_of
from maggs._types import Array
from maggs._units import COULOMB, MOLAR
from maggs.lattice import AXIS_STEPS, ahead, link_shape, to_density
from maggs.media.electrolyte import ideal_gas_energy
from maggs.media.energy.applied import Drive
from maggs.media.energy.background import Background
from maggs.media.energy.boundary import boundary_term
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.history import History
from maggs.media.energy.strain import WeightSlopes, links_by_strain
from maggs.media.energy.term import Term
from maggs.media.medium import Medium, PlacedMedium, Surroundings
from maggs.media.surfaces import outside_share_gradient
from maggs.solvers import METHODS, ConvergenceError, Minimizer, Solution, energy_by_log_accessibility


class Solved(NamedTuple):
    solution: Solution  # its energy and potential are in `unit`
    background: Background
    unit: float  # eV
    level: float  # what the potential lacks, in V

    @property
    def energy(self) -> float:
        return (
            self.unit * self.solution.energy + boundary_term(self.background.elastance, self.background.charge).energy
        )


class LatticeSolver:
    """Solves one configuration after another, each from the last solution."""

    def __init__(self, medium: Medium, method: str, tol: float, accuracy: float) -> None:
        if one_of("method", method, METHODS) in ("local", "multilevel", "fft") and medium.species:
            raise ValueError(f"method {method!r} cannot keep an electrolyte away from the atoms; use method='auto'")
        self._medium, self._method, self._tol, self._accuracy = medium, method, tol, max(accuracy, tol)
        self._minimizer: tuple[Surroundings | None, Minimizer] | None = None
        self._solution: Solution | None = None
        self._history = History()

    def solve(self, placed: PlacedMedium, charge: Array, background: Background, known: Array | None = None) -> Solved:
        """For these node charges. Without an `accessibility`, there are no ions.

        `known` is a part of the potential that follows the charges closely, in the medium's unit. It is
        overwritten, as is `charge`.
        """
        if self._solution is None or self._solution.displacement.shape != link_shape(placed.box.grid):
            self._solution = None
            self._history.clear()
        elif (guess := self._history.guess(placed.indices, known)) is not None:
            self._solution = replace(self._solution, potential=guess)
        solved = self._solve(placed, charge, background)
        self._history.add(placed.indices, solved.solution.potential, known)
        return solved

    def _solve(self, placed: PlacedMedium, charge: Array, background: Background) -> Solved:
        minimizer, unit = self._minimizer_for(placed), self._medium.energy_unit
        if not background.floats:
            solution = self._minimize(minimizer, placed, charge, background)
            fixed = placed.accessibility is not None and self._medium.has_reservoir
            return Solved(solution, background, unit, 0.0 if fixed else background.level(solution.potential, unit))

        def level_for(outside: float) -> float:
            """Against infinity. A reservoir's potential is zero, so this must vanish."""
            trial = background._replace(charge=outside)
            return trial.level(self._minimize(minimizer, placed, charge.copy(), trial).potential, unit)

        low, high = min(background.charge, 0.0) - 0.1, max(background.charge, 0.0) + 0.1
        while level_for(low) * level_for(high) > 0:
            low, high = 4 * low, 4 * high
        background = background._replace(charge=scipy.optimize.brentq(level_for, low, high, xtol=self._tol))
        return Solved(self._minimize(minimizer, placed, charge, background), background, unit, 0.0)

    def _minimizer_for(self, placed: PlacedMedium) -> Minimizer:
        if placed.cavity is not None or self._minimizer is None or self._minimizer[0] is not placed.surroundings:
            self._minimizer = None  # free the old hierarchy first
            links = placed.links()
            links *= self._medium.energy_unit / (4 * np.pi * COULOMB)
            kept_for = None if placed.cavity else placed.surroundings
            self._minimizer = kept_for, Minimizer(placed.box.grid, links, self._method)
        return self._minimizer[1]

    def _minimize(self, minimizer: Minimizer, placed: PlacedMedium, charge: Array, background: Background) -> Solution:
        grid, species = placed.box.grid, () if placed.accessibility is None else self._medium.species
        if not species:  # it also takes what rounding left, where charges cancel on the nodes
            background = background._replace(charge=-float(charge.sum()))
        rho = background.added_to(charge, out=charge)
        try:
            self._solution = minimizer.minimize(
                to_density(grid, rho, out=rho),
                species,
                self._tol,
                accessibility=placed.accessibility,
                linear=self._medium.linear,
                initial=self._solution,
            )
        except ConvergenceError as stalled:  # at a metal's contrast, round-off may forbid the margin that tol has
            if not stalled.solution.error <= self._accuracy:
                raise ConvergenceError(
                    f"the medium's field did not converge to accuracy={self._accuracy:g}, got an error bound of "
                    f"{stalled.solution.error:.1e}; loosen accuracy, or lessen the contrast in permittivity",
                    stalled.solution,
                ) from stalled
            self._solution = stalled.solution
        return self._solution


def lattice_term(
    medium: Medium, placed: PlacedMedium, charges: CompactCharges, solved: Solved, slopes: WeightSlopes
) -> Term:
    """At fixed surfaces. Fixed counts of ions count against an ideal gas: in the cell, or round a slab at 1 mol/L."""
    box, solution, unit = placed.box, solved.solution, solved.unit
    count = sum(ion.amount or 0.0 for ion in medium.species)
    if box.periodic.all():
        ideal = Term(-unit * ideal_gas_energy(medium.species, box.grid.volume), by_strain=unit * count * np.eye(3))
    else:
        ideal = Term(-unit * count * math.log(MOLAR))
    by_strain = unit**2 * links_by_strain(box, slopes, solution.potential, placed.links_along)
    return (
        charges.term(solution.energy, solution.potential, unit) + ideal + Term(0.0, solved.level, by_strain=by_strain)
    )


def surface_term(medium: Medium, placed: PlacedMedium, solved: Solved, drive: Drive | None) -> Term:
    """The derivatives that come from moving the dielectric's surface and the ions' surface."""
    (solution, background, unit, _), box, term = solved, placed.box, Term()
    by_weight = background.energy_by_weight(solution.potential)
    if placed.accessibility is not None:
        by_log = energy_by_log_accessibility(solution, medium.species, placed.accessibility, medium.linear)
        term += Term(by_strain=unit * by_log.sum() * np.eye(3))  # the ions' room grows with each node's volume
        if by_weight is not None:  # the background follows the ions, and not the cavity
            by_log, by_weight = by_log + placed.accessibility * by_weight, None
        gradient, virial = outside_share_gradient(box, placed.ion_spheres, np.zeros(3), by_log)
        term += Term(by_position=unit * gradient, by_strain=unit * virial)
    if placed.cavity is not None:
        displacement, network = solution.displacement, box.network
        if drive is not None:
            fields = [drive.drops(step) / span for step, span in zip(network.steps, network.spans, strict=True)]
            displacement = displacement + placed.links() * np.stack(fields) / (4 * np.pi * COULOMB)
        by_inverse = np.square(displacement)
        by_inverse *= (2 * np.pi * COULOMB * network.weights * network.spans**2).reshape(-1, 1, 1, 1)
        by_share = None
        if by_weight is not None:
            by_share = np.stack([(by_weight + ahead(by_weight, step)) * (unit / 6) for step in AXIS_STEPS])
        gradient, virial = placed.cavity.pull(by_inverse, by_share)
        term += Term(by_position=gradient, by_strain=virial)
    return term
