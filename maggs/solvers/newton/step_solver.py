"""The linear equation of one Newton step on a plain lattice: its operator, and multigrid as its preconditioner.

Node arrays have the shape (nx, ny, nz). The kernels take them with flat planes, (nx, ny × nz).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, FloatType
from maggs.lattice import Network, add_diagonal_outflow, after, before
from maggs.solvers.ions import Conserved
from maggs.solvers.newton.conjugate_gradients import Vectors, as_rows, begin, conjugate_gradients, dot
from maggs.solvers.newton.multigrid import Multigrid
from maggs.solvers.newton.stencil import plane_inflow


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
        self._screening = None if screening is None else as_rows(screening)

    def solve(
        self, residual: Array, conserved: Sequence[Conserved], reduction: float, limit: int, memory: Array
    ) -> tuple[Array, float, int]:
        """Return the step, the factor to multiply it by, and the iterations taken.

        `conserved` holds w and Σw for each species whose amount is fixed. The iteration stops when the error has
        fallen by the factor `reduction`, or after `limit` iterations. `memory` is a float64 link array that the solver
        may work in, and the step may be a part of it.
        """
        vectors = self._work_arrays(memory, residual.shape)
        size = begin(vectors, residual, without_mean=True)
        iterations = conjugate_gradients(
            vectors,
            partial(self._multigrid.cycle, vectors.remainder, vectors.preconditioned, spare=vectors.image),
            partial(self._apply_operator, vectors.direction, vectors.image, conserved),
            lambda first_square: reduction,
            limit,
        )
        return vectors.step, size / self.unit, iterations

    def _work_arrays(self, memory: Array, shape: tuple[int, ...]) -> Vectors:
        """In float32 they always fit into `memory`, and in float64 they may have to be new."""
        count = len(Vectors._fields)
        arrays = memory.reshape(-1).view(self.dtype).reshape(-1, *shape)
        if len(arrays) < count:
            arrays = np.empty((count, *shape))
        return Vectors(*arrays[:count])

    def _apply_operator(self, direction: Array, image: Array, conserved: Sequence[Conserved]) -> float:
        """Write to `image` the whole operator times `direction`, and return the curvature Σ direction × image."""
        planes = len(direction)
        work = direction.size
        flat_direction = as_rows(direction)
        sums = np.empty(planes)
        along_axes = self._conductance[:3]
        diagonals = self._conductance[3:]

        run_threaded(_apply_along_axes, planes, work, along_axes, self._screening, flat_direction, as_rows(image), sums)
        on_diagonals = add_diagonal_outflow(diagonals, self._diagonal_steps, direction, image, resistances=False)
        curvature = float(sums.sum()) + on_diagonals
        for part, total in conserved:
            overlap = dot(part, direction)
            image -= self.dtype(overlap / total) * part
            curvature -= overlap**2 / total
        return curvature


def _conductances(resistance: Array, unit: float, dtype: FloatType) -> Array:
    """Return 1 / (unit × resistance) for every link."""
    conductance = np.empty(resistance.shape, dtype)
    rows = len(resistance) * resistance.shape[1]
    run_threaded(_invert, rows, resistance.size, resistance.reshape(rows, -1), 1 / unit, conductance.reshape(rows, -1))
    return conductance


@kernel
def _invert(start: int, stop: int, resistance: Array, scale: float, conductance: Array) -> None:
    for i in range(start, stop):
        for k in range(resistance.shape[1]):
            conductance[i, k] = scale / resistance[i, k]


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
