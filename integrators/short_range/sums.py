"""The energy, forces and virial of all short-range terms, in any cell."""

import math
from typing import NamedTuple

import numpy as np

from integrators.particles import dot, plus, point_of
from integrators.partners import entries_of, share_kept
from integrators.short_range.geometry import TINY, angle_between, cross
from integrators.short_range.tables import TABLE_END, look_up
from integrators.short_range.terms import NO_ATOM, NO_TABLE, Terms
from maggs._runtime import inlined, kernel
from maggs._types import Array, Point
from maggs.particles import Lists, Periods, nearest_image

NO_DIRECTION = -2.0  # in a fault, in place of the distance or the angle: a pair, a bond or an arm has a length of zero
_NO_FORCE = 1e-6  # eV/Å: a term whose slope at zero length is below this, such as a FENE spring, may have that length


class Totals(NamedTuple):
    """What the kernels add up."""

    energies: Array  # (atoms,), eV: each atom's share of its terms
    forces: Array  # (atoms, 3), eV/Å
    virial: Array  # (3, 3), eV: the energy's derivative by a strain
    # (4,): the three atoms of a term that is infinite, and its distance or angle. The third atom of a pair or a bond is
    # NO_ATOM, and so is every entry while there is no such term.
    fault: Array


def empty_totals(atoms: int) -> Totals:
    return Totals(np.zeros(atoms), np.zeros((atoms, 3)), np.zeros((3, 3)), np.full(4, NO_ATOM, float))


@inlined
def _add_outer_product(virial: Array, first: Point, second: Point, factor: float) -> None:
    for a in range(3):
        for b in range(3):
            virial[a, b] += factor * first[a] * second[b]


@inlined
def _add_force(forces: Array, atom: int, vector: Point, factor: float) -> None:
    for axis in range(3):
        forces[atom, axis] += factor * vector[axis]


@inlined
def _report_fault(fault: Array, first: int, second: int, third: int, value: float) -> None:
    fault[0] = first
    fault[1] = second
    fault[2] = third
    fault[3] = value


@kernel
def sum_pairs(
    lists: Lists, images: Array, numbers: Array, terms: Terms, periods: Periods, near: Array, out: Totals
) -> None:
    """Write the pair terms of the atoms that these neighbour lists belong to, and the virial of those terms.

    Each pair is met from both sides, so each side takes half of its energy and its virial.

    Args:
        images: a row for each atom and each periodic image: its position in Å, and the atom's index plus one. The last
            row only pads the lists.
        numbers: (atoms,): the atomic numbers.
        near: scratch, for the rows of one atom's neighbours.
    """
    padding_row = len(images) - 1
    xx = yy = zz = yz = xz = xy = 0.0  # the virial
    list_start = 0
    for target, row in enumerate(lists.rows):
        atom = int(images[row, 3]) - 1
        point = point_of(images, row)

        # Sift out the neighbours within the cutoff first. Counting them, with no `if`, avoids a branch that no
        # processor can predict.
        count = np.uint64(0)
        for place in range(list_start, lists.ends[target]):
            other = np.uint32(lists.neighbours[np.uint64(place)])
            near[count] = other
            vector = plus(point, point_of(images, other), -1.0)
            is_near = (dot(vector, vector) < terms.cutoff**2) & (other != row) & (other != padding_row)
            count += np.uint64(is_near)
        list_start = lists.ends[target]

        exclusions = entries_of(terms.excluded, atom)
        table_by_element = terms.pair_tables[numbers[atom]]
        energy = 0.0
        force = (0.0, 0.0, 0.0)
        for other in near[:count]:
            vector = plus(point, point_of(images, other), -1.0)
            x, y, z = vector
            distance = math.sqrt(dot(vector, vector))
            partner = int(images[other, 3]) - 1
            table = table_by_element[np.uint64(numbers[np.uint64(partner)])]
            share = share_kept(terms.excluded, exclusions, partner)
            if share != 1 and nearest_image(x, y, z, periods) != vector:
                share = 1.0  # An exclusion holds for the nearest image alone.
            if table != NO_TABLE and share != 0 and distance < terms.tables.scales[np.uint64(table), TABLE_END]:
                value, slope = look_up(terms.tables, table, distance)
                if value == np.inf:
                    _report_fault(out.fault, min(atom, partner), max(atom, partner), NO_ATOM, distance)
                elif distance == 0 and abs(slope) > _NO_FORCE:
                    _report_fault(out.fault, min(atom, partner), max(atom, partner), NO_ATOM, NO_DIRECTION)
                pull = share * slope / (distance + TINY)  # The energy's gradient is this times `vector`.
                energy += share * value
                force = plus(force, vector, -pull)
                xx += pull * x * x
                yy += pull * y * y
                zz += pull * z * z
                yz += pull * y * z
                xz += pull * x * z
                xy += pull * x * y
        out.energies[atom] = 0.5 * energy
        _add_force(out.forces, atom, force, 1.0)

    for entry, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        out.virial[entry // 3, entry % 3] = 0.5 * value


@inlined
def _arm(positions: Array, tip: int, base: int, periods: Periods) -> Point:
    """Return the vector from the atom `base` to the nearest image of the atom `tip`, in Å."""
    x, y, z = plus(point_of(positions, tip), point_of(positions, base), -1.0)
    return nearest_image(x, y, z, periods)


@inlined
def _add_arm(out: Totals, tip: int, base: int, arm: Point, direction: Point, factor: float, energy: float) -> None:
    """Add what one arm of a term contributes, where the term's gradient by that arm is `factor` × `direction`.

    Both of the arm's atoms gain `energy`.
    """
    out.energies[tip] += energy
    out.energies[base] += energy
    _add_force(out.forces, tip, direction, -factor)
    _add_force(out.forces, base, direction, factor)
    _add_outer_product(out.virial, arm, direction, factor)


@kernel
def add_bonded(positions: Array, terms: Terms, periods: Periods, out: Totals) -> None:
    """Add every bond and angle. A bond's atoms share its energy equally, and an angle's vertex takes half."""
    for row in range(len(terms.bonded)):
        table = terms.bonded[row, 0]
        i = terms.bonded[row, 1]
        j = terms.bonded[row, 2]
        k = terms.bonded[row, 3]
        first_arm = _arm(positions, i, j, periods)
        if k == NO_ATOM:
            length_or_angle = math.sqrt(dot(first_arm, first_arm))
            value, slope = look_up(terms.tables, table, length_or_angle)
            _add_arm(out, i, j, first_arm, first_arm, slope / (length_or_angle + TINY), value / 2)
            lacks_direction = length_or_angle == 0 and abs(slope) > _NO_FORCE
        else:
            second_arm = _arm(positions, k, j, periods)
            length_or_angle = angle_between(first_arm, second_arm)
            value, slope = look_up(terms.tables, table, length_or_angle)
            # Each tip opens the angle along ±arm × normal, by one over the arm's length.
            normal = cross(first_arm, second_arm)
            for tip, arm, sign in ((i, first_arm, 1.0), (k, second_arm, -1.0)):
                factor = sign * slope / (math.sqrt(dot(normal, normal)) * dot(arm, arm) + TINY)
                _add_arm(out, tip, j, arm, cross(arm, normal), factor, value / 4)
            lacks_direction = min(dot(first_arm, first_arm), dot(second_arm, second_arm)) == 0
        if value == np.inf:
            _report_fault(out.fault, i, j, k, length_or_angle)
        elif lacks_direction:
            _report_fault(out.fault, i, j, k, NO_DIRECTION)
