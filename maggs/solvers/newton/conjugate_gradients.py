"""Multigrid-preconditioned conjugate gradients for one Newton step.

The step is usually found in float32, which halves the memory traffic. The Newton loop keeps the potential and its
residual in float64, so it removes what a step's rounding leaves.

Node arrays have the shape (nx, ny, nz). The kernels take them with flat planes, (nx, ny × nz), and write one sum for
each plane.
"""

from collections.abc import Sequence

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, FloatType
from maggs.lattice import Network, add_diagonal_outflow, after, before
from maggs.solvers.newton.multigrid import Multigrid
from maggs.solvers.newton.stencil import plane_inflow

_WORK_ARRAYS = 5
_NEGLIGIBLE = 1e-20  # Smaller parts of a residual are set to zero, because denormal numbers are slow.


class StepSolver:
    """Solves (A + diag(screening) − Σ w wᵀ / Σw) step = residual.

    A is the network's operator, which gives the flux that a potential drives out of each node. The screening is how
    much charge the ions at a node lose as its potential rises. A species of fixed amount cannot lose any in total, so
    it has a term w wᵀ / Σw, where w is its own part of the screening.

    Conductances are held in `dtype`, as multiples of `unit`. That keeps them near 1, whatever the user's units.
    """

    def __init__(self, network: Network, resistance: Array, unit: float, dtype: FloatType) -> None:
        self.unit = unit
        self.dtype = dtype
        self._conductance = _conductances(resistance, unit, dtype)
        self._diagonal_steps = network.steps[3:]
        self._screening: Array | None = None

        along_axes = self._conductance[:3]
        if self._diagonal_steps:
            # Multigrid knows only the links along the axes, so these stand in for the diagonals too.
            total_coupling = network.weights @ np.square(network.steps)
            boost = total_coupling / network.weights[:3]
            along_axes = along_axes * boost.astype(dtype).reshape(3, 1, 1, 1)
        self._multigrid = Multigrid(along_axes, network)

    def set_screening(self, screening: Array | None) -> None:
        """Take the ions' response at each node, in this solver's `unit` and `dtype`, or None if there are no ions."""
        if screening is None and self._screening is None:
            return
        self._multigrid.set_screening(screening)
        self._screening = None if screening is None else _flat(screening)

    def solve(
        self, residual: Array, conserved: Sequence[Array], reduction: float, limit: int, memory: Array
    ) -> tuple[Array, float, int]:
        """Return the step, the factor to multiply it by, and the iterations taken.

        `conserved` holds the vector w of each species whose amount is fixed. The iteration stops when the error has
        fallen by the factor `reduction`, or after `limit` iterations. `memory` is a float64 link array that the solver
        may work in, and the step may be a part of it.
        """
        # `remainder` is what `step` leaves of the residual, and `image` is the operator times `direction`.
        remainder, preconditioned, image, direction, step = self._work_arrays(memory, residual.shape)
        planes = len(step)
        work = step.size
        mean, rms = _mean_and_rms(residual)
        size = rms or 1.0
        run_threaded(
            _begin, planes, work, _flat(residual), mean, 1 / size, _flat(remainder), _flat(direction), _flat(step)
        )
        conserved_totals = [float(part.sum(dtype=float)) for part in conserved]

        # Σ remainder × preconditioned estimates the square of the error, in the energy norm.
        first_square = 0.0
        last_square = 0.0
        iterations = 0
        while iterations < limit:
            iterations += 1
            square = self._multigrid.cycle(remainder, preconditioned, spare=image)
            if not square > 0:
                break
            if iterations == 1:
                first_square = square

            kept = self.dtype(square / last_square if last_square else 0.0)
            run_threaded(_update_direction, planes, work, kept, _flat(preconditioned), _flat(direction))
            curvature = self._apply_operator(direction, image, conserved, conserved_totals)
            if not curvature > 0:
                break
            length = self.dtype(square / curvature)
            run_threaded(_advance, planes, work, length, _flat(direction), _flat(image), _flat(step), _flat(remainder))

            if last_square:
                # This step is taken to gain what the last one did, which saves a cycle spent only on measuring.
                expected_square = square * min(square / last_square, 1.0)
                if expected_square <= reduction**2 * first_square:
                    break
            last_square = square
        return step, size / self.unit, iterations

    def _work_arrays(self, memory: Array, shape: tuple[int, ...]) -> Array:
        """Return five node arrays. In float32 they always fit into `memory`, and in float64 they may have to be new."""
        arrays = memory.reshape(-1).view(self.dtype).reshape(-1, *shape)
        if len(arrays) >= _WORK_ARRAYS:
            return arrays[:_WORK_ARRAYS]
        return np.empty((_WORK_ARRAYS, *shape))

    def _apply_operator(
        self, direction: Array, image: Array, conserved: Sequence[Array], conserved_totals: Sequence[float]
    ) -> float:
        """Write to `image` the whole operator times `direction`, and return the curvature Σ direction × image."""
        planes = len(direction)
        work = direction.size
        flat_direction = _flat(direction)
        sums = np.empty(planes)
        along_axes = self._conductance[:3]
        diagonals = self._conductance[3:]

        run_threaded(_apply_along_axes, planes, work, along_axes, self._screening, flat_direction, _flat(image), sums)
        on_diagonals = add_diagonal_outflow(diagonals, self._diagonal_steps, direction, image, resistances=False)
        curvature = float(sums.sum()) + on_diagonals
        for part, total in zip(conserved, conserved_totals, strict=True):
            run_threaded(_dot, planes, work, _flat(part), flat_direction, sums)
            overlap = float(sums.sum())
            image -= self.dtype(overlap / total) * part
            curvature -= overlap**2 / total
        return curvature


