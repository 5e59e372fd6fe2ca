"""Poisson's equation for a protein at ε 2 : 78.5 on 128³ nodes, set-up included, against PyAMG."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pyamg
from scipy import sparse

import maggs
from benchmarks.measure import Entry, Report, in_turns, say
from benchmarks.systems import protein_problem

TOL = 1e-6


class _ReachedError(Exception):
    pass


def run(report: Report) -> None:
    grid, rho, permittivity = protein_problem(128)
    matrix, exact = _matrix(grid, permittivity), maggs.minimize(grid, rho, permittivity, tol=1e-11).potential.ravel()

    def error_of(potential: np.ndarray) -> float:
        """In the energy norm."""
        difference = potential - exact - (potential[0] - exact[0])
        return float(np.sqrt((difference * (matrix @ difference)).sum() / (exact * rho.ravel()).sum()))

    def ours(tol: float) -> maggs.Solution:
        return maggs.minimize(grid, rho, permittivity, tol=tol)

    # Like PyAMG, maggs is stopped by its true error. Its own bound, tol, is some ten times that.
    loosest = next(tol for tol in TOL * 0.8 ** np.arange(-20, 1) if error_of(ours(tol).potential.ravel()) <= TOL)
    calls, times, peers = [partial(ours, loosest), partial(ours, TOL)], [], []
    for name, build in (
        ("Ruge–Stüben", pyamg.ruge_stuben_solver),
        ("smoothed aggregation", pyamg.smoothed_aggregation_solver),
    ):
        times.append(in_turns(calls, 5))
        peers.append(_pyamg(name, build, matrix, rho.ravel(), error_of))
    times.append(in_turns(calls, 5))
    (matched, proven), peer, solution = (
        np.median(times, axis=0),
        min(peers, key=lambda peer: peer.seconds),
        ours(loosest),
    )
    settings = f"tol={loosest:.0e}, {solution.iterations} iterations"
    report.compare("Poisson, 128³", Entry("maggs", matched, error_of(solution.potential.ravel()), settings), peer)
    say(f"with tol={TOL:.0e}, which proves that error: {1e3 * proven:.0f} ms, {peer.seconds / proven:.1f}×")


def _matrix(grid: maggs.Grid, permittivity: np.ndarray) -> sparse.csr_matrix:
    nodes, identity = np.arange(grid.size).reshape(grid.shape), sparse.identity(grid.size, format="csr")
    matrix = sparse.csr_matrix(([permittivity.max()], ([0], [0])), shape=identity.shape)  # grounds one node
    for axis, h in enumerate(grid.spacing):
        difference = (identity[np.roll(nodes, -1, axis).ravel()] - identity) / h
        matrix += difference.T @ sparse.diags((permittivity + np.roll(permittivity, -1, axis)).ravel() / 2) @ difference
    return matrix.tocsr()


def _pyamg(name: str, build: Callable, matrix: sparse.csr_matrix, rho: np.ndarray, error_of: Callable) -> Entry:
    """It is stopped as soon as its true error is small enough. Neither that check nor the matrix is timed."""
    errors, start = [], time.perf_counter()

    def check(potential: np.ndarray) -> None:
        nonlocal start
        paused = time.perf_counter()
        errors.append(error_of(potential))
        start += time.perf_counter() - paused
        if errors[-1] <= TOL:
            raise _ReachedError

    try:
        build(matrix).solve(rho, tol=1e-14, accel="cg", callback=check)
    except _ReachedError:
        return Entry("PyAMG", time.perf_counter() - start, errors[-1], f"{name} with CG, {len(errors)} iterations")
    raise RuntimeError(f"PyAMG's {name} did not converge")
