"""The configuration that every kind of move works on, and the energy of one atom in it.

The total energy is that of the field on the lattice, plus terms that belong to single atoms and to near neighbours.
This file adds up the latter. The field's part of a move is the work against its current, in `integrators.field`.
The part of curved boundaries, which reaches all charges, is in `integrators.images`.

The functions take an atom twice: `atom` is its index, and `particle` is its record. The two are apart so that a
trial position can be judged before it is written into the configuration. A record must be *described*: `describe` has
filled in all that depends on its position. Atoms that are `lifted` have been taken out for the length of a move, and
do not count.
"""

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
from integrators.images import ImageTables, ImageWork
from integrators.neighbours import Cells, atoms_near, neighbour_buffer
from integrators.obstacles import Obstacles, hits_obstacle
from integrators.particles import PARTICLE, Particle, centre, dot, separation
from integrators.partners import Partners, entries_of, share_kept
from integrators.short_range import NO_ATOM, NO_TABLE, TABLE_END, Cores, Terms, angle_between, core_energy, look_up
from maggs._runtime import inlined
from maggs._types import Array
from maggs._units import COULOMB


class ForceField(NamedTuple):
    """All that acts on the atoms, apart from electrostatics."""

    cores: Cores  # hard or Lennard-Jones spheres
    walls: Array  # (3, 2), Å: the low and the high wall along each axis, or ∓∞
    terms: Terms  # the pair, bond and angle terms of a `ShortRange`


class Configuration(NamedTuple):
    """The atoms, their field and their interactions, in the form that kernels take."""

    model: Model  # the splines, the medium, and the tables that correct the lattice's interaction
    links: Links  # the flux on the lattice, and the matrix of its energy
    particles: Array  # (atoms,) `PARTICLE` records. Spare records may follow, for ions that are yet to be inserted.
    cells: Cells  # the cell lists that find an atom's neighbours
    excluded: Partners  # the pairs whose Coulomb interaction is removed or scaled
    force_field: ForceField
    reach: float  # Å: atoms whose centres are further apart need no pair correction
    obstacles: Obstacles
    images: ImageTables  # of curved boundaries that the lattice does not hold
    image_work: ImageWork  # with the amplitudes of these atoms


class Scratch(NamedTuple):
    """The work arrays of one thread, since kernels allocate nothing."""

    window: Window  # the nodes that one move touches
    neighbours: Array  # (slots,): the indices of the atoms near a point
    squares: Array  # (slots,), Å²: the squared distance to each of them
    weights: Array  # (slots,), e: the charge of each, over √ε where it is
    spare: Array  # (1,): a record for an atom at its trial position


def make_scratch(atoms: int) -> Scratch:
    """Allocate one thread's work arrays, for a configuration of so many atoms."""
    neighbours = neighbour_buffer(atoms)
    slots = len(neighbours)
    return Scratch(empty_window(), neighbours, np.empty(slots), np.empty(slots), np.zeros(1, PARTICLE))


@inlined
def _bonded_energy(configuration: Configuration, atom: int, particle: Particle) -> float:
    """Add up the atom's bonds and angles, in eV, leaving out those with a lifted atom."""
    terms = configuration.force_field.terms
    particles = configuration.particles
    lengths = configuration.model.lengths
    energy = 0.0
    start, stop = entries_of(terms.by_atom, atom)
    for entry in range(start, stop):
        row = terms.bonded[terms.by_atom.entries[entry]]  # a table and three atoms
        is_bond = row[3] == NO_ATOM
        first = particle if row[1] == atom else particles[row[1]]
        second = particle if row[2] == atom else particles[row[2]]
        third = particle if row[3] == atom or is_bond else particles[row[3]]
        if first.lifted or second.lifted or third.lifted:
            continue
        arm = separation(centre(first), centre(second), lengths)
        if is_bond:
            length_or_angle = math.sqrt(dot(arm, arm))
        else:
            other_arm = separation(centre(third), centre(second), lengths)
            length_or_angle = angle_between(arm, other_arm)
        value, _ = look_up(terms.tables, row[0], length_or_angle)
        energy += value
    return energy


