"""`minimize` checks the input, picks a method and runs it until the certificate is met.

Each method is a generator of `State`s. Every state obeys Gauss's law and carries a proven bound on its distance from
the minimum (see `certificate.py`), so one loop decides for all methods when to stop.
"""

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
from maggs.solvers.problem import Problem, Species, State, WarmStart, make_problem
from maggs.solvers.solution import ConvergenceError, HistoryRow, Solution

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
    ion_size: float | None = None,
) -> Solution:
    """Minimise the energy ½ ∫ D²/ε, plus the entropy of any ions, among fields with ∇·D = ρ.

    Args:
        grid: the lattice.
        rho: the fixed charge density at the nodes.
        permittivity: a number, node values, or link values of shape (ndim, *shape).
        species: the mobile ions.
        method: "local", "multilevel", "newton", "fft", or "auto" for the fastest that applies.
        tol: the bound on `Solution.error` at which to stop.
        accessibility: the share of each node's volume, from 0 to 1, that is open to ions; or one for each species.
        linear: solve the linearised Poisson–Boltzmann equation.
        initial: an earlier solution on a grid of the same shape, for any charges, to start from.
        callback: called with the `Solution` of every iterate, the first and the last included.
        max_iterations: the limit on sweeps (local), cycles (multilevel) or linear iterations (newton).
        sweeps_per_shift: how many sweeps "local" makes between shifts of the whole field.
        shift: whether "local" shifts at all. Without it, a varying ε converges to the wrong field.
        ion_size: the edge of a site that holds at most one ion, as in Bikerman's model.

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
        ion_size=ion_size,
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
        has_diagonal_links = len(self._network.steps) > 3
        if method in ("local", "multilevel") and has_diagonal_links:
            raise ValueError(f"method {method!r} needs an orthorhombic cell, got a skewed one; use method='auto'")
        self._sweeps_per_shift = _checked_sweeps_per_shift(method, sweeps_per_shift, shift)

        values = _permittivity_array(grid, permittivity)
        self._lowest_permittivity = float(positive_array("permittivity", values.min()))
        self._highest_permittivity = float(values.max())
        self._resistance = link_resistances(grid, values)
        is_on_links = values.ndim > grid.ndim
        if is_on_links:
            self._nodal_field = partial(_field_from_links, grid, self._resistance)
        else:
            self._nodal_field = partial(_field_from_nodes, values.copy())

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
        ion_size: float | None = None,
    ) -> Solution:
        """Solve for the charge density `rho`. The arguments are those of `maggs.minimize`."""
        tol = positive_number("tol", tol)
        problem = make_problem(self._grid, rho, species, accessibility, linear, ion_size)
        method = self._choose_method(problem)
        if max_iterations is None:
            max_iterations = _default_iteration_limit(method, self._grid)
        limit = whole_number("max_iterations", max_iterations)
        round_off = round_off_gap(self._grid, problem, self._lowest_permittivity)
        start = self._warm_start(initial)

        history: list[HistoryRow] = []
        for state in self._iterate(method, problem, start, tol, limit):
            energy = state.field_energy + state.ion_energy
            error = _relative_error(state, round_off, tol)
            history.append((state.iterations, energy, energy - state.gap, error))
            if callback is not None:
                callback(self._solution(method, state, history, copy=True))
            if error <= tol or state.iterations >= limit or not math.isfinite(energy):
                break

        solution = self._solution(method, state, history, copy=False)
        if error <= tol and math.isfinite(energy):
            return solution
        advice = "raise max_iterations or tol" if state.iterations >= limit else "round-off allows no less"
        raise ConvergenceError(
            f"method {method!r} did not converge: the error is {error:.2e} after {state.iterations} "
            f"iterations, above tol={tol:g}; {advice}. The last state is this error's .solution",
            solution,
        )

    @cached_property
    def _multilevel(self) -> Multilevel:
        return Multilevel(self._grid, self._resistance)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._grid, self._resistance, self._lowest_permittivity, self._highest_permittivity)

    def _choose_method(self, problem: Problem) -> str:
        """Return the method to run: the fastest that applies, or the one asked for if it can solve the problem."""
        method = self._method
        lowest = self._lowest_permittivity
        highest = self._highest_permittivity
        is_uniform = lowest == highest
        if method == "auto":
            return "fft" if is_uniform and not problem.species else "newton"

        if method == "fft" and not is_uniform:
            raise ValueError(
                f"method 'fft' needs a uniform permittivity, got values from {lowest:g} to {highest:g}; "
                "use method='auto'"
            )
        if method in ("fft", "multilevel") and problem.species:
            raise ValueError(f"method {method!r} takes no species of mobile ions; use method='newton'")
        has_reservoir = any(ion.amount is None for ion in problem.species)
        is_other_model = problem.linear or problem.site_volume
        if method == "local" and (has_reservoir or is_other_model or problem.accessibility is not None):
            raise ValueError(
                "method 'local' takes species of fixed amount that go everywhere; for a reservoir (bulk), "
                "an accessibility map, an ion_size or the linear equation use method='newton'"
            )
        return method

    def _warm_start(self, initial: Solution | None) -> WarmStart | None:
        """Check an earlier solution, and return views of its arrays in the shapes that the methods take."""
        if initial is None:
            return None
        if not isinstance(initial, Solution) or initial.grid.shape != self._grid.shape:
            came = f"one of shape {initial.grid.shape}" if isinstance(initial, Solution) else type(initial)
            raise ValueError(f"initial must be a Solution on a grid of shape {self._grid.shape}, got {came}")
        shape = network_shape(self._grid)
        potential = initial.potential.reshape(shape)
        concentrations = initial.concentrations.reshape(-1, *shape)
        return WarmStart(initial.displacement, potential, concentrations)

    def _iterate(
        self, method: str, problem: Problem, start: WarmStart | None, tol: float, limit: int
    ) -> Iterator[State]:
        """Return the method's generator of iterates."""
        if method == "fft":
            return solve_directly(self._network, self._resistance, self._lowest_permittivity, problem)
        if method == "local":
            return iterate_local(self._grid, self._resistance, problem, start, self._sweeps_per_shift)
        if method == "multilevel":
            return self._multilevel.iterate(problem, start)
        return self._newton.iterate(problem, start, tol, limit)

    def _solution(self, method: str, state: State, history: list[HistoryRow], copy: bool) -> Solution:
        """Turn the latest iterate into a user's `Solution`.

        Without `copy` it takes over the method's arrays and overwrites them, so the method cannot go on.
        """
        grid = self._grid
        iterations, energy, lower_bound, error = history[-1]
        concentrations = np.array(state.concentrations, copy=copy)
        if self._network.graded:
            # The methods count ions per volume of an even node. Divide by each node's true size.
            inverse_widths = [1 / widths for widths in self._network.widths]
            for profile in concentrations:
                scaled(profile, inverse_widths, out=profile)
        return Solution(
            grid=grid,
            method=method,
            energy=energy,
            lower_bound=lower_bound,
            error=error,
            iterations=iterations,
            displacement=to_displacement(grid, state.flux, overwrite=not copy),
            potential=np.array(state.potential, copy=copy).reshape(grid.shape),
            concentrations=concentrations.reshape(-1, *grid.shape),
            _records=history,
            _nodal_field=self._nodal_field,
        )


