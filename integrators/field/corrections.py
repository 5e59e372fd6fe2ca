"""What turns the lattice's interaction into Coulomb's: less each charge's own energy, plus near pairs.

In a varying medium a charge counts as q̃ = q Σ w / √ε, as it does in the calculator.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field.currents import Splines, Window, empty_window, place
from integrators.field.green import Tables
from integrators.neighbours import point_of
from maggs._runtime import LANES, inlined, kernel, lane, load, total
from maggs._types import Array, Point
from maggs._units import COULOMB
from maggs.particles import spline_weights

# The columns of a charge's own terms.
SELF, SELF_SLOPE, SCALE, SCALE_SLOPE, OWN_TERMS = 0, 1, 4, 5, 8


class Model(NamedTuple):
    splines: Splines
    tables: Tables
    scaling: Array  # 1/√ε at the nodes, flat; one number if it is uniform
    lengths: Array


class Scratch(NamedTuple):
    window: Window
    values: Array


def empty_scratch() -> Scratch:
    return Scratch(empty_window(), np.zeros((6, LANES**3)))


@kernel
def own_terms(model: Model, point: Point, scratch: Scratch, terms: Array) -> None:
    """A unit charge's lattice self-energy and its factor Σ w / √ε, each with its gradient."""
    place(model.splines, point, scratch.window)
    terms[:] = 0.0
    if len(model.scaling) == 1:
        _uniform_terms(model.tables.green, model.scaling[0], scratch.window, scratch.values, terms)
    else:
        _varying_terms(model.tables.dense, model.scaling, scratch.window, scratch.values[0], terms)


@kernel
def _uniform_terms(green: Array, scale: float, window: Window, sums: Array, terms: Array) -> None:
    """The double sum over nodes separates into the weights' autocorrelations along each axis."""
    order = len(green)
    for axis in range(3):
        w, slopes = window.old[axis], window.slopes[axis]
        for lag in range(order):
            value = slope = 0.0
            for i in range(order - lag):
                value += w[i] * w[i + lag]
                slope += slopes[i] * w[i + lag] + w[i] * slopes[i + lag]
            sums[axis, lag], sums[3 + axis, lag] = (2 * value, 2 * slope) if lag else (value, slope)
    energy = by_x = by_y = by_z = 0.0
    for i in range(order):
        for j in range(order):
            row = row_slope = 0.0
            for k in range(order):
                row += green[i, j, k] * sums[2, k]
                row_slope += green[i, j, k] * sums[5, k]
            energy += row * sums[0, i] * sums[1, j]
            by_x += row * sums[3, i] * sums[1, j]
            by_y += row * sums[0, i] * sums[4, j]
            by_z += row_slope * sums[0, i] * sums[1, j]
    for column, value in enumerate((energy, by_x, by_y, by_z)):
        terms[SELF + column] = 0.5 * scale * scale * value
    terms[SCALE] = scale


@kernel
def _varying_terms(dense: Array, scaling: Array, window: Window, charges: Array, terms: Array) -> None:
    order, w, slopes, offsets = window.sizes[0], window.old, window.slopes, window.offsets
    for node, (i, j, k) in enumerate(np.ndindex(order, order, order)):
        charges[node] = w[0, i] * w[1, j] * w[2, k] * scaling[offsets[0, i + 1] + offsets[1, j + 1] + offsets[2, k + 1]]
    for node, (i, j, k) in enumerate(np.ndindex(order, order, order)):
        potential, scale = 0.0, scaling[offsets[0, i + 1] + offsets[1, j + 1] + offsets[2, k + 1]]
        for other in range(len(dense)):
            potential += dense[node, other] * charges[other]
        terms[SELF] += 0.5 * potential * charges[node]
        terms[SCALE] += charges[node]
        gradient = (
            slopes[0, i] * w[1, j] * w[2, k],
            w[0, i] * slopes[1, j] * w[2, k],
            w[0, i] * w[1, j] * slopes[2, k],
        )
        for axis, slope in enumerate(gradient):
            terms[SELF_SLOPE + axis] += potential * scale * slope
            terms[SCALE_SLOPE + axis] += scale * slope


@kernel
def all_own_terms(start: int, stop: int, model: Model, positions: Array, terms: Array, scratch: Scratch) -> None:
    for atom in range(start, stop):
        own_terms(model, point_of(positions, atom), scratch, terms[atom])


@inlined
def pair_correction(tables: Tables, x: float, y: float, z: float, r: float) -> tuple[float, float, float, float]:
    """Coulomb's law less the lattice's mean interaction, for unit charges within the cutoff, and its gradient.

    A table in three dimensions mends the lattice's anisotropy, which no function of r alone could.
    """
    density, (_, ny, nz) = tables.points_per_length, tables.pairs.shape
    u, v, w = abs(x) * density[0], abs(y) * density[1], abs(z) * density[2]
    i, j, k = int(u), int(v), int(w)
    along_x, slope_x = spline_weights(tables.cubic, 4, u - i)
    along_y, slope_y = spline_weights(tables.cubic, 4, v - j)
    along_z, slope_z = spline_weights(tables.cubic, 4, w - k)
    zero = value = by_x = by_y = along_x * 0.0
    for a in range(4):
        plane = plane_by_y = zero
        for b in range(4):
            row = load(tables.pairs, ((i + a) * ny + j + b) * nz + k)
            plane, plane_by_y = plane + row * lane(along_y, b), plane_by_y + row * lane(slope_y, b)
        value, by_x, by_y = (
            value + plane * lane(along_x, a),
            by_x + plane * lane(slope_x, a),
            by_y + plane_by_y * lane(along_x, a),
        )
    t = min((tables.cutoff - r) / tables.fade, 1.0)
    fade, energy = t * t * (3 - 2 * t), COULOMB / r - total(value * along_z)
    radial = -(fade * COULOMB / (r * r) + energy * 6 * t * (1 - t) / tables.fade) / r
    return (
        fade * energy,
        radial * x - fade * total(by_x * along_z) * math.copysign(density[0], x),
        radial * y - fade * total(by_y * along_z) * math.copysign(density[1], y),
        radial * z - fade * total(value * slope_z) * math.copysign(density[2], z),
    )
