"""The corrections' energy, and the electrostatic forces on spline charges in a given field."""

import math
from typing import NamedTuple

from integrators.field.corrections import (
    Model,
    acting_point,
    acting_separation,
    along_layers_normal,
    energy_alone,
    lattice_own,
    pair_correction,
    sheet_potential,
    shell_in_map,
)
from integrators.field.currents import field_at
from integrators.field.layers import OWN, POTENTIAL, SCALE, SHIFT
from integrators.field.splines import Window, interpolate, place
from integrators.neighbours import Cells, atoms_near
from integrators.panels import cubic_at, find_panel
from integrators.particles import Particle, centre, dot, plus, separation
from integrators.partners import Partners, entries_of
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point
from maggs._units import COULOMB

# Excluded charges may sit on one point. They are taken this far apart, where their two singular terms still cancel.
CLOSEST = 1e-4


class Sources(NamedTuple):
    particles: Array  # described
    cells: Cells
    reach: float
    excluded: Partners


@inlined
def kept_apart(vector: Point) -> Point:
    return vector if dot(vector, vector) > CLOSEST**2 else (CLOSEST, 0.0, 0.0)


@inlined
def _pair_sums(model: Model, sources: Sources, atom: int, found: Array) -> tuple[float, Point, float, float]:
    """As `PairTerms`, summed over the other charges."""
    one = sources.particles[atom]
    energy, by_vector, by_scale, by_offset = 0.0, (0.0, 0.0, 0.0), 0.0, 0.0
    for slot in range(atoms_near(sources.cells, centre(one), sources.reach, found)):
        other = sources.particles[found[slot]]
        vector = acting_separation(model, one, other, separation(centre(one), centre(other), model.lengths))
        if found[slot] != atom and other.charge != 0 and dot(vector, vector) < model.cutoff**2:
            terms = pair_correction(model, one, other, kept_apart(vector))
            energy, by_vector = energy + other.charge * terms.energy, plus(by_vector, terms.by_vector, other.charge)
            by_scale, by_offset = by_scale + other.charge * terms.by_scale, by_offset + other.charge * terms.by_offset
    first, last = entries_of(sources.excluded, atom)
    for entry in range(first, last):
        other = sources.particles[sources.excluded.entries[entry]]
        vector = kept_apart(acting_separation(model, one, other, separation(centre(one), centre(other), model.lengths)))
        square = dot(vector, vector)
        removed = (1 - sources.excluded.scales[entry]) * COULOMB * other.charge * other.scale / math.sqrt(square)
        energy, by_scale = energy - one.scale * removed, by_scale - removed
        by_vector = plus(by_vector, vector, one.scale * removed / square)
    return energy, by_vector, by_scale, by_offset


@subroutine
def _lattice_own_slope(model: Model, point: Point, window: Window, by: int) -> float:
    return lattice_own(model, point, window, by)


@inlined
def _in_layers(model: Model, one: Particle, gradient: Point, by_scale: float, by_offset: float) -> Point:
    """From the gradient by the acting point, at a fixed scale and offset, to the whole one by the centre."""
    layers, axis, edges = model.layers, model.splines.layered_axis, model.splines.panels.edges
    by_offset += by_scale * cubic_at(layers.curves, one.panel, SCALE, one.offset)[1]
    by_offset += cubic_at(layers.curves, one.panel, POTENTIAL, one.offset)[1]
    across = gradient[axis] + by_offset / (edges[one.panel + 1] - edges[one.panel])
    panel, _, offset, rate = find_panel(layers.shell_panels, one.position[axis])
    across *= 1 + rate * cubic_at(layers.shells, panel, 2 * one.shell + SHIFT, offset)[1]
    across += one.charge * rate * cubic_at(layers.shells, panel, 2 * one.shell + OWN, offset)[1]
    return plus(gradient, along_layers_normal(model, across - gradient[axis]), 1.0)


@inlined
def _without_layers(
    model: Model, one: Particle, gradient: Point, by_scale: float, own: tuple[float, Point], window: Window
) -> Point:
    """Add what the maps and the walls give to the gradient of a placed charge, and what its `own` energy does."""
    factor, by_log = one.scale**2, one.charge * one.lattice_own
    if one.shell and len(model.maps.shells):
        _, factor, by_shell = shell_in_map(model, one.shell, window, own[0])
        gradient, by_log = plus(gradient, by_shell, one.charge), 0.0
    gradient = plus(gradient, own[1], -one.charge * factor)
    if len(model.maps.log_permittivity):
        gradient = plus(
            gradient, interpolate(window, model.maps.log_permittivity)[1], by_log - 0.5 * one.scale * by_scale
        )
        if len(model.maps.potential):
            gradient = plus(gradient, interpolate(window, model.maps.potential)[1], 1.0)
    for sheet in range(len(model.sheets)):
        axis = model.sheets[sheet, 0]
        gradient = plus(
            gradient,
            (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)),
            sheet_potential(model, sheet, centre(one))[1],
        )
    return gradient


@kernel
def energies_and_forces(
    start: int, stop: int, model: Model, sources: Sources, drops: Array, out: Array, scratch: tuple[Window, Array]
) -> None:
    """Write each atom's share of the corrections' energy, and the force on it: with `drops`, the field's too."""
    window, found = scratch
    for atom in range(start, stop):
        one = sources.particles[atom]
        if one.charge == 0:
            continue
        energy, gradient, by_scale, by_offset = _pair_sums(model, sources, atom, found)
        point, layered = acting_point(model, one), model.splines.layered_axis >= 0
        own = (
            _lattice_own_slope(model, point, window, 0),
            _lattice_own_slope(model, point, window, 1),
            _lattice_own_slope(model, point, window, 2),
        )
        in_vacuum = _lattice_own_slope(model, point, window, -1) if one.shell and not layered else 0.0
        gradient = plus(gradient, model.applied_field, -1.0)
        place(model.splines, point, window)
        if len(drops):
            gradient = plus(gradient, field_at(window, drops), -1.0)
        if layered:
            gradient = _in_layers(model, one, plus(gradient, own, -one.charge), by_scale, by_offset)
        else:
            gradient = _without_layers(model, one, gradient, by_scale, (in_vacuum, own), window)
        out[atom, 0] = energy_alone(one) + one.charge * (0.5 * energy - dot(model.applied_field, point))
        for axis in range(3):
            out[atom, 1 + axis] = -one.charge * gradient[axis]
