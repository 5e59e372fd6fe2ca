"""Damped Newton steps on the potential's functional I_h, the dual of the energy (paper, sections 3.2 and 3.3)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid, add_scaled, network_of
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.ions import Equilibrium, IonModel, ion_model
from maggs.solvers.newton.conjugate_gradients import StepSolver
from maggs.solvers.problem import Problem, Start, State

_LARGEST_SINGLE_PRECISION_CONTRAST = 1e5
_LARGEST_SINGLE_PRECISION_STRETCH = 2e4  # of a graded axis
_BEST_REDUCTION = 3e-5  # of the error, in one step found in float32
_ITERATIONS_PER_STEP = 200
_STEPS_WITHOUT_PROGRESS = 5


class _Dual(NamedTuple):
    value: float
    noise: float
    entropy: float


class Newton:
    def __init__(self, grid: Grid, resistance: Array, permittivity_range: tuple[float, float]) -> None:
        self._network, self._resistance = network_of(grid), resistance
        lowest, highest = permittivity_range
        finest, widest = min(grid.spacing), max(grid.spacing)
        contrast = highest / lowest * (widest / finest) ** 2
        stretch = max(axis.widths.max() for axis in self._network.axes)
        single = contrast <= _LARGEST_SINGLE_PRECISION_CONTRAST and stretch <= _LARGEST_SINGLE_PRECISION_STRETCH
        dtype = np.float32 if single else np.float64
        unit = math.sqrt(lowest * highest) * grid.node_volume / (finest * widest)
        self._solver = StepSolver(self._network, resistance, unit, dtype)

    def iterate(self, problem: Problem, start: Start | None, tol: float, limit: int) -> Iterator[State]:
        """Yield the first state, and then the state after each step, until round-off stops the progress."""
        solver, shape = self._solver, problem.charge.shape
        ions = ion_model(problem.linear)(problem) if problem.species else None
        concentrations = ions.concentrations if ions else np.empty((0, *shape))
        screening = np.empty(shape, solver.dtype) if ions else None
        residual, flux = np.empty(shape), np.empty_like(self._resistance)
        potential, dual = self._first_potential(problem, ions, start, residual)
        nonlinear = ions is not None and not problem.linear
        iterations = idle_steps = 0
        least_gap = math.inf
        while idle_steps < _STEPS_WITHOUT_PROGRESS:
            energy, gap = certify_potential(self._network, self._resistance, potential, residual, flux)
            yield State(iterations, flux, potential, concentrations, energy, dual.entropy, gap)
            error = math.sqrt(gap / energy) if energy else 1.0
            conserved = ions.response(solver.unit, screening) if ions and screening is not None else []
            solver.set_screening(screening)
            # Far from the solution, a nonlinear step is not worth finding exactly.
            reduction = min(0.1, error) if nonlinear else 0.0
            reduction = min(0.1, max(reduction, 0.3 * tol / error, _BEST_REDUCTION))
            allowed = min(limit - iterations, _ITERATIONS_PER_STEP)
            # The flux is stale from here on, so the solver may work in its memory.
            step, scale, used = solver.solve(residual, conserved, reduction, allowed, memory=flux)
            iterations += used
            earlier = dual
            dual = self._damped_step(problem, ions, potential, step, scale, residual, dual)
            progress = gap < 0.9 * least_gap or dual.value < earlier.value - earlier.noise
            idle_steps, least_gap = 0 if progress else idle_steps + 1, min(gap, least_gap)
        energy, gap = certify_potential(self._network, self._resistance, potential, residual, flux)
        yield State(iterations, flux, potential, concentrations, energy, dual.entropy, gap)

    def _first_potential(
        self, problem: Problem, ions: IonModel | None, start: Start | None, residual: Array
    ) -> tuple[Array, _Dual]:
        """The earlier potential, unless zero is better for these charges."""
        zero = np.zeros(problem.charge.shape)
        if start is not None:
            cold = self._evaluate(problem, ions, zero, residual).value if ions else 0.0
            potential = start.potential.copy()
            warm = self._evaluate(problem, ions, potential, residual)
            if warm.value < cold:
                return potential, warm
        if ions is None:
            np.copyto(residual, problem.charge)
            return zero, _Dual(0.0, 0.0, 0.0)
        return zero, self._evaluate(problem, ions, zero, residual)

    def _evaluate(self, problem: Problem, ions: IonModel | None, potential: Array, residual: Array) -> _Dual:
        """The dual functional. This also sets the level of `potential`, the ions and the residual."""
        if ions is None:
            potential -= potential.mean()
            mobile, charge = Equilibrium(0.0, 0.0, 0.0), problem.charge
        else:
            with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is then refused
                mobile, charge = ions.equilibrate(potential, residual), residual
        field = charge_residual(self._network, self._resistance, potential, charge, residual)
        work = float(np.einsum("ijk,ijk->", problem.charge, potential))
        return _Dual(field - work + mobile.dual, 1e-12 * (field + abs(work) + mobile.magnitude), mobile.entropy)

    def _damped_step(
        self,
        problem: Problem,
        ions: IonModel | None,
        potential: Array,
        step: Array,
        scale: float,
        residual: Array,
        earlier: _Dual,
    ) -> _Dual:
        """Move `potential` along `step`, and back off until the functional has fallen."""
        taken, length = 0.0, scale
        for attempt in range(61):
            length = length if attempt < 60 else 0.0
            add_scaled(potential, length - taken, step)
            dual, taken = self._evaluate(problem, ions, potential, residual), length
            if dual.value <= earlier.value + earlier.noise:
                break
            length *= 0.5
        return dual
