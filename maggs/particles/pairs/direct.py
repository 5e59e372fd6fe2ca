"""The bare 1/r between all atoms: the sum for open boundaries."""

from collections.abc import Callable

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.particles.sums import SAME_POINT, Sums


def add_bare_pairs(positions: Array, charges: Array, sums: Sums) -> None:
    """Add 1/r between all atoms, for open boundaries."""
    count, on_top = len(charges), np.zeros(len(charges))
    sources = np.ascontiguousarray(np.vstack([positions.T, charges]))
    run_threaded(_bare_pairs, count, count * count, sources, sums.values, on_top)
    sums.coincident[0] += 0.5 * (on_top[charges != 0] - 1).sum()


def bare_potentials(points: Array, positions: Array, charges: Array) -> Array:
    """Σ q/r at each point. Distances have single precision."""
    middle = positions.mean(axis=0)
    targets, sources = (np.ascontiguousarray((part - middle).T, np.float32) for part in (points, positions))
    potentials = np.empty(len(points))
    run_threaded(_bare_potentials, len(points), len(points) * len(charges) / 4, targets, sources, charges, potentials)
    return potentials


@kernel
def _bare_potentials(start: int, stop: int, targets: Array, sources: Array, charges: Array, potentials: Array) -> None:
    for i in range(start, stop):
        potential = 0.0
        for j in range(len(charges)):
            dx, dy, dz = targets[0, i] - sources[0, j], targets[1, i] - sources[1, j], targets[2, i] - sources[2, j]
            potential += charges[j] * inverse_distance(dx * dx + dy * dy + dz * dz, targets.dtype.type)
        potentials[i] = potential


@inlined
def inverse_distance(square: float, real: Callable[[float], float]) -> float:
    return real(1) / np.sqrt(square) if square > real(SAME_POINT**2) else real(0)


@kernel
def _bare_pairs(start: int, stop: int, sources: Array, values: Array, on_top: Array) -> None:
    for i in range(start, stop):
        potential = field_x = field_y = field_z = coincident = 0.0
        for j in range(len(values)):
            dx, dy, dz = sources[0, i] - sources[0, j], sources[1, i] - sources[1, j], sources[2, i] - sources[2, j]
            inverse = inverse_distance(dx * dx + dy * dy + dz * dz, np.float64)
            term = sources[3, j] * inverse
            field = term * inverse * inverse
            potential, field_x, field_y, field_z = (
                potential + term,
                field_x + field * dx,
                field_y + field * dy,
                field_z + field * dz,
            )
            coincident += 1.0 if (inverse == 0) & (sources[3, j] != 0) else 0.0
        for column, value in enumerate((potential, field_x, field_y, field_z)):
            values[i, column] += value
        on_top[i] = coincident
