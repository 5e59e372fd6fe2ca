"""`minimize`: checks the input, picks a method and runs it until the certificate is met."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_array, one_of, positive_array, positive_number, whole_number
from maggs._types import Array
from maggs.lattice import (
    Grid,
    link_fields,
    link_resistances,
    link_shape,
    network_of,
    network_shape,
    node_average,
    scaled,
    to_displacement,
)
from maggs.solvers.certificate import round_off_gap
from maggs.solvers.direct import solve_directly
from maggs.solvers.flux_moves import Multilevel, iterate_local
from maggs.solvers.newton import Newton
from maggs.solvers.problem import Problem, Species, Start, State, make_problem
from maggs.solvers.solution import ConvergenceError, Solution

METHODS = ("auto", "local", "multilevel", "newton", "fft")


def minimize(
    grid: Grid,
    rho: ArrayLike,
    permittivity: ArrayLike = 1.0,
    species: Iterable[Species] = (),
    method: str = "auto",
    tol: float = 1e-8,
    *,
    accessibility: ArrayLike | None = None,
    linear: bool = False,
    initial: Solution | None = None,
    callback: Callable[[Solution], object] | None = None,
    max_iterations: int | None = None,
    sweeps_per_shift: int = 1,
    shift: bool = True,
) -> Solution:
    """Minimise the energy ½ ∫ D²/ε, plus the entropy of any ions, among fields with ∇·D = ρ.

    Args:
        grid: the lattice.
        rho: the fixed charge density at the nodes.
        permittivity: a number, node values, or link values of shape (ndim, *shape).
        species: the mobile ions.
        method: "local", "multilevel", "newton", "fft", or "auto" for the fastest that applies.
        tol: the bound on `Solution.error` at which to stop.
        accessibility: the share of each node's volume, from 0 to 1, that is open to ions.
        linear: solve the linearised Poisson–Boltzmann equation.
        initial: an earlier solution on a grid of the same shape, for any charges, to start from.
        callback: called with the `Solution` of every iterate, the first and the last included.
        max_iterations: the limit on sweeps (local), cycles (multilevel) or linear iterations (newton).
        sweeps_per_shift: how many sweeps "local" makes between shifts of the whole field.
        shift: whether "local" shifts at all. Without it, a varying ε converges to the wrong field.

    Raises:
        ConvergenceError: if `tol` is not reached. It holds the last state.
    """
    minimizer = Minimizer(grid, permittivity, method, sweeps_per_shift=sweeps_per_shift, shift=shift)
    return minimizer.minimize(
        rho,
        species,
        tol,
        accessibility=accessibility,
        linear=linear,
        initial=initial,
        callback=callback,
        max_iterations=max_iterations,
    )


class Minimizer:
    """A grid and a permittivity, whose hierarchy is built once and serves many solves.

    The arguments are those of `maggs.minimize`. Use one minimiser from one thread at a time.
    """

    def __init__(
        self,
        grid: Grid,
        permittivity: ArrayLike = 1.0,
        method: str = "auto",
        *,
        sweeps_per_shift: int = 1,
        shift: bool = True,
    ) -> None:
        if not isinstance(grid, Grid):
            raise ValueError(f"grid must be a maggs.Grid, got {type(grid).__name__}")
        self._grid = grid
        self._method = one_of("method", method, METHODS)
        self._network = network_of(grid)
        if method in ("local", "multilevel") and len(self._network.steps) > 3:
            raise ValueError(f"method {method!r} needs an orthorhombic cell, got a skewed one; use method='auto'")
        sweeps_per_shift = whole_number("sweeps_per_shift", sweeps_per_shift, minimum=1)
        self._sweeps_per_shift = sweeps_per_shift if shift else None
        if self._sweeps_per_shift != 1 and method != "local":
            raise ValueError(f"shift and sweeps_per_shift apply to method='local', got method={method!r}")
        values = finite_array("permittivity", permittivity)
        if values.shape not in ((), grid.shape, link_shape(grid)):
            raise ValueError(
                f"permittivity must be a number, node values of shape {grid.shape} or link values of shape "
                f"{link_shape(grid)}, got shape {values.shape}"
            )
        self._range = float(positive_array("permittivity", values.min())), float(values.max())
        self._resistance = link_resistances(grid, values)
        self._nodal_field = (
            partial(_field_from_links, grid, self._resistance)
            if values.ndim > grid.ndim
            else partial(_field_from_nodes, values.copy())
        )

    def minimize(
        self,
        rho: ArrayLike,
        species: Iterable[Species] = (),
        tol: float = 1e-8,
        *,
        accessibility: ArrayLike | None = None,
        linear: bool = False,
        initial: Solution | None = None,
        callback: Callable[[Solution], object] | None = None,
        max_iterations: int | None = None,
    ) -> Solution:
        """Solve for these charges."""
        tol = positive_number("tol", tol)
        problem = make_problem(self._grid, rho, species, accessibility, linear)
        method = self._choose_method(problem)
        if max_iterations is None:
            max_iterations = 100_000 + 50 * max(self._grid.shape) ** 2 if method == "local" else 2000
        limit = whole_number("max_iterations", max_iterations)
        noise = round_off_gap(self._grid, problem, self._range[0])
        records: list[tuple[int, float, float, float]] = []
        for state in self._iterate(method, problem, self._start_from(initial), tol, limit):
            energy = state.field_energy + state.ion_energy
            # A field that vanishes has no relative error to speak of: then the gap need only be round-off.
            scale = state.field_energy if state.field_energy > noise else noise / tol**2
            error = math.sqrt(state.gap / scale) if state.gap else 0.0
            records.append((state.iterations, energy, energy - state.gap, error))
            if callback is not None:
                callback(self._solution(method, state, records, copy=True))
            if error <= tol or state.iterations >= limit or not math.isfinite(energy):
                break
        solution = self._solution(method, state, records, copy=False)
        if not (error <= tol and math.isfinite(energy)):
            advice = "raise max_iterations or tol" if state.iterations >= limit else "round-off allows no less"
            raise ConvergenceError(
                f"method {method!r} did not converge: the error is {error:.2e} after {state.iterations} "
                f"iterations, above tol={tol:g}; {advice}. The last state is this error's .solution",
                solution,
            )
        return solution

    @cached_property
    def _multilevel(self) -> Multilevel:
        return Multilevel(self._grid, self._resistance)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._grid, self._resistance, self._range)

    def _choose_method(self, problem: Problem) -> str:
        method, (lowest, highest) = self._method, self._range
        if method == "auto":
            return "fft" if lowest == highest and not problem.species else "newton"
        if method == "fft" and lowest != highest:
            raise ValueError(
                f"method 'fft' needs a uniform permittivity, got values from {lowest:g} to {highest:g}; "
                "use method='auto'"
            )
        if method in ("fft", "multilevel") and problem.species:
            raise ValueError(f"method {method!r} takes no species of mobile ions; use method='newton'")
        has_reservoir = any(ion.amount is None for ion in problem.species)
        if method == "local" and (has_reservoir or problem.linear or problem.accessibility is not None):
            raise ValueError(
                "method 'local' takes species of fixed amount that go everywhere; for a reservoir (bulk), "
                "an accessibility map or the linear equation use method='newton'"
            )
        return method

    def _start_from(self, initial: Solution | None) -> Start | None:
        if initial is None:
            return None
        if not isinstance(initial, Solution) or initial.grid.shape != self._grid.shape:
            came = f"one of shape {initial.grid.shape}" if isinstance(initial, Solution) else type(initial)
            raise ValueError(f"initial must be a Solution on a grid of shape {self._grid.shape}, got {came}")
        shape = network_shape(self._grid)
        return Start(initial.displacement, initial.potential.reshape(shape), initial.concentrations.reshape(-1, *shape))

    def _iterate(self, method: str, problem: Problem, start: Start | None, tol: float, limit: int) -> Iterator[State]:
        if method == "fft":
            return solve_directly(self._network, self._resistance, self._range[0], problem)
        if method == "local":
            return iterate_local(self._grid, self._resistance, problem, start, self._sweeps_per_shift)
        if method == "multilevel":
            return self._multilevel.iterate(problem, start)
        return self._newton.iterate(problem, start, tol, limit)

    def _solution(
        self, method: str, state: State, records: list[tuple[int, float, float, float]], copy: bool
    ) -> Solution:
        iterations, energy, lower_bound, error = records[-1]
        grid, concentrations = self._grid, np.array(state.concentrations, copy=copy)
        for profile in concentrations if self._network.graded else ():
            scaled(profile, [1 / widths for widths in self._network.widths], out=profile)
        return Solution(
            grid,
            method,
            energy,
            lower_bound,
            error,
            iterations,
            to_displacement(grid, state.flux, overwrite=not copy),
            np.array(state.potential, copy=copy).reshape(grid.shape),
            concentrations.reshape(-1, *grid.shape),
            records,
            self._nodal_field,
        )


def _field_from_nodes(permittivity: Array, displacement: Array) -> Array:
    return node_average(displacement[: displacement.ndim - 1]) / permittivity


def _field_from_links(grid: Grid, resistance: Array, displacement: Array) -> Array:
    # No ε is known at the nodes, so average the field itself.
    return node_average(link_fields(grid, resistance, displacement))
