"""What the parts of a Coulomb sum add to."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel
from maggs._types import Array

SAME_POINT = 1e-5  # Å; closer charges count as coincident, and their 1/r is left out


class Sums(NamedTuple):
    """In Gaussian units."""

    values: Array  # the potential and the three components of the field, one row an atom
    coincident: Array  # one number: how many pairs of charges lie at the same point
    virial: Array | None  # the energy's derivative by strain


def empty_sums(count: int, with_virial: bool) -> Sums:
    return Sums(np.zeros((count, 4)), np.zeros(1), np.zeros((3, 3)) if with_virial else None)


@kernel
def weighted_field_squares(values: Array, weights: Array) -> float:
    total = 0.0
    for atom in range(len(weights)):
        total += weights[atom] * (values[atom, 1] ** 2 + values[atom, 2] ** 2 + values[atom, 3] ** 2)
    return total
