"""A move of several atoms at once: some leave, some arrive, and charges run along paths to keep Gauss's law.

An atom that only changes its position both leaves and arrives. Atoms are lifted out one by one and put down one by
one, so that each term of the energy counts once.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import Model, Window, add_current, current_energy, describe, trace
from integrators.images import add_to_images, begin_trial, keep_trial
from integrators.monte_carlo.configuration import Configuration, Scratch, energy_of
from integrators.neighbours import has_room, join_cell, leave_cell
from integrators.particles import PARTICLE, Particle, centre, dot, plus, point_of
from integrators.short_range import between_walls
from maggs._runtime import inlined, subroutine
from maggs._types import Array, Point

# The outcomes of a trial. After NO_ROOM, the cell lists must grow, and the trial be made again.
REFUSED, ACCEPTED, NO_ROOM = range(3)
ACCEPTED_COLUMN, TRIED_COLUMN = range(2)  # of the tallies, which have a row for each kind of move
LEAVING, ARRIVING, PATHS = range(3)

# A charge can widen in stages, to cross a fine lattice without leaving a strong trail of field. At each stage, its
# weights have been smoothed by so many passes of [1, 2, 1]/4.
BLURS = (0, 1, 3, 7)
_STRIDE = 2.0  # the most lattice spacings that a charge is carried at once, along any axis


class GroupMove(NamedTuple):
    """A proposed move. Its arrays are filled anew for each trial."""

    counts: Array  # (3,): how many atoms are LEAVING and ARRIVING, and how many PATHS there are
    atoms: Array  # (2, size): the indices of the LEAVING and of the ARRIVING atoms
    records: Array  # (2, size): the LEAVING atoms as they were, and the ARRIVING ones as they would be
    paths: Array  # (size, 7): the start and the end of each path in Å, and the charge that runs along it in e
    added: Array  # (1,), eV: the energy that all accepted trials have added


def empty_move(size: int) -> GroupMove:
    """Allocate a move in which up to `size` atoms leave, and as many arrive."""
    return GroupMove(
        counts=np.zeros(3, np.int64),
        atoms=np.zeros((2, size), np.int64),
        records=np.zeros((2, size), PARTICLE),
        paths=np.zeros((size, 7)),
        added=np.zeros(1),
    )


@inlined
def add_atom(move: GroupMove, side: int, atom: int, record: Particle) -> Particle:
    """Add an atom to those LEAVING or ARRIVING. Return the move's own copy of its record, for the caller to change."""
    slot = move.counts[side]
    move.atoms[side, slot] = atom
    move.records[side, slot] = record
    move.counts[side] = slot + 1
    return move.records[side, slot]


@inlined
def add_path(move: GroupMove, start: Point, end: Point, charge: float) -> None:
    """Let a charge run in a straight line from `start` to `end`. A neutral atom needs no path."""
    if charge != 0:
        path = move.paths[move.counts[PATHS]]
        path[0], path[1], path[2] = start
        path[3], path[4], path[5] = end
        path[6] = charge
        move.counts[PATHS] += 1


@subroutine
def describe_arrival(model: Model, particle: Particle, window: Window) -> None:
    """Fill in all that follows from an atom's position. This is `describe`, but is not inlined at each call."""
    describe(model, particle, window)


