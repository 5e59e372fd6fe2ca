"""The tables of a layered medium, as kernels read them."""

import math
from typing import NamedTuple

import numpy as np

from integrators.panels import NO_PANELS, Panels
from integrators.particles import Particle
from maggs._runtime import LANES, inlined, load, total
from maggs._types import Array

SCALE, POTENTIAL = range(2)  # the columns of `LayerTables.curves`
OWN_ENERGY, SHIFT = range(2)  # the columns of `LayerTables.shells`, for each Born radius
BEND = 1.0  # Å. Pairs are tabulated evenly in √(ρ + BEND), which is finest where images are near.

# A vector holds two rows of a 4 × 4 block. These masks pick out the lanes of each row, and those of each column.
_ROWS = np.repeat(np.eye(2), 4, axis=1)
_COLUMNS = np.tile(np.eye(4), 2)


class LayerTables(NamedTuple):
    """The corrections in layers, for unit charges. Cubics go by panel, power of the offset (highest first) and column.

    Attributes:
        curves: (panels, 4, 2), cubics on the splines' panels, by the height of the acting point. The columns are
            1/√ε (SCALE) and the fixed potential in V (POTENTIAL).
        shell_panels: the finer panels of `shells`.
        shells: (shell panels, 4, 2 × radii), cubics by the height of the centre. Each Born radius has two columns: the
            own energy in eV (OWN_ENERGY), and how far above the centre the charge acts, in Å (SHIFT).
        rows: (panels,), the row of `pairs` that each panel would have with panel zero, were that within reach. Its row
            with any other panel is this plus the other's number, counted on through the periods.
        pairs: (rows, points, 4, 4) in eV, for two panels within reach of each other. The points are the coefficients of
            a cubic B-spline in √(ρ + BEND), from one before ρ = 0 on. Each is a cubic in both charges' offsets.
        points_per_root: how many of those points there are in a unit of √(ρ + BEND).
    """

    curves: Array
    shell_panels: Panels
    shells: Array
    rows: Array
    pairs: Array
    points_per_root: float


NO_LAYERS = LayerTables(
    curves=np.zeros((0, 4, 2)),
    shell_panels=NO_PANELS,
    shells=np.zeros((0, 4, 2)),
    rows=np.zeros(0, np.int64),
    pairs=np.zeros((0, 0, 4, 4)),
    points_per_root=0.0,
)


@inlined
def layered_pair(
    tables: LayerTables, panels: Panels, one: Particle, other: Particle, rho: float, rise: float
) -> tuple[float, float, float]:
    """Read the tabulated part of the pair correction, for two described particles with unit charges.

    It is their exact energy, less their mean on the lattice and less C/(r √(εε′)). `one` acts `rise` above `other`, and
    `rho` from it along the layers, both in Å. Return the energy in eV, and its slopes by ρ and by the offset of `one`.
    """
    # The row: the two panels, and the whole periods by which the nearest image of `other` is shifted.
    between_panels = panels.edges[np.uint32(one.panel)] - panels.edges[np.uint32(other.panel)]
    turns = np.rint((between_panels - rise) / panels.period)
    row = tables.rows[np.uint32(one.panel)] + other.panel + int(turns) * len(tables.rows)

    # The four points along ρ, with the weights of a cubic B-spline and their slopes, both times 6.
    root = math.sqrt(rho + BEND)
    place = max(root - math.sqrt(BEND), 0.0) * tables.points_per_root
    at = (row * tables.pairs.shape[1] + int(place)) * 2 * LANES
    t = place - int(place)
    u = 1 - t
    weights = u * u * u, (3 * t - 6) * t * t + 4, (3 * u - 6) * u * u + 4, t * t * t
    slopes = -3 * u * u, (9 * t - 12) * t, (12 - 9 * u) * u, 3 * t * t

    # A 4 × 4 block is two vectors. With s the offset of `one`, `high` has the rows of s³ and s², and `low` of s and 1.
    high = low = high_by_rho = low_by_rho = load(_ROWS, 0) * 0.0
    for point in range(4):
        upper_rows = load(tables.pairs, at + 2 * LANES * point)
        lower_rows = load(tables.pairs, at + 2 * LANES * point + LANES)
        high = high + upper_rows * weights[point]
        low = low + lower_rows * weights[point]
        high_by_rho = high_by_rho + upper_rows * slopes[point]
        low_by_rho = low_by_rho + lower_rows * slopes[point]

    # Each lane is multiplied by its column's power of the other's offset, and the first row by s.
    s = one.offset
    other_powers = load(_COLUMNS, 0)
    for column in range(1, 4):
        other_powers = other_powers * other.offset + load(_COLUMNS, column * LANES)
    first_row = load(_ROWS, 0)
    powers = (first_row * s + load(_ROWS, LANES)) * other_powers
    block = high * (s * s) + low
    block_by_rho = high_by_rho * (s * s) + low_by_rho

    energy = total(block * powers) * (1 / 6)
    by_rho = total(block_by_rho * powers) * tables.points_per_root / (12 * root)
    by_offset = total(high * (2 * s) * powers + block * first_row * other_powers) * (1 / 6)
    return energy, by_rho, by_offset
