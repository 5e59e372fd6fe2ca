"""Moves that make or remove ions: a neutral unit of salt, or the counter-ion of a site that gives up its proton.

New ions start on an anchor, where they have no field, and are carried to random places in a ball round it. The anchor
is the salt's first ion, at a random place, or the site. The reverse move picks at random among the ions in that ball.
With the ball's volume v, and n ions of that species in it once the new one is there, each ion of activity z adds a
factor z v/n to Metropolis's ratio. A salt's anchor adds z V/N, for the volume V between the walls and all N ions that
can be removed.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import acting_point
from integrators.monte_carlo.groups import (
    ACCEPTED,
    ARRIVING,
    LEAVING,
    NO_ROOM,
    REFUSED,
    Change,
    add_path,
    attempt,
    describe_arrival,
    enlist,
)
from integrators.monte_carlo.system import Scratch, System
from integrators.neighbours import atoms_near, join_cell, leave_cell
from integrators.particles import Particle, centre, dot, move_to, plus, point_of, separation
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point

_ALLOWANCE, _DIRECTION, _PICK, _PLACES = range(4)  # the columns of a trial; three follow for the anchor and each ion


class Exchange(NamedTuple):
    """One `Reservoir` or `Titration`."""

    anchor: int  # its species, or −1 for sites
    partners: Array  # the species of the ions round it
    sites: Array
    start_charges: Array  # of the sites, with their protons
    log_constants: Array  # ln 10 × (pH − pKa) of each
    radius: float  # of the ball
    stages: int  # of `BLURS`
    trials: int  # a sweep


class Ions(NamedTuple):
    """The species that come and go. Their atoms follow the `permanent` ones."""

    templates: Array
    activities: Array  # per Å³; zero where there is no reservoir, and the ions' own density stands in
    volumes: Array  # that each one's centre can reach
    corner: Point  # of the room between the walls
    sides: Point
    permanent: int


def draw_exchange_trials(exchange: Exchange, rng: np.random.Generator) -> Array:
    trials = rng.random((exchange.trials, _PLACES + 3 + 3 * len(exchange.partners)))
    trials[:, _ALLOWANCE] = rng.standard_exponential(exchange.trials)
    return trials


@inlined
def _in_ball(numbers: Point, radius: float) -> Point:
    length, up, angle = radius * numbers[0] ** (1 / 3), 2 * numbers[1] - 1, 2 * math.pi * numbers[2]
    across = length * math.sqrt(1 - up * up)
    return across * math.cos(angle), across * math.sin(angle), length * up


@inlined
def _image_near(point: Point, other: Point, system: System) -> Point:
    """The image of `other` that is nearest to `point`, but not across a wall."""
    walls, (x, y, z) = system.rules.walls, plus(point, separation(other, point, system.model.lengths), 1.0)
    return (
        x if walls[0, 1] == np.inf else other[0],
        y if walls[1, 1] == np.inf else other[1],
        z if walls[2, 1] == np.inf else other[2],
    )


@subroutine
def _candidates(system: System, point: Point, radius: float, species: int, change: Change, found: Array) -> int:
    """List the ions of a species in the ball that are not leaving already, and return how many."""
    count = 0
    for slot in range(atoms_near(system.cells, point, radius, found)):
        atom = found[slot]
        vector = plus(_image_near(point, centre(system.particles[atom]), system), point, -1.0)
        free = system.particles[atom].species == species and dot(vector, vector) < radius**2
        for taken in range(change.counts[LEAVING]):
            free &= change.atoms[LEAVING, taken] != atom
        found[count], count = atom, count + free
    return count


@inlined
def _anchor_point(system: System, anchor: Particle) -> Point:
    """A fixed site may have been given as any of its images, and not as that nearest to the walls."""
    walls, lengths = system.rules.walls, system.model.lengths
    turns = (0.0, 0.0, 0.0)
    for axis in range(3):
        if walls[axis, 1] < np.inf and not anchor.mobile:
            length = lengths[axis] * np.rint(
                (anchor.position[axis] - 0.5 * (walls[axis, 0] + walls[axis, 1])) / lengths[axis]
            )
            turns = plus(turns, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), length)
    return plus(centre(anchor), turns, -1.0)


@inlined
def _propose_partners(
    system: System,
    ions: Ions,
    exchange: Exchange,
    trial: Array,
    anchor: Particle,
    adding: bool,
    populations: Array,
    change: Change,
    scratch: Scratch,
) -> float:
    """Return the logarithm of their factors in the ratio for adding them, or ∞ if there are none to remove."""
    model, point, log_ratio = system.model, _anchor_point(system, anchor), 0.0
    start = plus(point, plus(acting_point(model, anchor), centre(anchor), -1.0), 1.0)
    for number, species in enumerate(exchange.partners):
        numbers = point_of(trial[_PLACES:].reshape(-1, 3), 1 + number)
        near = _candidates(system, point, exchange.radius, species, change, scratch.found)
        if adding:
            for earlier in range(number + 1):
                near += exchange.partners[earlier] == species
            index = ions.permanent + populations.sum() + number + (exchange.anchor >= 0)
            ion = enlist(change, ARRIVING, index, ions.templates[species])
            move_to(ion, plus(point, _in_ball(numbers, exchange.radius), 1.0))
            describe_arrival(model, ion, scratch.window)
        elif near:
            index = scratch.found[int(numbers[0] * near)]
            ion = enlist(change, LEAVING, index, system.particles[index])
        else:
            return np.inf
        end = plus(_image_near(point, centre(ion), system), plus(acting_point(model, ion), centre(ion), -1.0), 1.0)
        add_path(change, start, end, ion.charge if adding else -ion.charge)
        activity = ions.activities[species] or (populations[species] + adding) / ions.volumes[species]
        log_ratio += math.log(activity * 4 / 3 * math.pi * exchange.radius**3 / near)
    return log_ratio


@inlined
def _close_ranks(system: System, ions: Ions, change: Change, populations: Array) -> None:
    """Count an accepted change, and fill the gaps that it left with the last atoms."""
    particles, count = system.particles, ions.permanent + populations.sum()
    for side in range(2):
        for slot in range(change.counts[side]):
            ion = change.records[side, slot]
            if ion.species >= 0:
                populations[ion.species] += 1 if side == ARRIVING else -1
    remaining = ions.permanent + populations.sum()
    for slot in range(change.counts[LEAVING]):
        gap = change.atoms[LEAVING, slot]
        if ions.permanent <= gap < remaining:
            count -= 1
            while particles[count].lifted:
                count -= 1
            leave_cell(system.cells, count, centre(particles[count]))
            particles[gap] = particles[count]
            join_cell(system.cells, gap, centre(particles[gap]))


@kernel
def exchange_ions(
    first: int,
    system: System,
    ions: Ions,
    exchange: Exchange,
    trials: Array,
    kT: float,
    populations: Array,
    tallies: Array,
    change: Change,
    scratch: Scratch,
) -> int:
    """Go on from the `first` trial, and return the first for which the cells have no room."""
    particles, volume = system.particles, ions.sides[0] * ions.sides[1] * ions.sides[2]
    for number in range(first, len(trials)):
        trial, removable = trials[number], populations.sum()
        adding, possible, change.counts[:] = trial[_DIRECTION] < 0.5, True, 0
        if exchange.anchor < 0:
            site = int(trial[_PICK] * len(exchange.sites))
            atom, log_ratio = exchange.sites[site], exchange.log_constants[site]
            adding = enlist(change, LEAVING, atom, particles[atom]).charge > exchange.start_charges[site] - 0.5
            anchor = enlist(change, ARRIVING, atom, particles[atom])
            anchor.charge = exchange.start_charges[site] - adding
        elif adding:
            anchor = enlist(change, ARRIVING, ions.permanent + removable, ions.templates[exchange.anchor])
            for axis in range(3):
                anchor.position[axis] = ions.corner[axis] + trial[_PLACES + axis] * ions.sides[axis]
            describe_arrival(system.model, anchor, scratch.window)
            log_ratio = math.log(ions.activities[exchange.anchor] * volume / (removable + 1 + len(exchange.partners)))
        else:
            atom = ions.permanent + int(trial[_PICK] * removable)
            anchor = enlist(change, LEAVING, atom, particles[atom])
            possible = removable > 0 and anchor.species == exchange.anchor
            log_ratio = math.log(ions.activities[exchange.anchor] * volume / max(removable, 1))
        outcome = REFUSED
        if possible:
            log_ratio += _propose_partners(system, ions, exchange, trial, anchor, adding, populations, change, scratch)
            if log_ratio < np.inf:
                allowance = kT * (trial[_ALLOWANCE] + (log_ratio if adding else -log_ratio))
                outcome = attempt(system, change, exchange.stages, allowance, scratch)
        if outcome == NO_ROOM:
            return number
        if outcome == ACCEPTED:
            _close_ranks(system, ions, change, populations)
        tallies[1 - adding, 0] += outcome == ACCEPTED
        tallies[1 - adding, 1] += 1
    return len(trials)
