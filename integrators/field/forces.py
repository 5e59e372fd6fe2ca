"""Adds up the corrections' energy over all atoms, and the electrostatic forces on them in a given field.

In this file a `gradient` is that of the energy by one atom's position, divided by that atom's charge, in V/Å. The
force on the atom is −charge × gradient.
"""

import math
from typing import NamedTuple

from integrators.field.currents import field_at
from integrators.field.layers import OWN_ENERGY, POTENTIAL, SCALE, SHIFT
from integrators.field.model import Model, acting_point, acting_separation
from integrators.field.one_body import NO_SLOPE, energy_alone, lattice_own, sheet_potential, shell_in_map
from integrators.field.pairs import pair_correction
from integrators.field.windows import Window, interpolate, place
from integrators.neighbours import Cells, atoms_near
from integrators.panels import cubic_at, find_panel
from integrators.particles import Particle, along_axis, centre, dot, plus, separation
from integrators.partners import Partners, entries_of
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point
from maggs._units import COULOMB

# Excluded charges may sit on one point. They are taken this far apart (Å), where their two singular terms still cancel.
CLOSEST = 1e-4


class PairSearch(NamedTuple):
    """The charges, and the lists with which each finds those that it needs a pair term with."""

    particles: Array  # (atoms,): described records
    cells: Cells  # which hold the particles' centres
    reach: float  # Å: how far apart two centres can be whose acting points are within the cutoff
    excluded: Partners  # the pairs whose Coulomb term is removed or scaled


@kernel
def energies_and_forces(
    start: int, stop: int, model: Model, search: PairSearch, drops: Array, out: Array, scratch: tuple[Window, Array]
) -> None:
    """For the atoms from `start` to `stop`, write each one's share of the corrections' energy and the force on it.

    `out` is (atoms, 4): the energy in eV, and then the force in eV/Å. The row of an atom without a charge is left as it
    is. `drops` are those of `Field.drops`, and add the force of the lattice's field. If they are empty, the force is
    that of the corrections alone. `scratch` is a window and a `neighbour_buffer`.
    """
    window, found = scratch
    is_layered = model.splines.layered_axis >= 0
    for atom in range(start, stop):
        one = search.particles[atom]
        if one.charge == 0:
            continue
        point = acting_point(model, one)
        pair_potential, gradient, by_scale, by_offset = _pair_sums(model, search, atom, found)

        own_gradient = (
            _lattice_own(model, point, window, 0),
            _lattice_own(model, point, window, 1),
            _lattice_own(model, point, window, 2),
        )
        own_in_vacuum = 0.0  # only a Born shell in a map needs it
        if one.shell and not is_layered:
            own_in_vacuum = _lattice_own(model, point, window, NO_SLOPE)

        gradient = plus(gradient, model.applied_field, -1.0)
        place(model.splines, point, window)
        if len(drops):
            gradient = plus(gradient, field_at(window, drops), -1.0)
        if is_layered:
            gradient = _gradient_in_layers(model, one, gradient, by_scale, by_offset, own_gradient)
        else:
            gradient = _gradient_without_layers(model, one, gradient, by_scale, own_in_vacuum, own_gradient, window)

        # Each atom of a pair takes half of its energy.
        out[atom, 0] = energy_alone(one) + one.charge * (0.5 * pair_potential - dot(model.applied_field, point))
        for axis in range(3):
            out[atom, 1 + axis] = -one.charge * gradient[axis]


@inlined
def kept_apart(vector: Point) -> Point:
    """Return the separation of two charges as it is, or one of the length CLOSEST if it is shorter than that."""
    return vector if dot(vector, vector) > CLOSEST**2 else (CLOSEST, 0.0, 0.0)


