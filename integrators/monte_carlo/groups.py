"""A move of several atoms at once: some leave, some arrive, and charges run along paths to keep Gauss's law.

Atoms are lifted out one by one and put down one by one, so that each term of the energy counts once.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import Model, Window, add_current, current_energy, describe, trace
from integrators.monte_carlo.system import Scratch, System, energy_of
from integrators.neighbours import has_room, join_cell, leave_cell
from integrators.particles import PARTICLE, Particle, centre, dot, plus, point_of
from integrators.short_range import between_walls
from maggs._runtime import inlined, subroutine
from maggs._types import Array, Point

REFUSED, ACCEPTED, NO_ROOM = range(3)  # after the last, the cells must grow, and the trial be made again
LEAVING, ARRIVING, PATHS = range(3)
BLURS = (0, 1, 3, 7)  # the stages by which a charge can widen, to cross a fine lattice without a strong trail
_STRIDE = 2.0  # spacings that a charge is carried at once


class Change(NamedTuple):
    counts: Array  # of those that are LEAVING and ARRIVING, and of PATHS
    atoms: Array  # the indices of the leaving and of the arriving
    records: Array  # theirs: as they were, and as they would be
    paths: Array  # rows of a start, an end and a charge
    added: Array  # the energy, over all accepted moves


def empty_change(size: int) -> Change:
    return Change(
        np.zeros(3, np.int64),
        np.zeros((2, size), np.int64),
        np.zeros((2, size), PARTICLE),
        np.zeros((size, 7)),
        np.zeros(1),
    )


@inlined
def enlist(change: Change, side: int, atom: int, record: Particle) -> Particle:
    """Add an atom to those LEAVING or ARRIVING, and return the copy of its record."""
    slot = change.counts[side]
    change.atoms[side, slot], change.records[side, slot], change.counts[side] = atom, record, slot + 1
    return change.records[side, slot]


@inlined
def add_path(change: Change, start: Point, end: Point, charge: float) -> None:
    path = change.paths[change.counts[PATHS]]
    (path[0], path[1], path[2]), (path[3], path[4], path[5]), path[6] = start, end, charge
    change.counts[PATHS] += charge != 0


@subroutine
def describe_arrival(model: Model, particle: Particle, window: Window) -> None:
    describe(model, particle, window)


@inlined
def _carry(system: System, change: Change, stages: int, undo: bool, window: Window) -> float:
    """Add the currents of all paths, and return their cost; or take the same currents away again."""
    model, cost = system.model, 0.0
    for row in range(change.counts[PATHS]):
        start, path = point_of(change.paths, row), change.paths[row]
        way, charge = plus((path[3], path[4], path[5]), start, -1.0), path[6]
        strides = max(math.ceil(max(abs(way[0]), abs(way[1]), abs(way[2])) / (_STRIDE * min(model.splines.spacing))), 1)
        for leg in range(strides + 2 * stages):
            rest = strides + 2 * stages - leg
            blurs = BLURS[min(leg, rest, stages)], BLURS[min(leg + 1, rest - 1, stages)]
            here = plus(start, way, min(max(leg - stages, 0), strides) / strides)
            there = plus(start, way, min(max(leg + 1 - stages, 0), strides) / strides)
            if not trace(model.splines, here, there, blurs, window):
                cost = np.inf
                continue
            if not undo:
                cost += current_energy(window, charge, system.links)
            add_current(window, -charge if undo else charge, system.links.flux)
        cost -= charge * dot(model.applied_field, way)
    return cost


@subroutine
def attempt(system: System, change: Change, stages: int, allowance: float, scratch: Scratch) -> int:
    """Make the change if it costs less than `allowance`. Arriving records must be described, and not lifted."""
    particles, cells, (leaving, arriving) = (
        system.particles,
        system.cells,
        (change.counts[LEAVING], change.counts[ARRIVING]),
    )
    for slot in range(arriving):
        new = change.records[ARRIVING, slot]
        if new.mobile and not between_walls(system.rules.walls, new.radius, centre(new)):
            return REFUSED
    cost, placed, outcome = 0.0, 0, REFUSED
    for step in range(leaving + arriving):
        side, slot = (LEAVING, step) if step < leaving else (ARRIVING, step - leaving)
        atom, one = change.atoms[side, slot], change.records[side, slot]
        energy = energy_of(system, atom, one, side == LEAVING, scratch)
        if side == LEAVING:
            leave_cell(cells, atom, centre(one))
            cost, particles[atom].lifted = cost - energy, True
        elif energy == np.inf or not has_room(cells, centre(one)):
            outcome = REFUSED if energy == np.inf else NO_ROOM
            break
        else:
            join_cell(cells, atom, centre(one))
            cost, placed, particles[atom] = cost + energy, placed + 1, one
    for undo in range(2 if placed == arriving else 0):
        cost += _carry(system, change, stages, undo == 1, scratch.window)
        if not undo and cost < allowance:
            change.added[0] += cost
            return ACCEPTED
    for slot in range(placed):
        leave_cell(cells, change.atoms[ARRIVING, slot], centre(change.records[ARRIVING, slot]))
    for slot in range(leaving):
        particles[change.atoms[LEAVING, slot]] = change.records[LEAVING, slot]
        join_cell(cells, change.atoms[LEAVING, slot], centre(change.records[LEAVING, slot]))
    return outcome
