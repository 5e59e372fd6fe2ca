"""What every kind of move works on, and one atom's energy in it."""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import (
    CLOSEST,
    Links,
    Model,
    Window,
    acting_separation,
    empty_window,
    energy_alone,
    kept_apart,
    pair_correction,
    radial_corrections,
)
from integrators.neighbours import Cells, atoms_near, neighbour_buffer
from integrators.particles import PARTICLE, Particle, centre, dot, separation
from integrators.partners import Partners, entries_of, share_kept
from integrators.short_range import Cores, Terms, angle_between, core_energy, look_up
from maggs._runtime import inlined
from maggs._types import Array
from maggs._units import COULOMB


class Rules(NamedTuple):
    """All but the electrostatics."""

    cores: Cores
    walls: Array
    terms: Terms


class System(NamedTuple):
    model: Model
    links: Links
    particles: Array
    cells: Cells
    excluded: Partners  # from Coulomb's law
    rules: Rules
    reach: float  # of the pair correction


class Scratch(NamedTuple):
    window: Window
    found: Array
    squares: Array  # of the distances to those
    weights: Array
    spare: Array  # one particle


def make_scratch(atoms: int) -> Scratch:
    found = neighbour_buffer(atoms)
    return Scratch(empty_window(), found, np.empty(len(found)), np.empty(len(found)), np.zeros(1, PARTICLE))


@inlined
def _bonded_energy(system: System, atom: int, one: Particle) -> float:
    """Of the terms whose other atoms are not lifted."""
    terms, particles, lengths = system.rules.terms, system.particles, system.model.lengths
    energy, (first, last) = 0.0, entries_of(terms.by_atom, atom)
    for entry in range(first, last):
        row = terms.bonded[terms.by_atom.entries[entry]]
        a, b = one if row[1] == atom else particles[row[1]], one if row[2] == atom else particles[row[2]]
        c = one if row[3] == atom or row[3] < 0 else particles[row[3]]
        if not (a.lifted or b.lifted or c.lifted):
            arm = separation(centre(a), centre(b), lengths)
            x = (
                math.sqrt(dot(arm, arm))
                if row[3] < 0
                else angle_between(arm, separation(centre(c), centre(b), lengths))
            )
            energy += look_up(terms.tables, row[0], x)[0]
    return energy


@inlined
def _excluded_potential(system: System, atom: int, one: Particle) -> float:
    potential, (first, last) = 0.0, entries_of(system.excluded, atom)
    for entry in range(first, last):
        other = system.particles[system.excluded.entries[entry]]
        if not other.lifted:
            vector = separation(centre(one), centre(other), system.model.lengths)
            vector = kept_apart(acting_separation(system.model, one, other, vector))
            potential += (
                (1 - system.excluded.scales[entry]) * other.charge * other.scale / math.sqrt(dot(vector, vector))
            )
    return COULOMB * one.scale * potential


@inlined
def _contact_energy(system: System, atom: int, one: Particle, found: Array) -> float:
    """Of the cores and the pair terms."""
    (cores, _, terms), point, energy = system.rules, centre(one), 0.0
    entries, reach = entries_of(terms.excluded, atom), max(terms.cutoff, cores.reach * (one.radius + cores.largest))
    for slot in range(atoms_near(system.cells, point, reach, found)):
        index = np.uint32(found[slot])
        share = share_kept(terms.excluded, entries, index)
        if index == atom or share == 0:
            continue
        other = system.particles[index]
        vector = separation(point, centre(other), system.model.lengths)
        square = dot(vector, vector)
        energy += share * core_energy(cores, one, other, square)
        if square < terms.cutoff**2:
            table, r = terms.pair_tables[np.uint32(one.element), np.uint32(other.element)], math.sqrt(square)
            if table >= 0 and r < terms.tables.scales[np.uint64(table), 0] and (one.mobile or other.mobile):
                energy += share * look_up(terms.tables, table, r)[0]
    return energy


@inlined
def _near_potential(system: System, atom: int, one: Particle, scratch: Scratch) -> float:
    """The pair corrections of a unit charge. Most of a move's time is spent here."""
    model, point, found, potential = system.model, centre(one), scratch.found, 0.0
    count = atoms_near(system.cells, point, system.reach, found)
    if len(model.mean_pairs.radial):
        for slot in range(count):
            other = system.particles[np.uint32(found[slot])]
            vector = separation(point, centre(other), model.lengths)
            scratch.squares[slot] = max(dot(vector, vector), CLOSEST**2)
            scratch.weights[slot] = other.charge * other.scale * (found[slot] != atom)
        return one.scale * radial_corrections(model, scratch.squares, scratch.weights, count)
    for slot in range(count):
        other = system.particles[np.uint32(found[slot])]
        vector = acting_separation(model, one, other, separation(point, centre(other), model.lengths))
        if found[slot] != atom and dot(vector, vector) < model.cutoff**2:
            potential += other.charge * pair_correction(model, one, other, kept_apart(vector)).energy
    return potential


@inlined
def energy_of(system: System, atom: int, one: Particle, is_there: bool, scratch: Scratch) -> float:
    """What `one`, described and in the place of `atom`, adds to the energy of the lattice. It is ∞ for an overlap.

    If it `is_there` already, it cannot overlap a hard core.
    """
    energy = _bonded_energy(system, atom, one)
    if energy < np.inf and not (is_there and system.rules.cores.hard and system.rules.terms.cutoff == 0):
        energy += _contact_energy(system, atom, one, scratch.found)
    if energy == np.inf or one.charge == 0:
        return energy
    potential = _near_potential(system, atom, one, scratch) - _excluded_potential(system, atom, one)
    return energy + energy_alone(one) + one.charge * potential
