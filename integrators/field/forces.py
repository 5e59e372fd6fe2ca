"""The electrostatic forces on spline charges in a given field, with the corrections."""

import math
from typing import NamedTuple

import numpy as np

from integrators.field.corrections import SCALE, SCALE_SLOPE, SELF, SELF_SLOPE, Model, Scratch, pair_correction
from integrators.field.currents import field_force, place
from integrators.neighbours import Cells, atoms_near, point_of, separation
from maggs._runtime import kernel
from maggs._types import Array


class Sources(NamedTuple):
    positions: Array
    charges: Array
    terms: Array  # each atom's own terms


@kernel
def add_field_forces(
    start: int, stop: int, model: Model, positions: Array, charges: Array, drops: Array, forces: Array, scratch: Scratch
) -> None:
    for atom in range(start, stop):
        if charges[atom] != 0:
            place(model.splines, point_of(positions, atom), scratch.window)
            field_force(scratch.window, charges[atom], drops, forces[atom])


@kernel
def correction_forces(
    start: int, stop: int, model: Model, cells: Cells, sources: Sources, energies: Array, forces: Array, found: Array
) -> None:
    """Write each atom's share of the corrections' energy, and their force on it."""
    positions, charges, terms = sources
    tables, lengths = model.tables, (model.lengths[0], model.lengths[1], model.lengths[2])
    for atom in range(start, stop):
        point, charge = point_of(positions, atom), charges[atom]
        potential = slope_x = slope_y = slope_z = 0.0
        for slot in range(atoms_near(cells, point, point, tables.cutoff, found) if charge != 0 else 0):
            other = np.uint64(found[slot])
            x, y, z, square = separation(point, positions, found[slot], lengths)
            if square < tables.cutoff**2 and found[slot] != atom and charges[other] != 0:
                energy, by_x, by_y, by_z = pair_correction(tables, x, y, z, math.sqrt(square))
                source = charges[other] * terms[other, SCALE]
                potential += source * energy
                slope_x, slope_y, slope_z = slope_x + source * by_x, slope_y + source * by_y, slope_z + source * by_z
        own = terms[atom]
        energies[atom] = charge * (0.5 * own[SCALE] * potential - charge * own[SELF])
        for axis, slope in enumerate((slope_x, slope_y, slope_z)):
            pairs = own[SCALE] * slope + own[SCALE_SLOPE + axis] * potential
            forces[atom, axis] = charge * (charge * own[SELF_SLOPE + axis] - pairs)
