"""What the terms of a Coulomb sum add to, and the one term that all pair sums share."""

from typing import Any, NamedTuple

import numpy as np

from maggs._compile import Array, inlined, kernel
from maggs._threads import run_threaded

SAME_POINT = 1e-5  # Å; closer charges count as coincident, and their 1/r is left out


class Sums(NamedTuple):
    """In Gaussian units."""

    values: Array  # the potential and the three components of the field, one row an atom
    coincident: Array  # one number: how many pairs of charges lie at the same point
    virial: Array | None  # the energy's derivative by strain


def empty_sums(count: int, with_virial: bool) -> Sums:
    return Sums(np.zeros((count, 4)), np.zeros(1), np.zeros((3, 3)) if with_virial else None)


def add_bare_pairs(positions: Array, charges: Array, sums: Sums) -> None:
    """Add 1/r between all atoms, for open boundaries."""
    count, on_top = len(charges), np.zeros(len(charges))
    sources = np.ascontiguousarray(np.vstack([positions.T, charges]))
    run_threaded(_bare_pairs, count, count * count, sources, sums.values, on_top)
    sums.coincident[0] += 0.5 * (on_top[charges != 0] - 1).sum()
    if sums.virial is not None and count:
        forces = charges[:, None] * sums.values[:, 1:]
        sums.virial[:] -= np.einsum("ia,ib->ab", forces, positions - positions.mean(axis=0))


@inlined
def inverse_distance(square: Any, real: Any) -> Any:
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
