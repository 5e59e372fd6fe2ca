"""Preconditioned conjugate gradients for one Newton step, on any lattice.

The step is usually found in float32, which halves the memory traffic. The Newton loop keeps the potential and its
residual in float64, so it removes what a step's rounding leaves.

The kernels take node arrays as rows, which are their planes or their tiles, and write one sum for each row.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array

_NEGLIGIBLE = 1e-20  # Smaller parts of a residual are set to zero, because denormal numbers are slow.


class Vectors(NamedTuple):
    """The node arrays that the iteration works in. Before the first iteration, the last two hold nothing."""

    remainder: Array  # what `step` leaves of the residual
    direction: Array
    step: Array
    preconditioned: Array  # the preconditioner times `remainder`
    image: Array  # the operator times `direction`


def begin(vectors: Vectors, residual: Array, *, without_mean: bool) -> float:
    """Start from a step of zero. The residual is divided by its own size, which is returned."""
    rows = len(residual)
    moments = np.empty((2, rows))
    run_threaded(_sum_moments, rows, residual.size, as_rows(residual), moments)
    mean, mean_square = (moments.sum(axis=1) / residual.size).tolist()
    size = mean_square**0.5 or 1.0
    remainder, direction, step = map(as_rows, vectors[:3])
    given = as_rows(residual), mean if without_mean else 0.0, 1 / size, remainder, direction, step
    run_threaded(_begin, rows, residual.size, *given)
    return size


def conjugate_gradients(
    vectors: Vectors,
    precondition: Callable[[], float],
    apply_operator: Callable[[], float],
    wanted_reduction: Callable[[float], float],
    limit: int,
) -> int:
    """Improve `vectors.step`, and return the iterations taken.

    Args:
        vectors: after `begin`.
        precondition: fills `preconditioned`, and returns Σ remainder × preconditioned. That estimates the square of
            the error, in the energy norm. It may overwrite `image`.
        apply_operator: fills `image`, and returns the curvature Σ direction × image.
        wanted_reduction: the factor by which the error is to fall, given the first estimate of its square.
        limit: the most iterations.
    """
    remainder, direction, step, preconditioned, image = map(as_rows, vectors)
    rows = len(step)
    real = step.dtype.type
    wanted_square = 0.0
    last_square = 0.0
    iterations = 0
    while iterations < limit:
        iterations += 1
        square = precondition()
        if not square > 0:
            break
        if iterations == 1:
            wanted_square = wanted_reduction(square) ** 2 * square

        kept = real(square / last_square if last_square else 0.0)
        run_threaded(_update_direction, rows, step.size, kept, preconditioned, direction)
        curvature = apply_operator()
        if not curvature > 0:
            break
        run_threaded(_advance, rows, step.size, real(square / curvature), direction, image, step, remainder)

        if last_square:
            # This step is taken to gain what the last one did, which saves a cycle spent only on measuring.
            expected_square = square * min(square / last_square, 1.0)
            if expected_square <= wanted_square:
                break
        last_square = square
    return iterations


def dot(first: Array, second: Array) -> float:
    """Return Σ first × second of two node arrays, which is summed in float64."""
    sums = np.empty(len(first))
    run_threaded(_dot, len(first), first.size, as_rows(first), as_rows(second), sums)
    return float(sums.sum())


def as_rows(nodes: Array) -> Array:
    return nodes.reshape(len(nodes), -1)


@kernel
def _sum_moments(start: int, stop: int, values: Array, moments: Array) -> None:
    """Write each row's sum and its sum of squares to `moments` (2, rows)."""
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