@inlined
def _pair_sums(model: Model, search: PairSearch, atom: int, found: Array) -> tuple[float, Point, float, float]:
    """Return the four `PairTerms` of a unit charge in the place of `atom`, summed over all other charges.

    The sum holds the corrections of the near pairs, less the part of Coulomb's law that excluded pairs lose.
    """
    one = search.particles[atom]
    potential = by_scale = by_offset = 0.0
    by_vector = (0.0, 0.0, 0.0)

    for slot in range(atoms_near(search.cells, centre(one), search.reach, found)):
        other = search.particles[found[slot]]
        between_centres = separation(centre(one), centre(other), model.lengths)
        vector = acting_separation(model, one, other, between_centres)
        if found[slot] != atom and other.charge != 0 and dot(vector, vector) < model.cutoff**2:
            terms = pair_correction(model, one, other, kept_apart(vector))
            potential += other.charge * terms.energy
            by_vector = plus(by_vector, terms.by_vector, other.charge)
            by_scale += other.charge * terms.by_scale
            by_offset += other.charge * terms.by_offset

    first, last = entries_of(search.excluded, atom)
    for entry in range(first, last):
        other = search.particles[search.excluded.entries[entry]]
        between_centres = separation(centre(one), centre(other), model.lengths)
        vector = kept_apart(acting_separation(model, one, other, between_centres))
        square = dot(vector, vector)
        share_removed = 1 - search.excluded.scales[entry]
        removed_by_scale = share_removed * COULOMB * other.charge * other.scale / math.sqrt(square)
        removed = one.scale * removed_by_scale
        potential -= removed
        by_scale -= removed_by_scale
        by_vector = plus(by_vector, vector, removed / square)
    return potential, by_vector, by_scale, by_offset


@subroutine
def _lattice_own(model: Model, point: Point, window: Window, slope_axis: int) -> float:
    """Call `lattice_own` without pasting its code into the caller, which needs it four times."""
    return lattice_own(model, point, window, slope_axis)


@inlined
def _gradient_in_layers(
    model: Model, one: Particle, gradient: Point, by_scale: float, by_offset: float, own_gradient: Point
) -> Point:
    """Add the one-body terms to a gradient in layers, and return the whole gradient by the particle's centre.

    `gradient` is by the acting point, at a fixed scale and offset. `by_scale` and `by_offset` are the pairs' partial
    derivatives by those two, and `own_gradient` is the gradient of `lattice_own`.
    """
    layers = model.layers
    axis = model.splines.layered_axis
    gradient = plus(gradient, own_gradient, -one.charge)

    # The scale and the potential follow the offset, and that follows the height of the acting point.
    by_offset += by_scale * cubic_at(layers.curves, one.panel, SCALE, one.offset)[1]
    by_offset += cubic_at(layers.curves, one.panel, POTENTIAL, one.offset)[1]
    edges = model.splines.panels.edges
    by_height = gradient[axis] + by_offset / (edges[one.panel + 1] - edges[one.panel])

    # The acting point's shift and the true own energy follow the height of the centre.
    panel, _, offset, rate = find_panel(layers.shell_panels, one.position[axis])
    by_height *= 1 + rate * cubic_at(layers.shells, panel, 2 * one.shell + SHIFT, offset)[1]
    by_height += one.charge * rate * cubic_at(layers.shells, panel, 2 * one.shell + OWN_ENERGY, offset)[1]
    return plus(gradient, along_axis(axis, by_height - gradient[axis]), 1.0)


@inlined
def _gradient_without_layers(
    model: Model,
    one: Particle,
    gradient: Point,
    by_scale: float,
    own_in_vacuum: float,
    own_gradient: Point,
    window: Window,
) -> Point:
    """Add the one-body terms to the gradient of a placed charge, in a uniform medium or a map, and return the whole.

    `gradient` is at a fixed scale, and `by_scale` is the pairs' partial derivative by that. `own_in_vacuum` and
    `own_gradient` are `lattice_own` and its gradient, both for ε = 1.
    """
    maps = model.maps

    # The own energy on the lattice is weighed by 1/ε: at the centre for a point, and from its own maps for a shell.
    if one.shell and len(maps.shells):
        _, screening, shell_gradient = shell_in_map(model, one.shell, window, own_in_vacuum)
        gradient = plus(gradient, shell_gradient, one.charge)
        own_by_log = 0.0
    else:
        screening = one.scale**2
        own_by_log = one.charge * one.lattice_own  # the slope of −q × lattice_own by ln ε, since that goes as 1/ε
    gradient = plus(gradient, own_gradient, -one.charge * screening)

    if len(maps.log_permittivity):
        by_log = own_by_log - 0.5 * one.scale * by_scale  # by ln ε, for the scale is exp(−½ ln ε)
        gradient = plus(gradient, interpolate(window, maps.log_permittivity)[1], by_log)
        if len(maps.potential):
            gradient = plus(gradient, interpolate(window, maps.potential)[1], 1.0)
        if len(maps.own) and not one.shell:
            gradient = plus(gradient, interpolate(window, maps.own)[1], one.charge)

    for sheet in range(len(model.sheets)):
        normal = along_axis(int(model.sheets[sheet, 0]), 1.0)
        slope = sheet_potential(model, sheet, centre(one))[1]
        gradient = plus(gradient, normal, slope)
    return gradient
