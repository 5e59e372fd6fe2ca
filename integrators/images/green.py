"""Coulomb's law among periodic images: 1/r for the nearest, and a table of the smooth rest.

The potential G is that of a unit charge in Gaussian units, in e/Å. With three periodic axes it includes a neutralising
background. With an open axis, half of the flux leaves through each end.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.obstacles import NO_PERIOD
from integrators.particles import dot
from maggs._runtime import inlined
from maggs._types import Array, Point
from maggs.particles import CoulombSum

_STEPS_PER_PERIOD = 48  # of the table, along the shortest one. The rest is then right to 0.2% of itself.
_MOST_STEPS = 400  # along any axis. Far along a long one, the rest varies slowly.
_ACCURACY = 1e-5


class Green(NamedTuple):
    """The rest is even in each coordinate, so the table covers only offsets that are positive."""

    periods: Point  # Å
    rates: Point  # 1/Å: one over the table's steps
    rest: Array  # (nx, ny, nz, 4): G − 1/r, and the three components of its field


def tabulate_green(periods: Array, open_span: float) -> Green:
    """Return the table for a box with these `periods` (3,), and for offsets up to `open_span` along an open axis."""
    pbc = periods < NO_PERIOD
    spans = np.where(pbc, periods / 2, open_span)
    counts = np.minimum(np.ceil(spans * _STEPS_PER_PERIOD / periods.min()), _MOST_STEPS).astype(int)
    steps = spans / counts
    offsets = np.indices(counts + 2).reshape(3, -1).T * steps  # with one to spare, for an offset at the very end

    # The charge comes last. The first offset lies on it, and gets only the rest.
    positions = np.vstack([offsets, np.zeros(3)])
    is_site = np.arange(len(positions)) < len(offsets)
    cell = np.diag(np.where(pbc, periods, 1.0))
    sums = CoulombSum(_ACCURACY).evaluate(positions, 1.0 - is_site, cell, pbc, sites=is_site, may_coincide=True)
    rest = np.column_stack([sums.potentials[:-1], sums.fields[:-1]])
    distances = np.linalg.norm(offsets[1:], axis=1, keepdims=True)
    rest[1:] -= np.hstack([1 / distances, offsets[1:] / distances**3])
    return Green(tuple(periods.tolist()), tuple((1 / steps).tolist()), rest.reshape(*(counts + 2), 4))


@inlined
def _rest(green: Green, offset: Point, column: int) -> float:
    """Interpolate one column of the table linearly, at the size of each component of the `offset`."""
    x = abs(offset[0]) * green.rates[0]
    y = abs(offset[1]) * green.rates[1]
    z = abs(offset[2]) * green.rates[2]
    i, j, k = np.uint64(x), np.uint64(y), np.uint64(z)
    x, y, z = x - i, y - j, z - k
    one = np.uint64(1)
    table = green.rest
    value = 0.0
    for plane, plane_weight in ((i, 1 - x), (i + one, x)):
        for line, line_weight in ((j, 1 - y), (j + one, y)):
            on_line = (1 - z) * table[plane, line, k, column] + z * table[plane, line, k + one, column]
            value += plane_weight * line_weight * on_line
    return value


@inlined
def potential_of_unit(green: Green, offset: Point, core: float) -> float:
    """Return G at an `offset` (Å) from the nearest image of the charge. It grows no more within the `core` (Å)."""
    return 1 / max(math.sqrt(dot(offset, offset)), core) + _rest(green, offset, 0)


@inlined
def field_of_unit(green: Green, offset: Point, core: float) -> Point:
    """Return −∇G at an `offset` (Å) from the nearest image of a uniform ball of charge, of the radius `core`."""
    square = max(dot(offset, offset), core * core)
    inverse_cube = 1 / (square * math.sqrt(square))
    return (
        offset[0] * inverse_cube + math.copysign(1.0, offset[0]) * _rest(green, offset, 1),
        offset[1] * inverse_cube + math.copysign(1.0, offset[1]) * _rest(green, offset, 2),
        offset[2] * inverse_cube + math.copysign(1.0, offset[2]) * _rest(green, offset, 3),
    )
