"""Damped Newton steps on the potential's functional I_h, the dual of the energy (the paper, sections 3.2 and 3.3).

With the resistance r of each link and the fixed charge q of each node, the functional is

    I[φ] = ½ Σ (drop of φ)² / r − Σ q φ + the ions' term.

It is convex. Its gradient is minus the residual, which is the charge that the flux of φ leaves unexplained.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from maggs._types import Array, FloatType
from maggs.lattice import Grid, Network, network_of
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.ions import Conserved, Equilibrium, IonModel, ion_model
from maggs.solvers.newton.damping import (
    ITERATIONS_PER_STEP,
    RELATIVE_ROUND_OFF,
    Dual,
    Progress,
    damped_step,
    wanted_reduction,
)
from maggs.solvers.newton.step_solver import StepSolver
from maggs.solvers.problem import Problem, State, WarmStart

_LARGEST_SINGLE_PRECISION_CONTRAST = 1e5  # between the strongest link and the weakest, where the axes are even
_LARGEST_SINGLE_PRECISION_STRETCH = 2e4  # of a graded axis
_SHARE_OF_TOLERANCE = 0.3  # The last step aims at this share of the error that is allowed.


class Newton:
    """Newton's method for one grid and its resistances (families, nx, ny, nz). It keeps the multigrid hierarchy."""

    def __init__(self, grid: Grid, resistance: Array, lowest_permittivity: float, highest_permittivity: float) -> None:
        self._network = network_of(grid)
        self._resistance = resistance
        finest = min(grid.spacing)
        widest = max(grid.spacing)
        contrast = highest_permittivity / lowest_permittivity * (widest / finest) ** 2
        dtype = _step_precision(self._network, contrast)
        # This is the geometric mean of the weakest conductance and the strongest.
        unit = math.sqrt(lowest_permittivity * highest_permittivity) * grid.node_volume / (finest * widest)
        self._solver = StepSolver(self._network, resistance, unit, dtype)

    def iterate(self, problem: Problem, start: WarmStart | None, tol: float, limit: int) -> Iterator[State]:
        """Yield the first state, and then the state after each step, until round-off stops the progress.

        The states count the iterations of conjugate gradients, of which there are at most `limit` in all.
        """
        solver = self._solver
        shape = problem.charge.shape
        ions = None
        screening = None
        concentrations = np.empty((0, *shape))
        if problem.species:
            ions = ion_model(problem.linear, problem.site_volume)(problem)
            screening = np.empty(shape, solver.dtype)
            concentrations = ions.concentrations
        is_nonlinear = ions is not None and not problem.linear
        residual = np.empty(shape)
        flux = np.empty_like(self._resistance)
        potential, dual = self._first_potential(problem, ions, start, residual)

        iterations = 0
        progress = Progress()
        while True:
            energy, gap = certify_potential(self._network, self._resistance, potential, residual, flux)
            yield State(iterations, flux, potential, concentrations, energy, dual.entropy, gap)
            if progress.has_stalled:
                return

            conserved = self._linearise(ions, screening)
            error = math.sqrt(gap / energy) if energy else 1.0
            reduction = wanted_reduction(error, _SHARE_OF_TOLERANCE * tol, is_nonlinear)
            allowed = min(limit - iterations, ITERATIONS_PER_STEP)
            # The flux is stale from here on, so the solver may work in its memory.
            step, scale, used = solver.solve(residual, conserved, reduction, allowed, memory=flux)
            iterations += used
            earlier = dual
            dual = damped_step(
                partial(self._evaluate, problem, ions, potential, residual), potential, step, scale, earlier
            )
            progress.record(gap, earlier, dual)

    def _linearise(self, ions: IonModel | None, screening: Array | None) -> list[Conserved]:
        """Hand the ions' present screening to the solver. Return what fixed amounts take off it."""
        conserved = []
        if ions is not None and screening is not None:
            conserved = ions.response(self._solver.unit, screening)
        self._solver.set_screening(screening)
        return conserved

    def _first_potential(
        self, problem: Problem, ions: IonModel | None, start: WarmStart | None, residual: Array
    ) -> tuple[Array, Dual]:
        """Return the earlier potential, unless zero is better for these charges, and write its residual."""
        if start is not None:
            potential = start.potential.copy()
            warm = self._evaluate(problem, ions, potential, residual)
            if warm.value < (0.0 if ions is None else ions.dual_without_field()):
                return potential, warm
        zero = np.zeros(problem.charge.shape)
        if ions is None:
            np.copyto(residual, problem.charge)
            return zero, Dual(value=0.0, round_off=0.0, entropy=0.0)
        return zero, self._evaluate(problem, ions, zero, residual)

    def _evaluate(self, problem: Problem, ions: IonModel | None, potential: Array, residual: Array) -> Dual:
        """Return the functional. This also sets the level of `potential`, the ions and the `residual`."""
        if ions is None:
            potential -= potential.mean()
            mobile = Equilibrium(0.0, 0.0, 0.0)
            total_charge = problem.charge
        else:
            total_charge = residual  # The residual is then worked out in place.
            with np.errstate(over="ignore", invalid="ignore"):  # A step that overflows is refused later.
                mobile = ions.equilibrate(potential, total_charge)
        field_energy = charge_residual(self._network, self._resistance, potential, total_charge, residual)
        work = float(np.einsum("ijk,ijk->", problem.charge, potential))
        value = field_energy - work + mobile.dual
        round_off = RELATIVE_ROUND_OFF * (field_energy + abs(work) + mobile.magnitude)
        return Dual(value, round_off, mobile.entropy)


def _step_precision(network: Network, contrast: float) -> FloatType:
    """Return float32, unless the conductances differ too much for it."""
    stretch = max(axis.widths.max() for axis in network.axes)
    if contrast <= _LARGEST_SINGLE_PRECISION_CONTRAST and stretch <= _LARGEST_SINGLE_PRECISION_STRETCH:
        return np.float32
    return np.float64
