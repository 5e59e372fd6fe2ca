"""Multigrid-preconditioned conjugate gradients for one Newton step.

The step is found in float32, which halves the memory traffic. The Newton loop keeps the potential
and its residual in float64, so it removes what a step's rounding leaves.
"""

from collections.abc import Sequence

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, FloatType
from maggs.lattice import Network, add_diagonal_outflow, after, before
from maggs.solvers.newton.multigrid import Multigrid
from maggs.solvers.newton.stencil import plane_inflow


class StepSolver:
    """Solves (A + diag(screening) − Σ w wᵀ / Σw) step = residual, where A is the network's operator."""

    def __init__(self, network: Network, resistance: Array, unit: float, dtype: FloatType) -> None:
        self.unit = unit  # of conductance: it keeps the numbers near 1, whatever the user's units
        self.dtype = dtype
        conductance = np.empty(resistance.shape, dtype)
        rows = len(resistance) * resistance.shape[1]
        run_threaded(
            _invert, rows, resistance.size, resistance.reshape(rows, -1), 1 / unit, conductance.reshape(rows, -1)
        )
        self._conductance, self._diagonals = conductance, network.steps[3:]
        along_axes = conductance[:3]
        if self._diagonals:
            # Multigrid knows only the links along the axes, so these stand in for the diagonals too.
            boost = network.weights @ np.square(network.steps) / network.weights[:3]
            along_axes = along_axes * boost.astype(dtype).reshape(3, 1, 1, 1)
        self._multigrid = Multigrid(along_axes, network)
        self._screening: Array | None = None

    def set_screening(self, screening: Array | None) -> None:
        """Take the ions' response at each node, in this solver's `unit` and `dtype`."""
        if screening is not None or self._screening is not None:
            self._multigrid.set_screening(screening)
        self._screening = None if screening is None else _flat(screening)[0]

    def solve(
        self, residual: Array, conserved: Sequence[Array], reduction: float, limit: int, memory: Array
    ) -> tuple[Array, float, int]:
        """Return the step, the factor to multiply it by, and the iterations taken.

        `conserved` holds the vector w of each species whose amount is fixed. The iteration stops when
        the error has fallen by `reduction`, or after `limit` iterations. `memory` is a float64 link
        array that the solver may work in; the step may be a part of it.
        """
        grid, shape = self._multigrid, residual.shape
        arrays = memory.reshape(-1).view(self.dtype).reshape(-1, *shape)
        remainder, smoothed, image, direction, step = arrays[:5] if len(arrays) >= 5 else np.empty((5, *shape))
        planes, work, sums = len(step), step.size, np.empty(len(step))
        moments = np.empty((2, planes))
        run_threaded(_moments, planes, work, *_flat(residual), moments)
        mean, mean_square = (moments.sum(axis=1) / work).tolist()
        size = mean_square**0.5 or 1.0
        run_threaded(_begin, planes, work, *_flat(residual), mean, 1 / size, *_flat(remainder, direction, step))
        totals = [float(w.sum(dtype=float)) for w in conserved]
        first = last = 0.0
        iterations = 0
        while iterations < limit:
            iterations += 1
            product = grid.cycle(remainder, smoothed, image)
            if not product > 0:
                break
            first = first or product
            kept = self.dtype(product / last if last else 0.0)
            run_threaded(_scale_and_add, planes, work, kept, *_flat(smoothed, direction))
            run_threaded(_apply, planes, work, self._conductance[:3], self._screening, *_flat(direction, image), sums)
            diagonal = add_diagonal_outflow(self._conductance[3:], self._diagonals, direction, image, resistances=False)
            curvature = float(sums.sum()) + diagonal
            for w, total in zip(conserved, totals, strict=True):
                run_threaded(_dot, planes, work, *_flat(w, direction), sums)
                overlap = float(sums.sum())
                image -= self.dtype(overlap / total) * w
                curvature -= overlap**2 / total
            if not curvature > 0:
                break
            length = self.dtype(product / curvature)
            run_threaded(_advance, planes, work, length, *_flat(direction, image, step, remainder))
            # This step is taken to gain what the last one did, which saves a cycle spent only on measuring.
            if last and product * min(product / last, 1.0) <= reduction**2 * first:
                break
            last = product
        return step, size / self.unit, iterations


def _flat(*arrays: Array) -> list[Array]:
    return [array.reshape(len(array), -1) for array in arrays]


@kernel
def _invert(start: int, stop: int, resistance: Array, scale: float, conductance: Array) -> None:
    for i in range(start, stop):
        for k in range(resistance.shape[1]):
            conductance[i, k] = scale / resistance[i, k]


@kernel
def _moments(start: int, stop: int, values: Array, moments: Array) -> None:
    for i in range(start, stop):
        total = squares = 0.0
        for k in range(values.shape[1]):
            total, squares = total + values[i, k], squares + values[i, k] ** 2
        moments[0, i], moments[1, i] = total, squares


@kernel
def _begin(
    start: int, stop: int, residual: Array, mean: float, scale: float, remainder: Array, direction: Array, step: Array
) -> None:
    for i in range(start, stop):
        for k in range(step.shape[1]):
            value = (residual[i, k] - mean) * scale
            remainder[i, k] = value if abs(value) > 1e-20 else 0.0  # denormal numbers are slow
            direction[i, k] = step[i, k] = 0


@kernel
def _scale_and_add(start: int, stop: int, kept: float, addend: Array, direction: Array) -> None:
    for i in range(start, stop):
        for k in range(direction.shape[1]):
            direction[i, k] = addend[i, k] + kept * direction[i, k]


@kernel
def _dot(start: int, stop: int, first: Array, second: Array, sums: Array) -> None:
    for i in range(start, stop):
        total = 0.0
        for k in range(first.shape[1]):
            total += np.float64(first[i, k]) * second[i, k]
        sums[i] = total


@kernel
def _advance(
    start: int, stop: int, length: float, direction: Array, image: Array, step: Array, remainder: Array
) -> None:
    for i in range(start, stop):
        for k in range(step.shape[1]):
            step[i, k] += length * direction[i, k]
            remainder[i, k] -= length * image[i, k]


@kernel
def _apply(start: int, stop: int, c: Array, screening: Array | None, x: Array, image: Array, sums: Array) -> None:
    """image = (A + screening) x"""
    for i in range(start, stop):
        values, out, product = x[i], image[i], 0.0
        plane_inflow(c, i, x[before(i, len(x))], values, x[after(i, len(x))], 1.0, out)
        for n in range(len(out)):
            out[n] = -out[n] if screening is None else screening[i, n] * values[n] - out[n]
            product += values[n] * out[n]
        sums[i] = product