@inlined
def _carry_charges(configuration: Configuration, move: GroupMove, stages: int, undo: bool, window: Window) -> float:
    """Add the currents of all paths to the flux, and return their cost in eV. With `undo`, take them away again.

    A path is made of legs. In the first `stages` legs the charge widens where it starts. It then travels in strides,
    and in the last `stages` legs it narrows again where it ends. The cost is ∞ if a leg does not fit a window.
    """
    model = configuration.model
    cost = 0.0
    for row in range(move.counts[PATHS]):
        path = move.paths[row]
        start = point_of(move.paths, row)
        end = (path[3], path[4], path[5])
        charge = path[6]
        displacement = plus(end, start, -1.0)
        longest = max(abs(displacement[0]), abs(displacement[1]), abs(displacement[2]))
        strides = max(math.ceil(longest / (_STRIDE * min(model.splines.spacing))), 1)
        legs = strides + 2 * stages
        for leg in range(legs):
            blur_before = BLURS[min(leg, legs - leg, stages)]
            blur_after = BLURS[min(leg + 1, legs - leg - 1, stages)]
            strides_before = min(max(leg - stages, 0), strides)
            strides_after = min(max(leg + 1 - stages, 0), strides)
            here = plus(start, displacement, strides_before / strides)
            there = plus(start, displacement, strides_after / strides)
            fits_window = trace(model.splines, here, there, (blur_before, blur_after), window)
            if not fits_window:
                cost = np.inf
                continue
            if not undo:
                cost += current_energy(window, charge, configuration.links)
            add_current(window, -charge if undo else charge, configuration.links.flux)
        cost -= charge * dot(model.applied_field, displacement)
    return cost


@inlined
def _cost_of_images(configuration: Configuration, move: GroupMove) -> float:
    """Return by how much the move would change the energy of curved boundaries' images, in eV."""
    work = configuration.image_work
    begin_trial(work)
    cost = 0.0
    for side, sign in ((LEAVING, -1.0), (ARRIVING, 1.0)):
        for slot in range(move.counts[side]):
            cost += add_to_images(configuration.images, work, move.records[side, slot], sign)
    return cost


@subroutine
def attempt(configuration: Configuration, move: GroupMove, stages: int, threshold: float, scratch: Scratch) -> int:
    """Make the move if it costs less than `threshold`, in eV. Return ACCEPTED, REFUSED or NO_ROOM.

    The arriving records must be described, and not lifted. Charges widen by `stages` of `BLURS` on their paths.
    """
    particles = configuration.particles
    cells = configuration.cells
    leaving = move.counts[LEAVING]
    arriving = move.counts[ARRIVING]
    for slot in range(arriving):
        new = move.records[ARRIVING, slot]
        if new.mobile and not between_walls(configuration.force_field.walls, new.radius, centre(new)):
            return REFUSED

    # Lift the leaving atoms out, and then put the arriving ones down. In one loop, `energy_of` is inlined only once.
    cost = 0.0
    placed = 0
    outcome = REFUSED
    for step in range(leaving + arriving):
        is_leaving = step < leaving
        side = LEAVING if is_leaving else ARRIVING
        slot = step if is_leaving else step - leaving
        atom = move.atoms[side, slot]
        record = move.records[side, slot]
        energy = energy_of(configuration, atom, record, is_leaving, scratch)
        if is_leaving:
            leave_cell(cells, atom, centre(record))
            particles[atom].lifted = True
            cost -= energy
        elif energy == np.inf:
            break
        elif not has_room(cells, centre(record)):
            outcome = NO_ROOM
            break
        else:
            join_cell(cells, atom, centre(record))
            particles[atom] = record
            cost += energy
            placed += 1

    # Each leg meets the field that the legs before it left, so the cost is known only once the flux has changed.
    # If it is too high, a second pass takes the currents back.
    if placed == arriving:
        cost += _cost_of_images(configuration, move)
        for passes_done in range(2):
            undo = passes_done == 1
            cost += _carry_charges(configuration, move, stages, undo, scratch.window)
            if not undo and cost < threshold:
                keep_trial(configuration.image_work)
                move.added[0] += cost
                return ACCEPTED

    # The move has failed, so put the atoms back as they were.
    for slot in range(placed):
        leave_cell(cells, move.atoms[ARRIVING, slot], centre(move.records[ARRIVING, slot]))
    for slot in range(leaving):
        atom = move.atoms[LEAVING, slot]
        particles[atom] = move.records[LEAVING, slot]
        join_cell(cells, atom, centre(move.records[LEAVING, slot]))
    return outcome
