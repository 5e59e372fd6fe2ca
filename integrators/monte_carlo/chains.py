"""Moves of parts of molecules, without which a chain would take ever so long to change its shape.

A pivot turns all that hangs on an atom about that atom. A crankshaft turns what lies between two atoms about the line
through them. A translation shifts a whole molecule. A part is tried the more seldom the more atoms it has, so that a
sweep costs O(1) an atom. Each trial draws its size from a wide range, so nothing needs tuning.
"""

import math
from typing import NamedTuple

import numpy as np
from integrators.monte_carlo.groups import (
    ACCEPTED,
    ARRIVING,
    LEAVING,
    NO_ROOM,
    Change,
    add_path,
    attempt,
    describe_arrival,
    enlist,
)
from integrators.monte_carlo.system import Scratch, System

from integrators.field import acting_point
from integrators.particles import centre, dot, move_to, plus, point_of, separation
from integrators.short_range import cross
from maggs._runtime import kernel
from maggs._types import Array

CHAIN_MOVES = "pivot", "crankshaft", "translation"
_PIVOT, _CRANKSHAFT, _TRANSLATION = range(3)
_EFFORT = np.array([0.8, 0.2, 1.0])  # atoms moved in a sweep, for each part of that kind
_LEAST_EFFORT = 100  # in all. Fewer would take less time than starting a sweep does.
_CRANK_BONDS = 2, 4  # between its two ends
_DECADES = 1.5  # of the sizes


class Parts(NamedTuple):
    """Each molecule is a tree, listed so that what hangs on an atom follows it."""

    atoms: Array
    parents: Array  # by place in that list; a root is its own
    rows: Array  # of the kind, the anchor, the range of places, and a range within it that stays
    rates: Array  # how often a sweep tries each


def molecules(bonds: Array, mobile: Array) -> tuple[list[int], list[int]]:
    """The atoms and parents of `Parts`. A tree grows from a fixed atom, or else from the middle, for short arms."""
    neighbours: dict[int, list[int]] = {}
    for first, second in bonds.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)

    def tree(root: int) -> dict[int, int]:
        parents, stack = {}, [(root, root)]
        while stack:
            atom, parent = stack.pop()
            if atom not in parents:
                parents[atom] = parent
                stack += [(other, atom) for other in neighbours[atom]]
        return parents

    forest: dict[int, int] = {}
    for start in sorted(neighbours):
        if start not in forest:
            parents = tree(start)
            sizes = dict.fromkeys(parents, 1)
            for atom in list(parents)[:0:-1]:
                sizes[parents[atom]] += sizes[atom]
            middle = [atom for atom in parents if 2 * sizes[atom] > len(parents)][-1]
            forest |= tree(next((atom for atom in parents if not mobile[atom]), middle))
    places = {atom: place for place, atom in enumerate(forest)}
    return list(forest), [places[parent] for parent in forest.values()]


def find_parts(bonds: Array, mobile: Array) -> Parts:
    atoms, parents = molecules(bonds, mobile)
    ends, rows = list(range(1, len(atoms) + 1)), []
    for place in reversed(range(len(atoms))):
        ends[parents[place]] = max(ends[parents[place]], ends[place])
    for place, (parent, end) in enumerate(zip(parents, ends, strict=True)):
        if parent == place:
            rows += [(_TRANSLATION, place, place, end, end, end), (_PIVOT, place, place + 1, end, end, end)]
            continue
        rows.append((_PIVOT, parent, place, end, end, end))
        first = place
        for bonds_apart in range(2, max(_CRANK_BONDS) + 1):
            if parents[first := parents[first]] == first:
                break
            if bonds_apart in _CRANK_BONDS:
                rows.append((_CRANKSHAFT, parents[first], first, ends[first], place, end))
    table = np.array(rows, np.int64).reshape(-1, 6)
    fixed = np.append(0, np.cumsum(~mobile[atoms]))
    table = table[fixed[table[:, 2:]] @ [-1, 1, 1, -1] == 0]
    efforts = _EFFORT[table[:, 0]]
    rates = efforts * max(1, _LEAST_EFFORT / max(efforts.sum(), 1)) / (table[:, 2:] @ [-1, 1, 1, -1])
    return Parts(np.array(atoms, np.int64), np.array(parents, np.int64), table, rates)


def draw_chain_trials(parts: Parts, kT: float, rng: np.random.Generator) -> Array:
    """Rows of the part, the energy that it may cost, a size from −1 to 1, and a unit vector."""
    chosen = rng.permutation(np.repeat(np.arange(len(parts.rows)), rng.poisson(parts.rates)))
    count = len(chosen)
    sizes, vectors = (
        rng.uniform(-1, 1, count) * 10 ** (-_DECADES * rng.random(count) ** 2),
        rng.standard_normal((count, 3)),
    )
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    return np.column_stack([chosen, kT * rng.standard_exponential(count), sizes, vectors])


@kernel
def move_chains(
    first: int,
    system: System,
    parts: Parts,
    trials: Array,
    arms: Array,
    tallies: Array,
    change: Change,
    scratch: Scratch,
) -> int:
    """Go on from the `first` trial, and return the first for which the cells have no room. `arms` is scratch."""
    model, particles = system.model, system.particles
    for trial in range(first, len(trials)):
        row, size, axis = parts.rows[int(trials[trial, 0])], trials[trial, 2], point_of(trials[:, 3:], trial)
        kind, anchor, start, stop, kept, after_kept = row[0], row[1], row[2], row[3], row[4], row[5]
        # From the anchor along the bonds, for a molecule may be wrapped or longer than the cell.
        arms[anchor], place = 0.0, max(start, anchor + 1)
        while place < stop:
            parent = parts.parents[place]
            bond = separation(
                centre(particles[parts.atoms[place]]), centre(particles[parts.atoms[parent]]), model.lengths
            )
            arms[place, 0], arms[place, 1], arms[place, 2] = plus(point_of(arms, parent), bond, 1.0)
            place = after_kept if place == kept else place + 1
        if kind == _CRANKSHAFT:
            axis = point_of(arms, kept)
            axis = plus((0.0, 0.0, 0.0), axis, 1 / math.sqrt(dot(axis, axis) + 1e-300))
        change.counts[:] = 0
        sine, versine = math.sin(math.pi * size), 1 - math.cos(math.pi * size)
        for step in range(stop - start - (after_kept - kept)):
            place = start + step if start + step < kept else start + step + after_kept - kept
            atom = parts.atoms[place]
            old, new = enlist(change, LEAVING, atom, particles[atom]), enlist(change, ARRIVING, atom, particles[atom])
            if kind == _TRANSLATION:
                move_to(new, plus(centre(old), axis, 2 * size * min(model.splines.spacing)))
            else:  # by Rodrigues's formula
                turned = cross(axis, point_of(arms, place))
                move_to(new, plus(plus(centre(old), turned, sine), cross(axis, turned), versine))
            describe_arrival(model, new, scratch.window)
            add_path(change, acting_point(model, old), acting_point(model, new), old.charge)
        outcome = attempt(system, change, 0, trials[trial, 1], scratch)
        if outcome == NO_ROOM:
            return trial
        tallies[kind, 0] += outcome == ACCEPTED
        tallies[kind, 1] += 1
    return len(trials)
