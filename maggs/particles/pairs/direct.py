"""The bare 1/r between all atoms: the sum for open boundaries, in Gaussian units."""

from collections.abc import Callable

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.particles.sums import SAME_POINT, FieldSums


def add_bare_pairs(positions: Array, charges: Array, sums: FieldSums) -> None:
    """Add to `sums` the potential and the field that each atom gets from all others, and count coincident charges."""
    count = len(charges)
    is_charged = charges != 0
    sources = np.ascontiguousarray(np.vstack([positions[is_charged].T, charges[is_charged]]))
    charges_here = np.zeros(count)
    run_threaded(_sum_bare_pairs, count, count * sources.shape[1], positions, sources, sums.values, charges_here)
    # Each charge finds itself, and each pair is found from both ends.
    others_here = charges_here[is_charged] - 1
    sums.coincident[0] += 0.5 * others_here.sum()


def bare_potentials(points: Array, positions: Array, charges: Array) -> Array:
    """Return Σ q/r at each of the `points` (points, 3). Distances have single precision."""
    # Measuring from the middle saves digits.
    middle = positions.mean(axis=0)
    targets = np.ascontiguousarray((points - middle).T, np.float32)
    sources = np.ascontiguousarray((positions - middle).T, np.float32)
    potentials = np.empty(len(points))
    work = len(points) * len(charges) / 4
    run_threaded(_sum_bare_potentials, len(points), work, targets, sources, charges, potentials)
    return potentials


@kernel
def _sum_bare_potentials(
    start: int, stop: int, targets: Array, sources: Array, charges: Array, potentials: Array
) -> None:
    """`targets` and `sources` have x, y and z as their three rows."""
    for i in range(start, stop):
        potential = 0.0
        for j in range(len(charges)):
            dx = targets[0, i] - sources[0, j]
            dy = targets[1, i] - sources[1, j]
            dz = targets[2, i] - sources[2, j]
            potential += charges[j] * _inverse_distance(dx * dx + dy * dy + dz * dz, targets.dtype.type)
        potentials[i] = potential


@inlined
def _inverse_distance(square: float, real: Callable[[float], float]) -> float:
    """Return 1/r for this r², in the floating-point type `real`, or zero for points that coincide."""
    return real(1) / np.sqrt(square) if square > real(SAME_POINT**2) else real(0)


@kernel
def _sum_bare_pairs(
    start: int, stop: int, positions: Array, sources: Array, values: Array, charges_here: Array
) -> None:
    """Add to each atom's `values`, and count the charges that lie at its place, with its own.

    `sources` has x, y, z and the charge of the charged atoms as its four rows.
    """
    for i in range(start, stop):
        potential = field_x = field_y = field_z = 0.0
        coincident = 0.0
        for j in range(sources.shape[1]):
            dx = positions[i, 0] - sources[0, j]
            dy = positions[i, 1] - sources[1, j]
            dz = positions[i, 2] - sources[2, j]
            inverse = _inverse_distance(dx * dx + dy * dy + dz * dz, np.float64)
            term = sources[3, j] * inverse
            field_over_r = term * inverse * inverse
            potential += term
            field_x += field_over_r * dx
            field_y += field_over_r * dy
            field_z += field_over_r * dz
            coincident += 1.0 if inverse == 0 else 0.0
        for column, value in enumerate((potential, field_x, field_y, field_z)):
            values[i, column] += value
        charges_here[i] = coincident
