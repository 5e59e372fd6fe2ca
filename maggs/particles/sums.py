"""What the parts of a Coulomb sum add to.

The sum works in Gaussian units: a charge q in e makes the potential q / r in e/Å, and the field q / r² in e/Å².
"""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel
from maggs._types import Array

SAME_POINT = 1e-5  # Å. Closer charges count as coincident, and their 1/r is left out.


class FieldSums(NamedTuple):
    """The running totals of one Coulomb sum. Each part adds to the arrays in place."""

    values: Array  # (atoms, 4): the potential in e/Å, and then the three components of the field in e/Å²
    coincident: Array  # (1,): how many pairs of charges lie at the same point
    virial: Array | None  # (3, 3) in e²/Å: the energy's derivative by strain, if it is wanted


def empty_sums(count: int, with_virial: bool) -> FieldSums:
    """Return totals of zero for `count` atoms."""
    virial = np.zeros((3, 3)) if with_virial else None
    return FieldSums(values=np.zeros((count, 4)), coincident=np.zeros(1), virial=virial)


@kernel
def weighted_field_squares(values: Array, weights: Array) -> float:
    """Return Σ weight × |field|² over the atoms, for `values` as in `FieldSums`."""
    total = 0.0
    for atom in range(len(weights)):
        square = values[atom, 1] ** 2 + values[atom, 2] ** 2 + values[atom, 3] ** 2
        total += weights[atom] * square
    return total
