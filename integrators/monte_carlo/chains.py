"""Moves of parts of molecules, without which a chain would take very long to change its shape.

A pivot turns all that hangs on an atom about that atom. A crankshaft turns what lies between two atoms about the line
through them. A translation shifts a whole molecule. Each trial draws its size from a wide range, so nothing needs
tuning. molecules.py lists the parts, and says what the *place* of an atom is.
"""

import math

import numpy as np

from integrators.field import acting_point
from integrators.monte_carlo.configuration import Configuration, Scratch
from integrators.monte_carlo.group_moves import (
    ACCEPTED,
    ACCEPTED_COLUMN,
    ARRIVING,
    LEAVING,
    NO_ROOM,
    TRIED_COLUMN,
    GroupMove,
    add_atom,
    add_path,
    attempt,
    describe_arrival,
)
from integrators.monte_carlo.molecules import (
    AFTER_KEPT,
    ANCHOR,
    CRANKSHAFT,
    KEPT,
    KIND,
    START,
    STOP,
    TRANSLATION,
    MoleculeParts,
)
from integrators.particles import centre, dot, move_to, plus, point_of, separation
from integrators.short_range import TINY, cross
from maggs._runtime import inlined, kernel
from maggs._types import Array

_PART, _THRESHOLD, _SIZE, _DIRECTION = range(4)  # the columns of a trial. The direction takes three.
_DECADES = 1.5  # The scale of a trial's size ranges over this many powers of ten.
_LONGEST_TRANSLATION = 2  # lattice spacings


def draw_chain_trials(parts: MoleculeParts, kT: float, rng: np.random.Generator) -> Array:
    """Draw one sweep's trials, in random order.

    Each row of the result (trials, 6) holds a part, the most energy that its move may cost (eV), a size from −1 to 1,
    and a unit vector.
    """
    repeats = rng.poisson(parts.rates)
    chosen = rng.permutation(np.repeat(np.arange(len(parts.rows)), repeats))
    count = len(chosen)
    sizes = rng.uniform(-1, 1, count)
    sizes *= 10 ** (-_DECADES * rng.random(count) ** 2)
    directions = rng.standard_normal((count, 3))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    thresholds = kT * rng.standard_exponential(count)
    return np.column_stack([chosen, thresholds, sizes, directions])


@inlined
def _measure_arms(configuration: Configuration, parts: MoleculeParts, row: Array, arms: Array) -> None:
    """Write into `arms` (places, 3) the vector from a part's anchor to each of its atoms, and to a crankshaft's end.

    The vectors are summed along the bonds, because a molecule may be wrapped into the cell, or be longer than the cell.
    """
    particles = configuration.particles
    arms[row[ANCHOR]] = 0.0
    place = max(row[START], row[ANCHOR] + 1)
    while place < row[STOP]:
        parent = parts.parents[place]
        tip = centre(particles[parts.atoms[place]])
        base = centre(particles[parts.atoms[parent]])
        bond = separation(tip, base, configuration.model.lengths)
        arms[place, 0], arms[place, 1], arms[place, 2] = plus(point_of(arms, parent), bond, 1.0)
        place = row[AFTER_KEPT] if place == row[KEPT] else place + 1


@kernel
def move_chains(
    first: int,
    configuration: Configuration,
    parts: MoleculeParts,
    trials: Array,
    arms: Array,
    tallies: Array,
    move: GroupMove,
    scratch: Scratch,
) -> int:
    """Make the trials from `first` on. Return the first for which the cell lists have no room, or else their number.

    A trial turns its part by π × size, or shifts it along its direction. `tallies` has a row for each of
    `CHAIN_MOVES`, and `arms` (places, 3) is scratch.
    """
    model = configuration.model
    particles = configuration.particles
    for trial in range(first, len(trials)):
        row = parts.rows[int(trials[trial, _PART])]
        kind = row[KIND]
        size = trials[trial, _SIZE]
        _measure_arms(configuration, parts, row, arms)
        if kind == CRANKSHAFT:
            shaft = point_of(arms, row[KEPT])
            axis = plus((0.0, 0.0, 0.0), shaft, 1 / math.sqrt(dot(shaft, shaft) + TINY))
        else:
            axis = point_of(trials[:, _DIRECTION:], trial)
        sine = math.sin(math.pi * size)
        one_minus_cosine = 1 - math.cos(math.pi * size)

        move.counts[:] = 0
        kept_count = row[AFTER_KEPT] - row[KEPT]
        for step in range(row[START], row[STOP] - kept_count):
            place = step if step < row[KEPT] else step + kept_count
            atom = parts.atoms[place]
            old = add_atom(move, LEAVING, atom, particles[atom])
            new = add_atom(move, ARRIVING, atom, particles[atom])
            if kind == TRANSLATION:
                distance = _LONGEST_TRANSLATION * size * min(model.splines.spacing)
                move_to(new, plus(centre(old), axis, distance))
            else:
                # Rodrigues's formula: an arm a gains sin θ (n × a) + (1 − cos θ) n × (n × a), for the unit axis n.
                sideways = cross(axis, point_of(arms, place))
                inwards = cross(axis, sideways)
                move_to(new, plus(plus(centre(old), sideways, sine), inwards, one_minus_cosine))
            describe_arrival(model, new, scratch.window)
            add_path(move, acting_point(model, old), acting_point(model, new), old.charge)

        outcome = attempt(configuration, move, 0, trials[trial, _THRESHOLD], scratch)
        if outcome == NO_ROOM:
            return trial
        if outcome == ACCEPTED:
            tallies[kind, ACCEPTED_COLUMN] += 1
        tallies[kind, TRIED_COLUMN] += 1
    return len(trials)
