"""The energy, forces and virial of all short-range terms, in any cell."""

import math
from typing import NamedTuple

import numpy as np

from integrators.particles import dot, plus, point_of
from integrators.partners import entries_of, share_kept
from integrators.short_range.tables import look_up
from integrators.short_range.terms import Terms, angle_between
from maggs._runtime import inlined, kernel
from maggs._types import Array, Point
from maggs.particles import Lists, Periods, nearest_image


class Totals(NamedTuple):
    energies: Array  # by atom
    forces: Array
    virial: Array  # the energy's derivative by a strain
    fault: Array  # the atoms of a term that lies outside its table, and its distance or angle; or −1


@inlined
def _add_outer(virial: Array, first: Point, second: Point, times: float) -> None:
    for a in range(3):
        for b in range(3):
            virial[a, b] += times * first[a] * second[b]


@inlined
def _push(forces: Array, atom: int, vector: Point, times: float) -> None:
    for axis in range(3):
        forces[atom, axis] += times * vector[axis]


@inlined
def _report(fault: Array, first: int, second: int, third: int, value: float) -> None:
    fault[0], fault[1], fault[2], fault[3] = first, second, third, value


@kernel
def sum_pairs(
    lists: Lists, table: Array, numbers: Array, terms: Terms, periods: Periods, near: Array, out: Totals
) -> None:
    """Write the lists' atoms. Each row of `table` is an atom or an image: its position, and its index plus one."""
    begin, xx, yy, zz, yz, xz, xy = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for target, row in enumerate(lists.rows):
        atom, point, count = int(table[row, 3]) - 1, point_of(table, row), np.uint64(0)
        for place in range(begin, lists.ends[target]):  # sifting first avoids a branch that no processor can predict
            other = near[count] = np.uint32(lists.neighbours[np.uint64(place)])
            vector = plus(point, point_of(table, other), -1.0)
            count += np.uint64((dot(vector, vector) < terms.cutoff**2) & (other != row) & (other != len(table) - 1))
        begin, entries, kinds = lists.ends[target], entries_of(terms.excluded, atom), terms.pair_tables[numbers[atom]]
        energy, force = 0.0, (0.0, 0.0, 0.0)
        for other in near[:count]:
            x, y, z = vector = plus(point, point_of(table, other), -1.0)
            partner, r = int(table[other, 3]) - 1, math.sqrt(dot(vector, vector))
            kind, share = kinds[np.uint64(numbers[np.uint64(partner)])], share_kept(terms.excluded, entries, partner)
            if share != 1 and nearest_image(x, y, z, periods) != vector:
                share = 1.0
            if kind >= 0 and share != 0 and r < terms.tables.scales[np.uint64(kind), 0]:
                value, slope = look_up(terms.tables, kind, r)
                if value == np.inf:
                    _report(out.fault, min(atom, partner), max(atom, partner), -1, r)
                pull = share * slope / (r + 1e-300)
                energy, force = energy + share * value, plus(force, vector, -pull)
                xx, yy, zz = xx + pull * x * x, yy + pull * y * y, zz + pull * z * z
                yz, xz, xy = yz + pull * y * z, xz + pull * x * z, xy + pull * x * y
        out.energies[atom] = 0.5 * energy
        _push(out.forces, atom, force, 1.0)
    for entry, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        out.virial[entry // 3, entry % 3] = 0.5 * value


@inlined
def _arm(positions: Array, tip: int, base: int, periods: Periods) -> Point:
    x, y, z = plus(point_of(positions, tip), point_of(positions, base), -1.0)
    return nearest_image(x, y, z, periods)


@kernel
def add_bonded(positions: Array, terms: Terms, periods: Periods, out: Totals) -> None:
    for row in range(len(terms.bonded)):
        kind, i, j, k = terms.bonded[row, 0], terms.bonded[row, 1], terms.bonded[row, 2], terms.bonded[row, 3]
        first = _arm(positions, i, j, periods)
        if k < 0:
            x = math.sqrt(dot(first, first))
            value, slope = look_up(terms.tables, kind, x)
            _pull_arm(out, i, j, first, first, slope / (x + 1e-300), value / 2)
        else:
            second = _arm(positions, k, j, periods)
            x, normal = angle_between(first, second)
            value, slope = look_up(terms.tables, kind, x)
            # Each tip opens the angle along arm × normal, by one over the arm's length.
            for tip, arm, sign in ((i, first, 1.0), (k, second, -1.0)):
                rate = sign * slope / (math.sqrt(dot(normal, normal)) * dot(arm, arm) + 1e-300)
                _pull_arm(out, tip, j, arm, angle_between(arm, normal)[1], rate, value / 4)
        if value == np.inf:
            _report(out.fault, i, j, k, x)


@inlined
def _pull_arm(out: Totals, tip: int, base: int, arm: Point, gradient: Point, times: float, energy: float) -> None:
    out.energies[tip] += energy
    out.energies[base] += energy
    _push(out.forces, tip, gradient, -times)
    _push(out.forces, base, gradient, times)
    _add_outer(out.virial, arm, gradient, times)