@inlined
def _excluded_potential(configuration: Configuration, atom: int, particle: Particle) -> float:
    """Return the potential at the atom, in V, that its exclusions remove.

    This is COULOMB × Σ (1 − s) q′ / (√(ε ε′) r) over its excluded partners, where s is the share that a pair keeps.
    """
    model = configuration.model
    excluded = configuration.excluded
    potential = 0.0
    start, stop = entries_of(excluded, atom)
    for entry in range(start, stop):
        other = configuration.particles[excluded.entries[entry]]
        if not other.lifted:
            between_centres = separation(centre(particle), centre(other), model.lengths)
            vector = kept_apart(acting_separation(model, particle, other, between_centres))
            share_removed = 1 - excluded.scales[entry]
            potential += share_removed * other.charge * other.scale / math.sqrt(dot(vector, vector))
    return COULOMB * particle.scale * potential


@inlined
def _contact_energy(configuration: Configuration, atom: int, particle: Particle, neighbours: Array) -> float:
    """Add up the atom's cores and tabulated pair terms with its neighbours, in eV. `neighbours` is scratch."""
    cores, _, terms = configuration.force_field
    point = centre(particle)
    exclusions = entries_of(terms.excluded, atom)
    reach = max(terms.cutoff, cores.reach * (particle.radius + cores.largest))
    energy = 0.0
    for slot in range(atoms_near(configuration.cells, point, reach, neighbours)):
        index = np.uint32(neighbours[slot])
        share = share_kept(terms.excluded, exclusions, index)
        if index == atom or share == 0:
            continue
        other = configuration.particles[index]
        vector = separation(point, centre(other), configuration.model.lengths)
        square = dot(vector, vector)
        energy += share * core_energy(cores, particle, other, square)
        if square < terms.cutoff**2:
            table = terms.pair_tables[np.uint32(particle.element), np.uint32(other.element)]
            distance = math.sqrt(square)
            in_range = table != NO_TABLE and distance < terms.tables.scales[np.uint64(table), TABLE_END]
            if in_range and (particle.mobile or other.mobile):
                value, _ = look_up(terms.tables, table, distance)
                energy += share * value
    return energy


@inlined
def _near_potential(configuration: Configuration, atom: int, particle: Particle, scratch: Scratch) -> float:
    """Return the pair corrections of a unit charge in the atom's place, in V. Most of a move's time is spent here.

    A pair correction is Coulomb's law less the interaction that the lattice gives the same two charges.
    """
    model = configuration.model
    point = centre(particle)
    neighbours = scratch.neighbours
    count = atoms_near(configuration.cells, point, configuration.reach, neighbours)

    if len(model.mean_pairs.radial):
        # The correction depends on the distance alone. Gather the distances first, so that the sum vectorises.
        for slot in range(count):
            other = configuration.particles[np.uint32(neighbours[slot])]
            vector = separation(point, centre(other), model.lengths)
            scratch.squares[slot] = max(dot(vector, vector), CLOSEST**2)
            # A factor of zero drops the atom itself without a branch.
            scratch.weights[slot] = other.charge * other.scale * (neighbours[slot] != atom)
        return particle.scale * radial_corrections(model, scratch.squares, scratch.weights, count)

    potential = 0.0
    for slot in range(count):
        other = configuration.particles[np.uint32(neighbours[slot])]
        between_centres = separation(point, centre(other), model.lengths)
        vector = acting_separation(model, particle, other, between_centres)
        if neighbours[slot] != atom and dot(vector, vector) < model.cutoff**2:
            potential += other.charge * pair_correction(model, particle, other, kept_apart(vector)).energy
    return potential


@inlined
def energy_of(configuration: Configuration, atom: int, particle: Particle, is_present: bool, scratch: Scratch) -> float:
    """Return what `particle`, in the place of `atom`, adds to the energy of the lattice's field, in eV.

    The result is ∞ for an overlap. `is_present` says that the atom already stands there. It then cannot overlap a hard
    core, which may save a search.
    """
    if particle.mobile and not is_present and hits_obstacle(configuration.obstacles, particle.radius, centre(particle)):
        return np.inf
    cores, _, terms = configuration.force_field
    energy = _bonded_energy(configuration, atom, particle)
    has_no_contact_energy = is_present and cores.hard and terms.cutoff == 0
    if energy < np.inf and not has_no_contact_energy:
        energy += _contact_energy(configuration, atom, particle, scratch.neighbours)
    if energy == np.inf or particle.charge == 0:
        return energy
    potential = _near_potential(configuration, atom, particle, scratch)
    potential -= _excluded_potential(configuration, atom, particle)
    return energy + energy_alone(particle) + particle.charge * potential