def _checked_sweeps_per_shift(method: str, sweeps_per_shift: int, shift: bool) -> int | None:
    """Return how many sweeps the local method makes between shifts, or None if it never shifts."""
    sweeps = whole_number("sweeps_per_shift", sweeps_per_shift, minimum=1)
    is_default = shift and sweeps == 1
    if not is_default and method != "local":
        raise ValueError(f"shift and sweeps_per_shift apply to method='local', got method={method!r}")
    return sweeps if shift else None


def _permittivity_array(grid: Grid, permittivity: ArrayLike) -> Array:
    """Return a user's permittivity as an array that holds one number, one a node or one a link."""
    values = finite_array("permittivity", permittivity)
    if values.shape not in ((), grid.shape, link_shape(grid)):
        raise ValueError(
            f"permittivity must be a number, node values of shape {grid.shape} or link values of shape "
            f"{link_shape(grid)}, got shape {values.shape}"
        )
    return values


def _default_iteration_limit(method: str, grid: Grid) -> int:
    """The local method's sweeps grow as the square of the nodes a side. The other methods' iterations do not grow."""
    if method == "local":
        return 100_000 + 50 * max(grid.shape) ** 2
    return 2000


def _relative_error(state: State, round_off: float, tol: float) -> float:
    """Return √(gap / field energy), which bounds the relative error of the displacement in the energy norm.

    A field that vanishes has no relative error to speak of. The gap then need only be as small as `round_off`, so
    the error is scaled to equal `tol` there.
    """
    scale = state.field_energy if state.field_energy > round_off else round_off / tol**2
    if not state.gap:
        return 0.0
    return math.sqrt(state.gap / scale)


def _field_from_nodes(permittivity: Array, displacement: Array) -> Array:
    """Return E = m_h[D] / ε at the nodes, for a permittivity that is one number or one a node."""
    axis_count = displacement.ndim - 1  # A skewed lattice's diagonal links come after these, and are left out.
    return node_average(displacement[:axis_count]) / permittivity


def _field_from_links(grid: Grid, resistance: Array, displacement: Array) -> Array:
    """Return E = m_h[D / ε] at the nodes. No ε is known there, so the field itself is averaged."""
    return node_average(link_fields(grid, resistance, displacement))
