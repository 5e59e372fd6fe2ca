"""Runs the tests on a series of grids, and judges their errors against the paper's O(h²) (section 4)."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from maggs.lattice import divergence
from maggs.solvers import ConvergenceError, Solution, minimize
from maggs.validation.cases import Case

# The minimum of the discrete energy, from a separate solver of the same equations (Newton's method and
# conjugate gradients on the potential). The paper itself gives only plots.
REFERENCE_ENERGIES = {
    1: {10: 15.3012186684, 20: 14.9267711951, 40: 14.8348845336, 80: 14.8120190346, 160: 14.8063092696},
    2: {10: 8.93240374157e-3, 20: 8.22099177244e-3, 40: 8.01026184472e-3, 80: 7.95887412599e-3, 160: 7.9461771739e-3},
    3: {10: 48.0547030581, 20: 46.9254474456, 40: 46.6494362924, 80: 46.5808181193, 160: 46.5636874739},
}
# The largest error moves from node to node as the grid is refined, so its order wanders more.
LOWEST_ORDERS = {"l2": 1.9, "max": 1.6}
RESOLVED = 20  # nodes a side, from which on the order is judged; coarser grids miss the bump of test 2


@dataclass
class Run:
    case: int
    method: str
    n: int
    iterations: int
    seconds: float
    energy: float
    errors: dict[str, float]
    orders: dict[str, float] = field(default_factory=dict)  # against the grid before
    failures: list[str] = field(default_factory=list)


def applies(method: str, case: int) -> bool:
    return case <= {"fft": 1, "multilevel": 2}.get(method, 3)


def run_case(number: int, n: int, method: str, tol: float, coarser: Run | None = None) -> Run:
    case, failures = Case(number, n), []
    problem = (case.grid, case.rho, case.permittivity, case.species)
    started = time.perf_counter()
    try:
        solution = minimize(*problem, method, tol)
    except ConvergenceError as error:
        solution = error.solution
        failures.append(f"no convergence: the error is {solution.error:.1e}")
    seconds = time.perf_counter() - started
    run = Run(number, solution.method, n, solution.iterations, seconds, solution.energy, case.errors(solution))
    run.failures = failures + _check_solution(case, solution)
    if coarser is not None and min(*coarser.errors.values(), *run.errors.values()) > 0:
        run.orders = {name: math.log(coarser.errors[name] / e, n / coarser.n) for name, e in run.errors.items()}
        if coarser.n >= RESOLVED and n >= 1.5 * coarser.n:
            for name, order in run.orders.items():
                if order < (lowest := LOWEST_ORDERS[name.partition("_")[2]]):
                    run.failures.append(f"{name} has order {order:.2f}, below {lowest}")
    return run


def _check_solution(case: Case, solution: Solution) -> list[str]:
    failures = []
    charge = case.rho + sum(ion.charge * c for ion, c in zip(case.species, solution.concentrations, strict=True))
    residual = np.abs(divergence(case.grid, solution.displacement) - charge).max()
    if not residual <= 1e-9 * max(np.abs(charge).max(), 1.0):
        failures.append(f"Gauss's law is off by {residual:.1e}")
    reference = REFERENCE_ENERGIES[case.number].get(case.n)
    if reference is not None and not abs(solution.energy - reference) <= 1e-9 * reference:
        failures.append(f"the energy is off the reference {reference} by {solution.energy / reference - 1:.1e}")
    return failures
