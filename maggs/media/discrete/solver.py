"""Finds the field of least energy for charges on the nodes of a medium."""

import threading
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # loads scipy.optimize on first use

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import to_density
from maggs.media.box import Box
from maggs.media.discrete.background import Background
from maggs.media.medium import Medium
from maggs.solvers import CompositeSolution, ConvergenceError, Minimizer, Solution

_TIGHTEST_TOLERANCE = 1e-11
_NEGLIGIBLE_GAP = 1e-18  # kT
AnySolution = Solution | CompositeSolution


class SolvedField(NamedTuple):
    """The minimiser's result, and what turns it into physical units."""

    solution: AnySolution  # its energy is in `unit`, and its potential in `unit` / e
    background: Background
    unit: float  # eV
    level: float  # V: what the solution's potential lacks

    @property
    def energy(self) -> float:
        """F, the minimum, in eV. It includes the ions' entropy and the field beyond the ends."""
        return self.unit * self.solution.energy + self.background.outside_energy

    @property
    def plain_solution(self) -> Solution:
        """For what only a plain lattice does."""
        assert isinstance(self.solution, Solution)
        return self.solution

    def potential(self) -> Array:
        """On the nodes, in V, as a new array."""
        return self.solution.potential * self.unit + self.level


class Solver(Protocol):
    """What a medium's solver offers, on either kind of lattice."""

    def solve(
        self, charges: Array, background: Background, accessibility: Array | None, start: AnySolution | None = None
    ) -> SolvedField: ...


class FieldSolver:
    """The multigrid hierarchy for one set of link permittivities. No solve leaves a trace in a later one."""

    def __init__(self, medium: Medium, box: Box, links: Array) -> None:
        """`links` holds the relative permittivity of each link, or one number. It is overwritten."""
        self._medium = medium
        self._grid = box.grid
        self._tolerance = field_tolerance(medium)
        links *= medium.energy_unit / (4 * np.pi * COULOMB)
        self._minimizer = Minimizer(box.grid, links, medium.method)
        self._lock = threading.Lock()  # the hierarchy has working arrays, so threads must take turns

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def solve(
        self, charges: Array, background: Background, accessibility: Array | None, start: AnySolution | None = None
    ) -> SolvedField:
        """For `charges` on the nodes, in e, which it overwrites. Without an `accessibility`, there are no ions."""
        assert not isinstance(start, CompositeSolution)
        unit = self._medium.energy_unit
        with self._lock:
            if background.floats:
                background, start = self._settle(background, charges, accessibility, start)
            solution = self._minimize(charges, background, accessibility, start)
        if accessibility is not None and self._medium.has_reservoir:
            return SolvedField(solution, background, unit, 0.0)  # the potential is zero in the reservoir already
        return SolvedField(solution, background, unit, background.level(solution.potential, unit))

    def _settle(
        self, background: Background, charges: Array, accessibility: Array | None, start: Solution | None
    ) -> tuple[Background, Solution | None]:
        """Find how much charge the ions leave unscreened: so much that infinity has the reservoir's potential.

        Also return the last trial's solution.
        """

        def potential_at_infinity(unscreened: float) -> float:
            nonlocal start
            trial = background._replace(charge=unscreened)
            start = self._minimize(charges.copy(), trial, accessibility, start)
            return -trial.level(start.potential, self._medium.energy_unit)

        low = min(background.charge, 0.0) - 0.1
        high = max(background.charge, 0.0) + 0.1
        while potential_at_infinity(low) * potential_at_infinity(high) > 0:
            low, high = 4 * low, 4 * high
        unscreened = scipy.optimize.brentq(potential_at_infinity, low, high, xtol=self._tolerance)
        return background._replace(charge=unscreened), start

    def _minimize(
        self, charges: Array, background: Background, accessibility: Array | None, start: Solution | None
    ) -> Solution:
        species = () if accessibility is None else self._medium.species
        if not species:  # the background also takes what rounding left, where charges cancel on the nodes
            background = background._replace(charge=-float(charges.sum()))
        background.add_to(charges)
        try:
            return self._minimizer.minimize(
                to_density(self._grid, charges, out=charges),
                species,
                self._tolerance,
                accessibility=accessibility,
                linear=self._medium.has_linear_ions,
                initial=start,
                ion_size=self._medium.electrolyte.ion_size if self._medium.electrolyte else None,
            )
        except ConvergenceError as stalled:
            # At a metal's contrast, round-off may forbid the margin that the tolerance has over the accuracy.
            solution = stalled.solution
            if is_accurate(self._medium, solution.error, gap=solution.energy - solution.lower_bound):
                return solution
            raise failure_to_converge(self._medium, solution) from stalled


def is_accurate(medium: Medium, error: float, gap: float) -> bool:
    """Whether a solve with this relative `error` will do. Its energy is at most `gap` from the minimum.

    Next to no charge has a field that is lost in the round-off of the ions' own charges, and no relative error.
    """
    return error <= medium.accuracy or (medium.has_reservoir and not medium.has_counts and gap <= _NEGLIGIBLE_GAP)


def failure_to_converge(medium: Medium, solution: AnySolution) -> ConvergenceError:
    """The error for a solve that round-off has stopped short of the medium's accuracy."""
    return ConvergenceError(
        f"the medium's field did not converge to accuracy={medium.accuracy:g}, got an error bound of "
        f"{solution.error:.1e}; loosen accuracy, or lessen the contrast in permittivity",
        solution,  # type: ignore[arg-type]
    )


def field_tolerance(medium: Medium) -> float:
    """The relative error of the lattice's field at which to stop.

    That field is mostly the charges' own, and any applied one. Both are far stronger than the forces, to which the
    accuracy refers. A molecular surface has no forces. Conductors must see the field answer to the last small
    changes of their charges.
    """
    if medium.has_conductors:
        margin = 0.002
    elif medium.has_molecular_surface:
        margin = 1.0
    elif medium.applied_field.any():
        margin = 0.01
    else:
        margin = 0.05
    return max(margin * medium.accuracy, _TIGHTEST_TOLERANCE)