def _flat(nodes: Array) -> Array:
    return nodes.reshape(len(nodes), -1)


def _conductances(resistance: Array, unit: float, dtype: FloatType) -> Array:
    """Return 1 / (unit × resistance) for every link."""
    conductance = np.empty(resistance.shape, dtype)
    rows = len(resistance) * resistance.shape[1]
    run_threaded(_invert, rows, resistance.size, resistance.reshape(rows, -1), 1 / unit, conductance.reshape(rows, -1))
    return conductance


def _mean_and_rms(values: Array) -> tuple[float, float]:
    """Return the mean of a node array and its root mean square, in one pass."""
    moments = np.empty((2, len(values)))
    run_threaded(_sum_moments, len(values), values.size, _flat(values), moments)
    mean, mean_square = (moments.sum(axis=1) / values.size).tolist()
    return mean, mean_square**0.5


@kernel
def _invert(start: int, stop: int, resistance: Array, scale: float, conductance: Array) -> None:
    for i in range(start, stop):
        for k in range(resistance.shape[1]):
            conductance[i, k] = scale / resistance[i, k]


@kernel
def _sum_moments(start: int, stop: int, values: Array, moments: Array) -> None:
    """Write each plane's sum and its sum of squares to `moments` (2, nx)."""
    for i in range(start, stop):
        total = 0.0
        squares = 0.0
        for k in range(values.shape[1]):
            total += values[i, k]
            squares += values[i, k] ** 2
        moments[0, i] = total
        moments[1, i] = squares


@kernel
def _begin(
    start: int, stop: int, residual: Array, mean: float, scale: float, remainder: Array, direction: Array, step: Array
) -> None:
    """Set `remainder` to (residual − mean) × scale, and `direction` and `step` to zero."""
    for i in range(start, stop):
        for k in range(step.shape[1]):
            value = (residual[i, k] - mean) * scale
            remainder[i, k] = value if abs(value) > _NEGLIGIBLE else 0.0
            direction[i, k] = 0
            step[i, k] = 0


@kernel
def _update_direction(start: int, stop: int, kept: float, preconditioned: Array, direction: Array) -> None:
    for i in range(start, stop):
        for k in range(direction.shape[1]):
            direction[i, k] = preconditioned[i, k] + kept * direction[i, k]


@kernel
def _dot(start: int, stop: int, first: Array, second: Array, sums: Array) -> None:
    """Write each plane's Σ first × second, which is summed in float64."""
    for i in range(start, stop):
        total = 0.0
        for k in range(first.shape[1]):
            total += np.float64(first[i, k]) * second[i, k]
        sums[i] = total


@kernel
def _advance(
    start: int, stop: int, length: float, direction: Array, image: Array, step: Array, remainder: Array
) -> None:
    """Move `step` along `direction`, and take what that explains off the `remainder`."""
    for i in range(start, stop):
        for k in range(step.shape[1]):
            step[i, k] += length * direction[i, k]
            remainder[i, k] -= length * image[i, k]


@kernel
def _apply_along_axes(
    start: int, stop: int, conductance: Array, screening: Array | None, direction: Array, image: Array, sums: Array
) -> None:
    """Write image = (A + screening) direction for the links along the axes, and each plane's Σ direction × image."""
    nx = len(direction)
    for i in range(start, stop):
        values = direction[i]
        out = image[i]
        plane_inflow(conductance, i, direction[before(i, nx)], values, direction[after(i, nx)], 1.0, out)
        product = 0.0
        for n in range(len(out)):
            if screening is None:
                out[n] = -out[n]
            else:
                out[n] = screening[i, n] * values[n] - out[n]
            product += values[n] * out[n]
        sums[i] = product
