"""Runs the tests on a series of grids, and judges their errors against the paper's O(h²) (section 4)."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from maggs.lattice import divergence
from maggs.solvers import ConvergenceError, Solution, minimize
from maggs.validation.cases import Case

# The minimum of the discrete energy, from a separate solver of the same equations (Newton's method and
# conjugate gradients on the potential), by test and by nodes a side. The paper itself gives only plots.
REFERENCE_ENERGIES = {
    1: {10: 15.3012186684, 20: 14.9267711951, 40: 14.8348845336, 80: 14.8120190346, 160: 14.8063092696},
    2: {10: 8.93240374157e-3, 20: 8.22099177244e-3, 40: 8.01026184472e-3, 80: 7.95887412599e-3, 160: 7.9461771739e-3},
    3: {10: 48.0547030581, 20: 46.9254474456, 40: 46.6494362924, 80: 46.5808181193, 160: 46.5636874739},
}
# The largest error moves from node to node as the grid is refined, so its order wanders more.
LOWEST_ORDERS = {"l2": 1.9, "max": 1.6}
RESOLVED = 20  # nodes a side, from which on the order is judged. Coarser grids miss the bump of test 2.
_LEAST_REFINEMENT = 1.5  # The order is judged only against a grid that is at least this many times coarser.
_RELATIVE_TOLERANCE = 1e-9  # on Gauss's law and on the reference energies
# The first of these methods needs a uniform permittivity, and neither takes ions.
_LAST_CASE = {"fft": 1, "multilevel": 2}


@dataclass
class Run:
    """The result of one test, by one method, on n nodes a side."""

    case: int
    method: str
    n: int
    iterations: int
    seconds: float
    energy: float
    errors: dict[str, float]  # as from `Case.errors`
    orders: dict[str, float] = field(default_factory=dict)  # of convergence for each error, against the grid before
    failures: list[str] = field(default_factory=list)  # one message for each check that failed


def applies(method: str, case: int) -> bool:
    """Return whether the method can solve the test with this number."""
    return case <= _LAST_CASE.get(method, 3)


def run_case(number: int, n: int, method: str, tol: float, coarser: Run | None = None) -> Run:
    """Solve one test on n nodes a side, and check the result. A `coarser` run of it gives the orders of convergence."""
    case = Case(number, n)
    problem = (case.grid, case.rho, case.permittivity, case.species)  # made before the clock starts
    failures = []
    started = time.perf_counter()
    try:
        solution = minimize(*problem, method, tol)
    except ConvergenceError as error:
        solution = error.solution
        failures.append(f"no convergence: the error is {solution.error:.1e}")
    seconds = time.perf_counter() - started

    errors = case.errors(solution)
    failures += _check_solution(case, solution)
    orders = {}
    if coarser is not None:
        orders = _observed_orders(coarser.errors, errors, refinement=n / coarser.n)
        if coarser.n >= RESOLVED and n >= _LEAST_REFINEMENT * coarser.n:
            failures += _check_orders(orders)
    return Run(number, solution.method, n, solution.iterations, seconds, solution.energy, errors, orders, failures)


def _observed_orders(coarse: dict[str, float], fine: dict[str, float], refinement: float) -> dict[str, float]:
    """Return for each error the power p in error ∝ hᵖ. If any error is zero, there are none."""
    if not min(*coarse.values(), *fine.values()) > 0:
        return {}
    return {name: math.log(coarse[name] / error, refinement) for name, error in fine.items()}


def _check_orders(orders: dict[str, float]) -> list[str]:
    """Return a message for each order that is too low for its norm."""
    failures = []
    for name, order in orders.items():
        _, _, norm = name.partition("_")
        lowest = LOWEST_ORDERS[norm]
        if order < lowest:
            failures.append(f"{name} has order {order:.2f}, below {lowest}")
    return failures


def _check_solution(case: Case, solution: Solution) -> list[str]:
    """Return a message if Gauss's law does not hold, and one if the energy misses a known reference."""
    failures = []
    ions = zip(case.species, solution.concentrations, strict=True)
    charge = case.rho + sum(ion.charge * concentration for ion, concentration in ions)
    residual = np.abs(divergence(case.grid, solution.displacement) - charge).max()
    if not residual <= _RELATIVE_TOLERANCE * max(np.abs(charge).max(), 1.0):
        failures.append(f"Gauss's law is off by {residual:.1e}")

    reference = REFERENCE_ENERGIES[case.number].get(case.n)
    if reference is not None and not abs(solution.energy - reference) <= _RELATIVE_TOLERANCE * reference:
        failures.append(f"the energy is off the reference {reference} by {solution.energy / reference - 1:.1e}")
    return failures
