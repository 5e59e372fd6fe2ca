"""The tables of a layered medium, as kernels read them."""

import math
from typing import NamedTuple

import numpy as np

from integrators.panels import NO_PANELS, Panels
from integrators.particles import Particle
from maggs._runtime import LANES, inlined, load, total
from maggs._types import Array

SCALE, POTENTIAL = range(2)  # the columns of `curves`
OWN, SHIFT = range(2)  # those of `shells`, for each Born radius
BEND = 1.0  # Å. Pairs are tabulated evenly in √(ρ + BEND), which is finest where images are near.
# For the entries of two rows of a 4 × 4 block: which row, and which column.
_ROWS, _COLUMNS = np.repeat(np.eye(2), 4, axis=1), np.tile(np.eye(4), 2)


class LayerTables(NamedTuple):
    curves: Array  # cubics on the splines' panels
    shell_panels: Panels
    shells: Array  # cubics on those
    rows: Array  # of each panel with panel zero, were that within reach
    pairs: Array  # by row and spline coefficient along ρ: a cubic in each charge's offset
    points_per_root: float


NO_LAYERS = LayerTables(
    np.zeros((0, 4, 2)), NO_PANELS, np.zeros((0, 4, 2)), np.zeros(0, np.int64), np.zeros((0, 0, 4, 4)), 0.0
)


@inlined
def layered_pair(
    tables: LayerTables, panels: Panels, one: Particle, other: Particle, rho: float, rise: float
) -> tuple[float, float, float]:
    """The exact energy of unit charges, less their mean on the lattice and less C/(r √(εε′)).

    `one` lies `rise` above `other`. Also return the slopes by ρ and by the offset of `one`.
    """
    turns = np.rint((panels.edges[np.uint32(one.panel)] - panels.edges[np.uint32(other.panel)] - rise) / panels.period)
    row = tables.rows[np.uint32(one.panel)] + other.panel + int(turns) * len(tables.rows)
    root = math.sqrt(rho + BEND)
    place = max(root - math.sqrt(BEND), 0.0) * tables.points_per_root
    at, t = (row * tables.pairs.shape[1] + int(place)) * 2 * LANES, place - int(place)
    u = 1 - t
    weights = u * u * u, (3 * t - 6) * t * t + 4, (3 * u - 6) * u * u + 4, t * t * t  # a cubic B-spline's, times 6
    slopes = -3 * u * u, (9 * t - 12) * t, (12 - 9 * u) * u, 3 * t * t
    high = low = high_by_rho = low_by_rho = load(_ROWS, 0) * 0.0
    for point in range(4):
        first, second = load(tables.pairs, at + 2 * LANES * point), load(tables.pairs, at + 2 * LANES * point + LANES)
        high, low = high + first * weights[point], low + second * weights[point]
        high_by_rho, low_by_rho = high_by_rho + first * slopes[point], low_by_rho + second * slopes[point]
    s, columns = one.offset, load(_COLUMNS, 0)
    for power in range(1, 4):
        columns = columns * other.offset + load(_COLUMNS, power * LANES)
    rows = (load(_ROWS, 0) * s + load(_ROWS, LANES)) * columns
    return (
        total((high * (s * s) + low) * rows) * (1 / 6),
        total((high_by_rho * (s * s) + low_by_rho) * rows) * tables.points_per_root / (12 * root),
        total(high * (2 * s) * rows + (high * (s * s) + low) * load(_ROWS, 0) * columns) * (1 / 6),
    )
